"""What a job's scripts put on the wire."""

from dataclasses import dataclass

import numpy as np

from icepixel_gateware.protocol import (
    JOB_HEADER,
    MAX_WAIT_STEPS,
    OP_SHIFT,
    PORTS,
    STEP_TICKS,
    Op,
    bit_steps,
)

from ..leds.symbols import RegularBits, Symbol, decode

_OPS = tuple(Op)


def ticks_to_ns(ticks: int) -> int:
    return ticks * 100 // 3


@dataclass(slots=True)
class _High:
    start: int
    stop: int


@dataclass(slots=True)
class _Bits:
    start: int
    data: bytes
    zero_high: int
    one_high: int
    period: int


class PortScript:
    """One script, run to its END. Times are in steps from its first word."""

    def __init__(self, payload: bytes, entry: int, timing: dict[Op, int]) -> None:
        """`timing` is the port's, and outlives the job."""
        words = memoryview(payload).cast("H")
        self._parts: list[_High | _Bits] = []
        at, step = entry, 0
        while at < len(words) and (op := _OPS[words[at] >> OP_SHIFT]) is not Op.END:
            argument = words[at] & MAX_WAIT_STEPS
            at += 1
            if op is Op.LOW:
                step += max(1, argument)
            elif op is Op.HIGH:
                last = self._parts[-1] if self._parts else None
                if not (isinstance(last, _High) and last.stop == step):
                    self._parts.append(last := _High(step, step))
                step = last.stop = step + max(1, argument)
            elif op is Op.DATA or op is Op.ZEROS:
                count = words[at] if at < len(words) else 0
                at += 1
                data = payload[2 * at : 2 * at + count] if op is Op.DATA else bytes(count)
                at += (count + 1) // 2 if op is Op.DATA else 0
                if data:
                    highs = timing[Op.ZERO_HIGH], timing[Op.ONE_HIGH]
                    self._parts.append(_Bits(step + 2, data, *highs, timing[Op.PERIOD]))
                step += 2 + bit_steps(count, timing[Op.PERIOD])
            else:
                timing[op] = argument & 0xFF
                step += 1
        self.steps = step

    def is_high(self, step: int) -> bool:
        """Whether a HIGH holds the line at that step."""
        return any(isinstance(part, _High) and part.start <= step < part.stop for part in self._parts)

    def symbols(self, first_tick: int) -> list[Symbol]:
        symbols: list[Symbol] = []
        for part in self._parts:
            start = first_tick + part.start * STEP_TICKS
            if isinstance(part, _High):
                stop = first_tick + part.stop * STEP_TICKS
                symbols += decode(np.array([ticks_to_ns(start), ticks_to_ns(stop)]))
            else:
                last_high = part.one_high if part.data[-1] & 1 else part.zero_high
                end = start + (8 * len(part.data) - 1) * part.period + last_high
                timing = map(ticks_to_ns, (part.zero_high, part.one_high, part.period))
                symbols.append(RegularBits(ticks_to_ns(start), ticks_to_ns(end), part.data, *timing))
        return symbols


def read_scripts(payload: bytes, timings: list[dict[Op, int]]) -> list[PortScript]:
    entries = memoryview(payload).cast("H")[JOB_HEADER.words :]
    return [PortScript(payload, entries[port], timings[port]) for port in range(PORTS)]
