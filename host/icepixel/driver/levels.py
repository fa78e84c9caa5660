"""Pictures with 16 bits a channel, which the board dithers."""

from collections.abc import Sequence

import numpy as np


class LevelPicture(bytes):
    """Little-endian words in wire order, in which 256 is one step of a byte and 0xFF00 is full."""

    __slots__ = ()


def rounded(picture: bytes) -> bytes:
    """The nearest bytes, if it is levels."""
    if not isinstance(picture, LevelPicture):
        return picture
    return bytes(((np.minimum(np.frombuffer(picture, "<u2"), 0xFF00) + 0x80) >> 8).astype(np.uint8))


def joined(parts: Sequence[bytes], channels: int) -> bytes:
    """Pictures of one kind as one, cut short or filled up with black."""
    kind = type(parts[0])
    size = 2 * channels if kind is LevelPicture else channels
    if len(parts) == 1 and len(parts[0]) == size:
        return parts[0]
    return kind(b"".join(parts)[:size].ljust(size, b"\0"))
