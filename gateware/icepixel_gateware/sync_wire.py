"""The pulses by which boards start their frames together."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import In, Out

#: The pulse of a repeat is this short. That of a job's first play lasts a whole step.
REPEAT_PULSE_TICKS = 5
#: A level must last this long to count. It cannot be more: a cable may take 2 ticks from a repeat's pulse.
_SETTLE_TICKS = 3
#: Of the ticks after a rise, a repeat's pulse fills 2, or 5 if a cable has stretched it. A first play's fills
#: all, or 6 if it has a dip.
_WINDOW_TICKS = 8
_LEAST_HIGHS_OF_FIRST = 6


class SyncListener(wiring.Component):
    """`heard` rises 13 cycles after a pulse has begun, and `heard_first` with it if that is a first play's.

    Both hold until the cycle after `step`. A line that is always high, as without a wire, is no pulse.
    A spike of up to 2 ticks, high or low, makes no pulse and changes no pulse's kind.
    """

    def __init__(self) -> None:
        super().__init__({"line": In(1), "step": In(1), "heard": Out(1), "heard_first": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        sample = Signal()
        m.submodules.crossing = cdc.FFSynchronizer(self.line, sample, init=1)

        # Counting back down, rather than starting afresh, lets a short pulse survive a dip.
        level, rose = Signal(init=1), Signal()
        doubt = Signal(range(_SETTLE_TICKS))
        with m.If(sample == level):
            with m.If(doubt != 0):
                m.d.sync += doubt.eq(doubt - 1)
        with m.Elif(doubt != _SETTLE_TICKS - 1):
            m.d.sync += doubt.eq(doubt + 1)
        with m.Else():
            m.d.sync += [level.eq(sample), doubt.eq(0)]
            m.d.comb += rose.eq(sample)

        with m.If(self.step):
            m.d.sync += [self.heard.eq(0), self.heard_first.eq(0)]

        # The kind goes by a count, since a spike could hit any one sample.
        ticks_left, highs = Signal(range(_WINDOW_TICKS + 1)), Signal(range(_WINDOW_TICKS + 1))
        with m.If(ticks_left != 0):
            m.d.sync += [ticks_left.eq(ticks_left - 1), highs.eq(highs + sample)]
        with m.Elif(rose):
            m.d.sync += [ticks_left.eq(_WINDOW_TICKS), highs.eq(0)]
        with m.If(ticks_left == 1):
            m.d.sync += [self.heard.eq(1), self.heard_first.eq(highs + sample >= _LEAST_HIGHS_OF_FIRST)]
        return m
