"""Turns 16-bit levels into bytes, whose mean over some frames is the level."""

from typing import Any

from amaranth import Const, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .pipeline import delayed
from .protocol import MAX_DITHER_BITS


class Dither(wiring.Component):
    """`result` follows the inputs by `LATENCY` cycles: `fetched` itself, or with `is_level` its byte for this frame.

    That comes in the low half, and is the top byte once a threshold has been added, at most 255. In any
    2 ** (`depth` + 1) frames, each `phase` gets evenly spaced thresholds, with the coarsest bit changing most often.
    A frame ends with `start`, and counts only if it had levels, so other jobs leave no gap in the pattern.
    """

    LATENCY = 2

    def __init__(self) -> None:
        super().__init__(
            {
                "start": In(1),
                "depth": In(range(MAX_DITHER_BITS)),
                "fetched": In(16),
                "is_level": In(1),
                "phase": In(8),
                "result": Out(16),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        frame = Signal(8)
        had_levels = Signal()
        with m.If(self.is_level):
            m.d.sync += had_levels.eq(1)
        with m.Elif(self.start & had_levels):
            m.d.sync += [frame.eq(frame + 1), had_levels.eq(0)]

        # Half the spacing is added, so that what the pattern cannot show is rounded.
        varying = (Const(0xFF80) >> self.depth)[:8]
        half = Const(0x40, 8) >> self.depth
        threshold = delayed(m, (self.phase ^ frame[::-1]) & varying | half, 1, name="threshold")
        word = delayed(m, self.fetched, 1, name="word")
        is_level = delayed(m, self.is_level, 1, name="is_level")

        total = word + threshold
        m.d.sync += self.result.eq(word)
        with m.If(is_level):
            m.d.sync += self.result[:8].eq(Mux(word[8:].all(), 0xFF, total[8:16]))
        return m
