"""The page's test pattern, which lies over the show."""

import numpy as np

from .patterns import TEST_PATTERNS, from_rgb
from .source import NO_CLAIM, Claim, OnAir, Picture, Rank, Source, Step

_FRAME_S = 0.025


class PatternSource(Source):
    name = "pattern"

    def step(self, now: float, on_air: OnAir) -> Step:
        if on_air.pattern is None:
            return Step(NO_CLAIM)
        canvas = np.zeros(on_air.plan.channels, np.uint8)
        for number, area in enumerate(on_air.plan.areas):
            if len(area.positions):
                rgb = TEST_PATTERNS[on_air.pattern](len(area.positions), number, now)
                canvas[area.start : area.stop] = from_rgb(rgb, area.columns).ravel()
        return Step(Claim(Rank.OVERLAY), Picture(canvas), now + _FRAME_S)
