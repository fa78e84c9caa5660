"""The SPI target: the only logic that SCK clocks."""

from typing import Any

from amaranth import Cat, ClockDomain, Module, Signal
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import In, Out

#: `strobe` marks each word that arrives, and `first` the one that follows chip select.
WORDS = wiring.Signature({"strobe": Out(1), "first": Out(1), "data": Out(16), "reply": In(16)})


def _swap_bytes(word: Any) -> Any:
    return Cat(word[8:], word[:8])


class SpiTarget(wiring.Component):
    """Mode 0, words low byte first, for any SCK up to the system clock's rate.

    A finished word is held for the 16 SCK periods of the next, while a toggle crosses to the system
    clock; `strobe` follows within 4 cycles. Chip select is never sampled: it resets the bit count
    directly, so no gap is too short. `reply` must settle within 8 cycles of a strobe and then hold
    until the next. It goes out two words after the one that was strobed.
    """

    def __init__(self) -> None:
        super().__init__({"sck": In(1), "cs_n": In(1), "mosi": In(1), "miso": Out(1), "words": Out(WORDS)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.sck = rising = ClockDomain(async_reset=True, local=True)
        m.domains.sck_falling = falling = ClockDomain(clk_edge="neg", reset_less=True, local=True)
        m.d.comb += [rising.clk.eq(self.sck), rising.rst.eq(self.cs_n), falling.clk.eq(self.sck)]

        bit = Signal(4)
        started = Signal()
        incoming = Signal(15, reset_less=True)
        outgoing = Signal(16, reset_less=True)
        held = Signal(16, reset_less=True)
        held_first = Signal(reset_less=True)
        toggle = Signal(reset_less=True)

        m.d.sck += [bit.eq(bit + 1), incoming.eq(Cat(self.mosi, incoming)), outgoing.eq(outgoing << 1)]
        with m.If(bit == 15):
            m.d.sck += [
                held.eq(_swap_bytes(Cat(self.mosi, incoming))),
                held_first.eq(~started),
                started.eq(1),
                toggle.eq(~toggle),
                outgoing.eq(_swap_bytes(self.words.reply)),
            ]
        m.d.sck_falling += self.miso.eq(outgoing[15])

        crossed = Signal()
        seen = Signal(reset_less=True)
        m.submodules.crossing = cdc.FFSynchronizer(toggle, crossed)
        m.d.sync += [seen.eq(crossed), self.words.strobe.eq(seen != crossed)]
        with m.If(seen != crossed):
            m.d.sync += [self.words.data.eq(held), self.words.first.eq(held_first)]
        return m
