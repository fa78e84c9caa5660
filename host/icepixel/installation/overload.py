"""Tells a host that is too slow from a sender that is too fast, and from a hiccup."""

import math

_PERIOD_S = 1
#: It must lose more than this many of a period's pictures, and more than this share.
_FEW, _SHARE = 4, 0.15


class OverloadWatch:
    def __init__(self) -> None:
        #: When a period last ended in which fewer pictures were shown than the wires could have carried.
        self.overloaded_at = -math.inf
        self._began = self._last = -math.inf
        self._offered = self._dropped_before = 0

    def note_picture(self, now: float, dropped: int, frame_s: float) -> None:
        """`dropped` counts from the start, and `frame_s` is how long a frame takes on the wires."""
        if now - self._began >= _PERIOD_S:
            if self._offered:
                possible = min(self._offered, (self._last - self._began) / frame_s)
                shown = self._offered - (dropped - self._dropped_before)
                if possible - shown > max(_FEW, _SHARE * possible):
                    self.overloaded_at = self._last
            self._began, self._offered, self._dropped_before = now, 0, dropped
        self._offered += 1
        self._last = now
