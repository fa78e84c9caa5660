"""Pictures with 16 bits a channel, which the board dithers."""

from collections.abc import Sequence

import numpy as np

from .chips import Chip


class LevelPicture(bytes):
    """Little-endian words in wire order, in which 256 is one step of a byte and 0xFF00 is full."""

    __slots__ = ()


def rounded(picture: bytes) -> bytes:
    """The nearest bytes, if it is levels."""
    if not isinstance(picture, LevelPicture):
        return picture
    return bytes(((np.minimum(np.frombuffer(picture, "<u2"), 0xFF00) + 0x80) >> 8).astype(np.uint8))


def joined(parts: Sequence[bytes], byte_count: int) -> bytes:
    """Pictures of one kind as one, cut short or filled up with black."""
    kind = type(parts[0])
    size = 2 * byte_count if kind is LevelPicture else byte_count
    if len(parts) == 1 and len(parts[0]) == size:
        return parts[0]
    return kind(b"".join(parts)[:size].ljust(size, b"\0"))


def framed(chip: Chip, picture: bytes) -> bytes:
    """The picture, of either kind, as that chip must get it."""
    kind, unit = ("<u2", 256) if isinstance(picture, LevelPicture) else ("u1", 1)
    values = np.frombuffer(picture, kind).copy()
    values[:: chip.led_bytes] = np.minimum(values[:: chip.led_bytes], chip.first_byte_max * unit)
    before, after = (np.frombuffer(part, np.uint8).astype(kind) * unit for part in (chip.preamble, chip.trailer))
    return type(picture)(np.concatenate([before, values, after]).astype(kind).data)
