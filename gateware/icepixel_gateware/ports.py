"""Fifteen script interpreters in the logic of one."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .dither import Dither
from .job_queue import FETCH, FETCH_LATENCY
from .memory import BlockRam
from .pipeline import any_port, delayed
from .protocol import JOB_HEADER, MAX_DITHER_BITS, PORTS, STEP_TICKS
from .script_step import PORT_STATE, Mode, ScriptStep


class Ports(wiring.Component):
    """Runs every port's script. The ports take turns, one a cycle, and keep their state in RAM.

    In its turn a port works out its next 15 ticks and loads them into its own shift register, so edges
    have the resolution of the clock, and port n lags port 0 by n ticks. The word that it needs next is
    fetched, and dithered if it is a level, before its next turn: nothing can stall a port.

    Hold `start` for one step to begin the job whose header is at `base`. `busy` rises in the next
    step, and falls in the step after the last END. Without `enable` all lines rest.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "turn": In(range(PORTS)),
                "enable": In(1),
                "start": In(1),
                "base": In(16),
                "dither": In(range(MAX_DITHER_BITS)),
                "busy": Out(1),
                "fetch": Out(FETCH),
                "levels": Out(PORTS),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.states = states = BlockRam(PORT_STATE, PORTS)
        m.submodules.words = words = BlockRam(16, PORTS)
        m.submodules.step = step = ScriptStep()
        m.submodules.dither = dither = Dither()

        finishing = delayed(m, self.turn, 1 + step.LATENCY, name="finishing")
        m.d.comb += [
            states.read_address.eq(self.turn),
            words.read_address.eq(self.turn),
            step.state.eq(states.read_data),
            step.word.eq(words.read_data),
            step.enable.eq(delayed(m, self.enable, 1, name="enable")),
            step.start.eq(delayed(m, self.start, 1, name="start")),
            step.entry.eq(self.base + delayed(m, self.turn + JOB_HEADER.words, 1, name="entry")),
            step.base.eq(self.base),
            states.write_address.eq(finishing),
            states.write_data.eq(step.next),
            states.write.eq(1),
            self.fetch.request.eq(step.fetch),
            self.fetch.address.eq(step.next.address),
        ]

        is_level = step.fetch & (step.next.mode == Mode.BITS) & step.next.led_levels.any() & step.next.count.any()
        m.d.comb += [
            dither.start.eq(self.start),
            dither.depth.eq(self.dither),
            dither.fetched.eq(self.fetch.data),
            dither.is_level.eq(delayed(m, is_level, FETCH_LATENCY, name="is_level")),
            dither.phase.eq(delayed(m, step.next.phase, FETCH_LATENCY, name="phase")),
            words.write_address.eq(delayed(m, finishing, FETCH_LATENCY + dither.LATENCY, name="fetched_for")),
            words.write.eq(delayed(m, step.fetch, FETCH_LATENCY + dither.LATENCY, name="fetched")),
            words.write_data.eq(dither.result),
        ]

        m.d.comb += self.busy.eq(any_port(m, step.next.mode != Mode.DONE, finishing))

        waveform = delayed(m, step.waveform, 1, name="waveform")
        loading = Signal(PORTS)
        m.d.sync += loading.eq(Cat(finishing == 0, loading))
        shifters = [Signal(STEP_TICKS, name=f"shifter{port}") for port in range(PORTS)]
        for port, shifter in enumerate(shifters):
            m.d.sync += shifter.eq(shifter >> 1)
            with m.If(loading[port]):
                m.d.sync += shifter.eq(waveform)
        m.d.comb += self.levels.eq(Cat(shifter[0] for shifter in shifters))
        return m
