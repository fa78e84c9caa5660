"""Kinds of `Error` that a program may want to tell apart."""

from icepixel_common.errors import Error

__all__ = ["BadIndex", "BadValue", "Error", "LinkError", "WrongGateware", "whole_number"]


class BadValue(Error, ValueError):
    """An argument that cannot be used."""


class BadIndex(Error, IndexError):
    """An LED that the strip does not have."""


class LinkError(Error):
    """The board cannot be reached. Calls work again once it can."""


class WrongGateware(LinkError):
    """The board is there, but does not run this version's gateware."""


def whole_number(name: str, value: object, lowest: int, highest: int) -> int:
    """`value` as an int, if it is one within those bounds."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or not lowest <= value.__index__() <= highest:
        raise BadValue(f"{name} must be a whole number from {lowest} to {highest:,}, not {value!r}.")
    return int(value.__index__())
