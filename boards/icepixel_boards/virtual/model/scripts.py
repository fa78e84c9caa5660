"""What a job's scripts put on the wire."""

from dataclasses import dataclass

import numpy as np

from icepixel_gateware.protocol import (
    DITHER_PHASE_STEP,
    INVERTED,
    JOB_HEADER,
    MAX_LEVELS_PER_LED,
    MAX_WAIT_STEPS,
    OP_SHIFT,
    STEP_TICKS,
    Op,
    bit_steps,
)

from ..leds.symbols import RegularBits, Symbol, Times, decode

# Plain numbers, which compare several times faster.
_END, _LOW, _HIGH, _ZERO_HIGH, _ONE_HIGH, _PERIOD, _DATA, _ZEROS = map(int, Op)


def ticks_to_ns(ticks: int) -> int:
    return ticks * 100 // 3


@dataclass(slots=True)
class PortSettings:
    """What outlives a job."""

    zero_high: int = 0
    one_high: int = 0
    period: int = 0
    inverted: bool = False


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
    #: 0 if the data is bytes.
    led_levels: int

    def wire_bytes(self, frame: int, dither_bits: int) -> bytes:
        if not self.led_levels:
            return self.data
        levels = np.frombuffer(self.data, "<u2")
        phases = np.arange(len(levels)) // self.led_levels * DITHER_PHASE_STEP
        varying = 0xFF00 >> dither_bits & 0xFF
        thresholds = (phases ^ int(f"{frame & 0xFF:08b}"[::-1], 2)) & varying | 0x80 >> dither_bits
        return bytes(np.minimum(levels + thresholds >> 8, 0xFF).astype(np.uint8))


class PortScript:
    """One script, run to its END. Times are in steps from its first word."""

    def __init__(self, payload: bytes, entry: int, settings: PortSettings, version: int) -> None:
        words = memoryview(payload).cast("H")
        self._parts: list[_High | _Bits] = []
        self.starts_inverted, self.has_levels = settings.inverted, False
        #: When the port's resting level changes.
        self.flips: list[int] = []
        at, step, size = entry, 0, len(words)
        while at < size and (op := words[at] >> OP_SHIFT) != _END:
            argument = words[at] & MAX_WAIT_STEPS
            at += 1
            if op == _LOW:
                step += argument or 1
            elif op == _HIGH:
                last = self._parts[-1] if self._parts else None
                if not (isinstance(last, _High) and last.stop == step):
                    self._parts.append(last := _High(step, step))
                step = last.stop = step + (argument or 1)
            elif op >= _DATA:
                count = words[at] if at < size else 0
                led_levels = argument & MAX_LEVELS_PER_LED if op == _DATA and version > 1 else 0
                stored = 0 if op == _ZEROS else 2 * count if led_levels else count
                data = bytes(count) if op == _ZEROS else payload[2 * at + 2 : 2 * at + 2 + stored]
                at += 1 + (stored + 1) // 2
                if data:
                    timing = settings.zero_high, settings.one_high, settings.period
                    self._parts.append(_Bits(step + 2, data, *timing, led_levels))
                    self.has_levels |= led_levels > 0
                step += 2 + bit_steps(count, settings.period)
            else:
                if op == _ZERO_HIGH:
                    settings.zero_high = argument & 0xFF
                    if version > 1 and bool(argument & INVERTED) != settings.inverted:
                        settings.inverted = not settings.inverted
                        self.flips.append(step)
                elif op == _ONE_HIGH:
                    settings.one_high = argument & 0xFF
                else:
                    settings.period = argument & 0xFF
                step += 1
        self.steps = step

    def is_high(self, step: int) -> bool:
        """The line's level at that step, data aside."""
        held = any(isinstance(part, _High) and part.start <= step < part.stop for part in self._parts)
        return bool((held + self.starts_inverted + sum(flip <= step for flip in self.flips)) % 2)

    def symbols(self, first_tick: int, frame: int, dither_bits: int) -> list[Symbol]:
        """Its pulses, whichever way up they are."""
        symbols: list[Symbol] = []
        for part in self._parts:
            start = first_tick + part.start * STEP_TICKS
            if isinstance(part, _High):
                stop = first_tick + part.stop * STEP_TICKS
                symbols += decode(np.array([ticks_to_ns(start), ticks_to_ns(stop)]))
            else:
                data = part.wire_bytes(frame, dither_bits)
                end = start + (8 * len(data) - 1) * part.period + (part.one_high if data[-1] & 1 else part.zero_high)
                timing = ticks_to_ns(part.zero_high), ticks_to_ns(part.one_high), ticks_to_ns(part.period)
                symbols.append(RegularBits(ticks_to_ns(start), ticks_to_ns(end), data, *timing))
        return symbols

    def edges(self, first_tick: int, frame: int, dither_bits: int) -> Times:
        """Every change of the line's level."""
        ticks = [np.array(self.flips, np.int64) * STEP_TICKS]
        for part in self._parts:
            if isinstance(part, _High):
                ticks.append(np.array([part.start, part.stop]) * STEP_TICKS)
            else:
                bits = np.unpackbits(np.frombuffer(part.wire_bytes(frame, dither_bits), np.uint8))
                rises = part.start * STEP_TICKS + part.period * np.arange(len(bits))
                ticks += rises, rises + np.where(bits, part.one_high, part.zero_high)
        times, counts = np.unique(np.concatenate(ticks), return_counts=True)
        return np.asarray((first_tick + times[counts % 2 == 1]) * 100 // 3)


def read_scripts(payload: bytes, settings: list[PortSettings], version: int) -> list[PortScript]:
    entries = memoryview(payload).cast("H")[JOB_HEADER.words :]
    return [PortScript(payload, entries[port], each, version) for port, each in enumerate(settings)]
