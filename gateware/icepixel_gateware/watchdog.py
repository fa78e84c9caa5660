"""Notices that the host has gone silent."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .protocol import STEPS_PER_US


class Watchdog(wiring.Component):
    """Raises `due` after `timeout_ms` without `fed`, until it is `served`. Each silence counts once.

    A timeout of 0 turns it off.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "step": In(1),
                "timeout_ms": In(16),
                "fed": In(1),
                "served": In(1),
                "due": Out(1),
                "trip": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        steps_per_ms = 1000 * STEPS_PER_US
        steps = Signal(range(steps_per_ms))
        silent_ms = Signal(16)
        armed, fed, was_served = Signal(), Signal(), Signal()

        # A packet that sets the timeout also feeds the dog; a cycle's delay lets the new value in first.
        m.d.sync += fed.eq(self.fed)
        m.d.sync += [was_served.eq(self.served), self.trip.eq(self.served & ~was_served)]
        with m.If(self.served):
            m.d.sync += self.due.eq(0)
        with m.If(fed):
            m.d.sync += [steps.eq(0), silent_ms.eq(0), armed.eq(self.timeout_ms != 0), self.due.eq(0)]
        with m.Elif(self.step):
            m.d.sync += steps.eq(steps + 1)
            with m.If(steps == steps_per_ms - 1):
                m.d.sync += [steps.eq(0), silent_ms.eq(silent_ms + 1)]
            with m.If(armed & (silent_ms == self.timeout_ms)):
                m.d.sync += [armed.eq(0), self.due.eq(1)]
        return m
