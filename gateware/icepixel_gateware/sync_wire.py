"""The pulses by which boards start their frames together."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import In, Out

from .pipeline import delayed

#: The pulse of a repeat is this short. That of a job's first play lasts a whole step.
REPEAT_PULSE_TICKS = 5
_TELL_APART_TICKS = 8


class SyncListener(wiring.Component):
    """`heard` rises 11 cycles after a pulse has begun, and `heard_first` with it if that is a first play's.

    Both hold until the cycle after `step`. A line that is always high, as without a wire, is no pulse.
    """

    def __init__(self) -> None:
        super().__init__({"line": In(1), "step": In(1), "heard": Out(1), "heard_first": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        level, before = Signal(), Signal(init=1)
        m.submodules.crossing = cdc.FFSynchronizer(self.line, level, init=1)
        m.d.sync += before.eq(level)
        with m.If(self.step):
            m.d.sync += [self.heard.eq(0), self.heard_first.eq(0)]
        with m.If(delayed(m, level & ~before, _TELL_APART_TICKS, name="rose")):
            m.d.sync += [self.heard.eq(1), self.heard_first.eq(level)]
        return m
