"""Temporal dithering: what is added to a level before its low byte is dropped."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..plan.plan import Output

#: Dithering and interpolation go no faster, so that the host can keep the rate that they count on.
MAX_RATE_HZ = 500
_REVERSED_BITS = [int(f"{value:08b}"[::-1], 2) for value in range(256)]
# 256 divided by the golden ratio: neighbouring LEDs are far apart in phase, so a strip as a whole is steady.
_PHASE_STEP = 159


def depth(frame_rate_hz: float, slowest_hz: float) -> int:
    """How many extra bits can be dithered, if the pattern must repeat at least that often."""
    return min(8, max(0, math.floor(math.log2(frame_rate_hz / slowest_hz))))


def phases(outputs: Sequence[Output]) -> NDArray[np.uint8]:
    """One for each wire byte. An LED's channels share theirs, which keeps its hue."""
    leds = np.concatenate([np.arange(output.table.leds).repeat(len(output.chip.order)) for output in outputs])
    return (leds * _PHASE_STEP).astype(np.uint8)


def thresholds(phase: NDArray[np.uint8], frame: int, bits: int) -> NDArray[np.uint8]:
    """Over 2 ** bits frames, each byte gets evenly spaced values, the coarsest step changing most often."""
    mask, half_step = 0xFF00 >> bits & 0xFF, 0x80 >> bits
    return (phase ^ np.uint8(_REVERSED_BITS[frame & 0xFF])) & np.uint8(mask) | np.uint8(half_step)
