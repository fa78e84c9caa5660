"""The base of every error that a user can cause."""


class Error(Exception):
    """Something that you can put right. The message names the cause and the cure."""

    __module__ = "icepixel"
