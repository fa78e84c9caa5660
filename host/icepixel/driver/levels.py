"""Pictures with 16 bits a channel, which the board dithers."""

import numpy as np


class Levels(bytes):
    """Little-endian words in wire order, in which 256 is one step of a byte and 0xFF00 is full."""

    __slots__ = ()


def rounded(picture: bytes) -> bytes:
    """The nearest bytes, if it is levels."""
    if not isinstance(picture, Levels):
        return picture
    return bytes(((np.minimum(np.frombuffer(picture, "<u2"), 0xFF00) + 0x80) >> 8).astype(np.uint8))


def resized(picture: bytes, channels: int) -> bytes:
    """Cut short, or filled up with black."""
    size = 2 * channels if isinstance(picture, Levels) else channels
    return picture if len(picture) == size else type(picture)(picture[:size].ljust(size, b"\0"))
