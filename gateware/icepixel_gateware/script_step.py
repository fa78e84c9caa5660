"""What a port's script does in one step."""

from enum import IntEnum
from typing import Any

from amaranth import Const, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from .pipeline import delayed
from .protocol import DITHER_PHASE_STEP, INVERTED, MAX_LEVELS_PER_LED, OP_SHIFT, STEP_TICKS, Op


class Mode(IntEnum):
    DONE = 0
    ENTRY = 1
    OP = 2
    WAIT = 3
    COUNT = 4
    BITS = 5


PORT_STATE = data.StructLayout(
    {
        "address": 16,
        "count": 16,  # steps of a wait, or bytes, still to go
        "zero_high": 8,
        "one_high": 8,
        "until_bit": 8,  # ticks from the start of this step to the next bit
        "until_low": 8,  # ticks for which the last bit is still high
        "period": 8,
        "bit": 4,
        "mode": Mode,
        "variant": 1,  # HIGH rather than LOW, or ZEROS rather than DATA
        "inverted": 1,
        "led_levels": range(MAX_LEVELS_PER_LED + 1),  # 0 while the data is bytes
        "levels_left": range(MAX_LEVELS_PER_LED + 1),  # of this LED
        "phase": 8,  # this LED's place in the dither's pattern
    }
)


def _first_ticks(count: Any) -> Any:
    """The step's waveform if only its first `count` ticks are high."""
    return ~(Const(-1, STEP_TICKS) << count)[:STEP_TICKS]


class ScriptStep(wiring.Component):
    """A pipeline without memory: from a port's state and the word at its address, to its next state.

    `next` and `fetch` follow the inputs by `LATENCY` cycles; `fetch` says that the address has moved.
    `waveform`, the line's level at each tick of the step, earliest first, is valid in the same cycle.
    In data that is levels, each word stands for one byte, which `word` must bring in its low half.
    """

    LATENCY = 2

    def __init__(self) -> None:
        super().__init__(
            {
                "state": In(PORT_STATE),
                "word": In(16),
                "enable": In(1),
                "start": In(1),
                "entry": In(16),  # with `start`: where this port's entry is
                "base": In(16),  # what entries count from
                "next": Out(PORT_STATE),
                "fetch": Out(1),
                "waveform": Out(STEP_TICKS),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()

        # First stage: everything that the second one branches on.
        now = Signal(PORT_STATE, reset_less=True)
        m.d.sync += now.eq(self.state)
        with m.If(~self.enable | self.start):
            m.d.sync += now.mode.eq(Mode.DONE)
        word = delayed(m, self.word, 1, name="word")
        start = delayed(m, self.start, 1, name="start")
        entry = delayed(m, self.entry, 1, name="entry")
        exhausted = delayed(m, self.state.count == 0, 1, name="exhausted")
        last = delayed(m, self.state.count == 1, 1, name="last")
        bit_starts = delayed(m, self.state.until_bit < STEP_TICKS, 1, name="bit_starts")
        has_levels = delayed(m, self.state.led_levels != 0, 1, name="has_levels")
        # Bytes go low byte first, and each from its top bit down.
        is_one = self.word.bit_select(self.state.bit ^ 7, 1) & ~self.state.variant
        is_one = delayed(m, is_one, 1, name="is_one")

        new = Signal(PORT_STATE, reset_less=True)
        # The step's waveform is high before `tail` and from `rise` to `fall`.
        tail, rise, fall = (Signal(4, name=name) for name in ("tail", "rise", "fall"))
        m.d.sync += [new.eq(now), self.fetch.eq(0), tail.eq(0), rise.eq(now.until_bit), fall.eq(0)]

        def advance() -> None:
            m.d.sync += [new.address.eq(now.address + 1), self.fetch.eq(1)]

        def within_step(ticks: Any) -> Any:
            return Mux(ticks[4:].any(), STEP_TICKS, ticks[:4])

        def after_step(ticks: Any) -> Any:
            return Mux(ticks[4:].any(), ticks - STEP_TICKS, 0)

        argument = word[:OP_SHIFT]
        with m.Switch(now.mode):
            with m.Case(Mode.DONE), m.If(start):
                m.d.sync += [new.address.eq(entry), new.mode.eq(Mode.ENTRY), self.fetch.eq(1)]

            with m.Case(Mode.ENTRY):
                m.d.sync += [new.address.eq(self.base + word), new.mode.eq(Mode.OP), self.fetch.eq(1)]

            with m.Case(Mode.OP):
                advance()
                op = word[OP_SHIFT:]
                m.d.sync += [new.variant.eq((op == Op.HIGH) | (op == Op.ZEROS)), new.count.eq(argument)]
                with m.Switch(op):
                    with m.Case(Op.END):
                        m.d.sync += [new.mode.eq(Mode.DONE), self.fetch.eq(0)]
                    with m.Case(Op.LOW, Op.HIGH):
                        m.d.sync += tail.eq(Mux(op == Op.HIGH, STEP_TICKS, 0))
                        with m.If(argument[1:].any()):
                            m.d.sync += new.mode.eq(Mode.WAIT)
                    with m.Case(Op.ZERO_HIGH):
                        m.d.sync += [new.zero_high.eq(argument), new.inverted.eq((argument & INVERTED).any())]
                    with m.Case(Op.ONE_HIGH):
                        m.d.sync += new.one_high.eq(argument)
                    with m.Case(Op.PERIOD):
                        m.d.sync += new.period.eq(argument)
                    with m.Case(Op.DATA, Op.ZEROS):
                        m.d.sync += [new.mode.eq(Mode.COUNT), new.led_levels.eq(Mux(op == Op.DATA, argument, 0))]

            with m.Case(Mode.WAIT):
                m.d.sync += [tail.eq(Mux(now.variant, STEP_TICKS, 0)), new.count.eq(now.count - 1)]
                # The step that read the word was the wait's first.
                with m.If(now.count == 2):
                    m.d.sync += new.mode.eq(Mode.OP)

            with m.Case(Mode.COUNT):
                advance()
                m.d.sync += [
                    new.count.eq(word),
                    new.bit.eq(0),
                    new.until_bit.eq(0),
                    new.until_low.eq(0),
                    new.levels_left.eq(now.led_levels),
                    new.phase.eq(0),
                    new.mode.eq(Mode.BITS),
                ]

            with m.Case(Mode.BITS):
                m.d.sync += tail.eq(within_step(now.until_low))
                with m.If(bit_starts & ~exhausted):
                    bit_falls = now.until_bit[:4] + Mux(is_one, now.one_high, now.zero_high)
                    m.d.sync += [
                        fall.eq(within_step(bit_falls)),
                        new.until_low.eq(after_step(bit_falls)),
                        new.until_bit.eq(now.until_bit[:4] + now.period - STEP_TICKS),
                        new.bit.eq(now.bit + 1),
                    ]
                    with m.If(now.bit[:3] == 7):
                        m.d.sync += [new.count.eq(now.count - 1), new.levels_left.eq(now.levels_left - 1)]
                        with m.If(now.levels_left == 1):
                            m.d.sync += [
                                new.levels_left.eq(now.led_levels),
                                new.phase.eq(now.phase + DITHER_PHASE_STEP),
                            ]
                        with m.If(has_levels):
                            m.d.sync += new.bit.eq(0)
                        with m.If(~now.variant & (now.bit[3] | last | has_levels)):
                            advance()
                with m.Else():
                    m.d.sync += [
                        new.until_low.eq(after_step(now.until_low)),
                        new.until_bit.eq(now.until_bit - STEP_TICKS),
                    ]
                    with m.If(exhausted & (now.until_bit <= STEP_TICKS)):
                        m.d.sync += new.mode.eq(Mode.OP)

        pulses = _first_ticks(tail) | _first_ticks(fall) & ~_first_ticks(rise)
        m.d.comb += [self.next.eq(new), self.waveform.eq(pulses ^ new.inverted.replicate(STEP_TICKS))]
        return m
