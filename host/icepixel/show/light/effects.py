"""The patterns as WLED effects, in RGBW and at full level."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..patterns import TEST_LEVEL, TEST_PATTERNS, from_rgb, rainbow

_Rows = NDArray[np.uint8]


class Effect(NamedTuple):
    name: str
    #: In WLED's notation, the sliders and then the colours that it has. "!" is one with the usual label.
    controls: str
    #: From a number of pixels, the segment's number, the time in seconds, and the segment's colours.
    draw: Callable[[int, int, float, Sequence[Sequence[int]]], _Rows]

    @property
    def moves(self) -> bool:
        return self.controls.startswith("!")


def _solid(count: int, number: int, seconds: float, colours: Sequence[Sequence[int]]) -> _Rows:
    return np.tile(np.array(colours[0], np.uint8), (count, 1))


def _chase(count: int, number: int, seconds: float, colours: Sequence[Sequence[int]]) -> _Rows:
    return np.where(TEST_PATTERNS["chase"](count, number, seconds)[:, :1], colours[0], colours[1]).astype(np.uint8)


def _rainbow(count: int, number: int, seconds: float, colours: Sequence[Sequence[int]]) -> _Rows:
    return from_rgb(rainbow(count, number, seconds), 4)


def _count(count: int, number: int, seconds: float, colours: Sequence[Sequence[int]]) -> _Rows:
    return from_rgb(TEST_PATTERNS["count"](count, number, seconds) // np.uint8(TEST_LEVEL) * np.uint8(255), 4)


#: Clients and saved states know them by their place, so new ones go at the end.
EFFECTS = [
    Effect("Solid", ";!;", _solid),
    Effect("Chase", "!;!,!;", _chase),
    Effect("Rainbow", "!;;", _rainbow),
    Effect("Count", ";;", _count),
]
