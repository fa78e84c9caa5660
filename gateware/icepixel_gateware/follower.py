"""When a job that follows a leader may start."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .sync_wire import SyncListener


class Follower(wiring.Component):
    """A new picture starts at the pulse of the leader's new picture, and a repeat at any pulse.

    A play that has waited for `timeout` steps starts without, and the board is `alone` until it hears a pulse that
    would have started that play. Meanwhile new pictures start at once. Repeats go on waiting for pulses, unless
    there has been none for `timeout` steps.
    """

    def __init__(self, *, timeout: int) -> None:
        self._timeout = timeout
        super().__init__(
            {
                "line": In(1),
                "step": In(1),
                "waiting": In(1),
                "is_repeat": In(1),  # said of the play that waits
                "timed_out": In(1),
                "start": Out(1),  # valid during `step`
                "missed": Out(1),
                "alone": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.wire = wire = SyncListener()
        m.d.comb += [wire.line.eq(self.line), wire.step.eq(self.step)]
        m.d.sync += self.missed.eq(self.step & wire.heard_first & (~self.waiting | self.is_repeat))

        # Not the player's timer, which every new picture would start afresh.
        silent_steps, silent = Signal(range(self._timeout + 1)), Signal()
        m.d.sync += silent.eq(silent_steps == self._timeout)
        with m.If(self.step & wire.heard):
            m.d.sync += silent_steps.eq(0)
        with m.Elif(self.step & ~silent):
            m.d.sync += silent_steps.eq(silent_steps + 1)

        pictures_alone, repeats_alone = Signal(), Signal()
        cued = Mux(self.is_repeat, wire.heard, wire.heard_first)
        need_not_wait = self.alone & (silent | ~self.is_repeat)
        m.d.comb += [
            self.alone.eq(pictures_alone | repeats_alone),
            self.start.eq(self.waiting & (cued | need_not_wait | self.timed_out)),
        ]
        with m.If(self.step):
            with m.If(self.start & self.is_repeat):
                m.d.sync += repeats_alone.eq(1)
            with m.Elif(self.start):
                m.d.sync += pictures_alone.eq(1)
            # These come last, so they win: a play that its pulse has started is not alone.
            with m.If(wire.heard):
                m.d.sync += repeats_alone.eq(0)
            with m.If(wire.heard_first):
                m.d.sync += pictures_alone.eq(0)
        return m
