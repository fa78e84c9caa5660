"""Pictures for the demo and for checking wiring."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

#: From a number of pixels, the strip's number and the time in seconds, to RGB rows.
Pattern = Callable[[int, int, float], NDArray[np.uint8]]

#: Test patterns stay dim, because they are run on supplies that nobody has sized yet.
TEST_LEVEL = 48


def rainbow(count: int, number: int, seconds: float) -> NDArray[np.uint8]:
    hue = np.arange(count)[:, None] / min(count, 48) + number / 7 - seconds / 2
    distance = np.abs((hue * 6 + (0, 4, 2)) % 6 - 3)
    return np.asarray(np.rint(255 * np.clip(distance - 1, 0, 1)), np.uint8)


def _solid(*colour: int) -> Pattern:
    return lambda count, number, seconds: np.tile(np.array(colour, np.uint8) * np.uint8(TEST_LEVEL), (count, 1))


def _count(count: int, number: int, seconds: float) -> NDArray[np.uint8]:
    """One red pixel at the start, and then as many green ones as the strip's number."""
    pixels = np.zeros((count, 3), np.uint8)
    pixels[0, 0] = pixels[1 : 1 + number, 1] = TEST_LEVEL
    return pixels


def _chase(count: int, number: int, seconds: float) -> NDArray[np.uint8]:
    pixels = np.zeros((count, 3), np.uint8)
    pixels[int(seconds * 10) % 10 :: 10] = TEST_LEVEL
    return pixels


TEST_PATTERNS: dict[str, Pattern] = {
    "red": _solid(1, 0, 0),
    "green": _solid(0, 1, 0),
    "blue": _solid(0, 0, 1),
    "white": _solid(1, 1, 1),
    "count": _count,
    "chase": _chase,
    "rainbow": lambda count, number, seconds: rainbow(count, number, seconds) // np.uint8(255 // TEST_LEVEL),
}


def from_rgb(rgb: NDArray[np.uint8], columns: int) -> NDArray[np.uint8]:
    """RGB rows for pixels with that many channels."""
    if columns == 1:
        return np.asarray(rgb.max(axis=1, keepdims=True))
    return rgb if columns == 3 else np.pad(rgb, ((0, 0), (0, columns - 3)))


def to_rgb(pixels: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """What rows of 1, 3, 4 or 5 channels look like."""
    if pixels.shape[1] > 3:
        white = pixels[:, 3:].sum(axis=1, keepdims=True, dtype=np.uint16)
        return np.asarray(np.minimum(pixels[:, :3] + white, 255), np.uint8)
    return np.broadcast_to(pixels, (len(pixels), 3))
