"""The canvas as WLED's clients count it: one run of RGBW LEDs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..plan.plan import Area, Plan

#: WLED's colour temperature runs from 0, warm, to 255, cool.
NEUTRAL_CCT = 127


class Span(NamedTuple):
    area: Area
    start: int
    stop: int


class LedMap:
    """LEDs are in the order of their channels. A gap takes one for every three, and areas that overlap share theirs.

    So where all pixels are RGB, LED n starts at channel 3n.
    """

    def __init__(self, plan: Plan) -> None:
        self._channels = plan.channels
        spans: dict[Area, Span] = {}
        furthest: Span | None = None
        for area in sorted(plan.areas, key=lambda area: area.start):
            start = _led_at(area.start, furthest)
            spans[area] = Span(area, start, start + len(area.positions))
            if furthest is None or area.stop > furthest.area.stop:
                furthest = spans[area]
        #: In the order of the file.
        self.spans = [spans[area] for area in plan.areas]
        self.count = max([_led_at(plan.channels, furthest), *(span.stop for span in self.spans)])

    def canvas(self, leds: bytearray) -> bytearray:
        """From four bytes an LED."""
        rgbw, canvas = np.frombuffer(leds, np.uint8).reshape(-1, 4), bytearray(self._channels)
        channels = np.frombuffer(canvas, np.uint8)
        for area, start, stop in self.spans:
            channels[area.start : area.stop] = from_rgbw(rgbw[start:stop], area.columns).ravel()
        return canvas


def _led_at(channel: int, before: Span | None) -> int:
    if before is None:
        return channel // 3
    if channel < before.area.stop:
        return before.start + (channel - before.area.start) // before.area.columns
    return before.stop + (channel - before.area.stop) // 3


def as_rgbw(data: bytes, size: int) -> bytes:
    """The whole LEDs of `size` bytes each."""
    rows = np.zeros((len(data) // size, 4), np.uint8)
    rows[:, :size] = np.frombuffer(data, np.uint8, size * len(rows)).reshape(-1, size)
    return rows.tobytes()


def from_rgbw(rgbw: NDArray[np.uint8], columns: int, cct: int = NEUTRAL_CCT) -> NDArray[np.uint8]:
    """RGBW rows for pixels with that many channels. `cct` shares the white out between warm and cool."""
    if columns == 1:
        return np.asarray(rgbw.max(axis=1, keepdims=True))
    if columns < 5:
        return rgbw[:, :columns]
    cool = np.rint(rgbw[:, 3:] * (cct / 255)).astype(np.uint8)
    return np.hstack([rgbw[:, :3], rgbw[:, 3:] - cool, cool])
