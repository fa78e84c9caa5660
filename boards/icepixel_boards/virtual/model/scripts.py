"""What a job's scripts put on the wire."""

from bisect import bisect_right
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from icepixel_gateware.protocol import (
    DITHER_PHASE_STEP,
    INVERTED,
    JOB_HEAD_WORDS,
    JOB_HEADER,
    MAX_LEVELS_PER_LED,
    MAX_WAIT_STEPS,
    OP_SHIFT,
    PORTS,
    STEP_NS,
    STEP_TICKS,
    Op,
    bit_steps,
)

from ..leds.symbols import LONGEST_BIT, Pulse, RegularBits, Symbol, Times, decode

_OPS = tuple(Op)
# Port n plays a step n + 5 ticks into it.
_OUTPUT_TICKS = 5
_LONGEST_COMMAND_BYTES = 512


def ticks_to_ns(ticks: int) -> int:
    return ticks * 100 // 3


class _Settings(NamedTuple):
    """What outlives a job."""

    zero_high: int = 0
    one_high: int = 0
    period: int = 0
    inverted: bool = False


class _High(NamedTuple):
    start: int
    stop: int


class _Bits(NamedTuple):
    start: int
    ticks: tuple[int, int, int]
    #: Its bytes on the wire, and where they are in the payload, unless they are zeros.
    size: int
    at: int | None
    #: 0 if the data is bytes.
    led_levels: int
    #: In ns: when it starts, when it ends on a 0 and on a 1, and the timing.
    start_ns: int
    ends_ns: tuple[int, int]
    timing_ns: tuple[int, int, int]


class JobData:
    """A job's pixels, as they go out in any frame."""

    def __init__(self, payload: bytes, dither_bits: int) -> None:
        self._payload, self._dither_bits = payload, dither_bits
        self._cycle: dict[tuple[_Bits, int], bytes] = {}

    def wire_bytes(self, part: _Bits, frame: int) -> bytes:
        if part.at is None:
            return bytes(part.size)
        if not part.led_levels:
            return self._payload[part.at : part.at + part.size]
        key = part, frame % 2**self._dither_bits
        if key not in self._cycle:
            levels = np.frombuffer(self._payload, "<u2", part.size, part.at)
            phases = np.arange(part.size) // part.led_levels * DITHER_PHASE_STEP ^ int(f"{key[1]:08b}"[::-1], 2)
            thresholds = phases & (0xFF00 >> self._dither_bits) & 0xFF | 0x80 >> self._dither_bits
            self._cycle[key] = bytes(np.minimum(levels + thresholds >> 8, 0xFF).astype(np.uint8))
        return self._cycle[key]


class PortScript:
    """One script without its data, run to its END. Times are in steps from its first word."""

    def __init__(self, payload: bytes, port: int, settings: _Settings, version: int) -> None:
        words = memoryview(payload).cast("H")
        self._offset_ticks = port + _OUTPUT_TICKS
        self._parts: list[_High | _Bits] = []
        self.starts_inverted, self.has_levels = settings.inverted, False
        #: When the port's resting level changes, and which words were read other than as data.
        self.flips: list[int] = []
        self.places: list[int] = []
        at, step = words[JOB_HEADER.words + port], 0
        while at < len(words):
            self.places.append(at)
            op, argument = _OPS[words[at] >> OP_SHIFT], words[at] & MAX_WAIT_STEPS
            at += 1
            if op is Op.END:
                break
            if op is Op.HIGH:
                self._add_high(step, step + max(1, argument))
            if op in (Op.LOW, Op.HIGH):
                step += max(1, argument)
            elif op in (Op.DATA, Op.ZEROS):
                self.places += [at] * (at < len(words))
                count = words[at] if at < len(words) else 0
                at += 1
                if op is Op.ZEROS:
                    self._add_bits(step + 2, settings, count, None, 0)
                else:
                    led_levels = argument & MAX_LEVELS_PER_LED if version > 1 else 0
                    present = min(count, (len(words) - at) * (1 if led_levels else 2))
                    self._add_bits(step + 2, settings, present, 2 * at, led_levels)
                    at += count if led_levels else (count + 1) // 2
                step += 2 + bit_steps(count, settings.period)
            else:
                timing: dict[str, Any] = {op.name.lower(): argument & 0xFF}
                settings = settings._replace(**timing)
                if op is Op.ZERO_HIGH and version > 1 and bool(argument & INVERTED) != settings.inverted:
                    settings = settings._replace(inverted=not settings.inverted)
                    self.flips.append(step)
                step += 1
        self.steps, self.settings_after = step, settings
        #: When the line changes level, data aside.
        self.toggles = sorted([*self.flips, *(end for part in self._parts if isinstance(part, _High) for end in part)])

    def is_high(self, step: int) -> bool:
        return bool((self.starts_inverted + bisect_right(self.toggles, step)) % 2)

    def symbols(self, first_step: int, data: JobData, frame: int) -> list[Symbol]:
        """Its pulses, whichever way up they are."""
        symbols: list[Symbol] = []
        origin = first_step * STEP_NS
        for part in self._parts:
            if isinstance(part, _Bits):
                sent = data.wire_bytes(part, frame)
                end = origin + part.ends_ns[sent[-1] & 1]
                symbols.append(RegularBits(origin + part.start_ns, end, sent, *part.timing_ns))
            else:
                rise, fall = origin + self._ns(part.start * STEP_TICKS), origin + self._ns(part.stop * STEP_TICKS)
                symbols += [Pulse(rise, fall)] if fall - rise > LONGEST_BIT else decode(np.array([rise, fall]))
        return symbols

    def edges(self, first_step: int, data: JobData, frame: int) -> Times:
        """Every change of the line's level."""
        ticks = [np.array(self.toggles, np.int64) * STEP_TICKS]
        for part in self._parts:
            if isinstance(part, _Bits):
                zero_high, one_high, period = part.ticks
                bits = np.unpackbits(np.frombuffer(data.wire_bytes(part, frame), np.uint8))
                rises = part.start * STEP_TICKS + period * np.arange(len(bits))
                ticks += rises, rises + np.where(bits, one_high, zero_high)
        times, counts = np.unique(np.concatenate(ticks), return_counts=True)
        return np.asarray(first_step * STEP_NS + (times[counts % 2 == 1] + self._offset_ticks) * 100 // 3)

    def _ns(self, ticks: int) -> int:
        return ticks_to_ns(ticks + self._offset_ticks)

    def _add_high(self, start: int, stop: int) -> None:
        if self._parts and isinstance(last := self._parts[-1], _High) and last.stop == start:
            start = self._parts.pop().start
        self._parts.append(_High(start, stop))

    def _add_bits(self, start: int, settings: _Settings, size: int, at: int | None, led_levels: int) -> None:
        if size <= 0:
            return
        zero_high, one_high, period = ticks = settings.zero_high, settings.one_high, settings.period
        last_bit = start * STEP_TICKS + (8 * size - 1) * period
        ends_ns = self._ns(last_bit + zero_high), self._ns(last_bit + one_high)
        timing_ns = ticks_to_ns(zero_high), ticks_to_ns(one_high), ticks_to_ns(period)
        self._parts.append(_Bits(start, ticks, size, at, led_levels, self._ns(start * STEP_TICKS), ends_ns, timing_ns))
        self.has_levels |= led_levels > 0


class Scripts(NamedTuple):
    ports: list[PortScript]
    steps: int
    has_levels: bool
    settings_after: tuple[_Settings, ...]
    #: Whether they leave the ports' settings as they found them, and so would play the same again.
    steady: bool


def _read(payload: bytes, settings: tuple[_Settings, ...], version: int) -> Scripts:
    ports = [PortScript(payload, port, each, version) for port, each in enumerate(settings)]
    steps, has_levels = max(script.steps for script in ports), any(script.has_levels for script in ports)
    after = tuple(script.settings_after for script in ports)
    return Scripts(ports, steps, has_levels, after, steady=after == settings)


#: Scans and polls send the same few commands over and over.
_read_command = lru_cache(maxsize=512)(_read)


class ScriptReader:
    """Keeps the ports' settings. A frame that differs from the last only in its data is not read again."""

    def __init__(self, version: int) -> None:
        self._version = version
        self._settings = (_Settings(),) * PORTS
        self._last = Scripts([], 0, False, self._settings, steady=False)
        #: The last frame's length, what picks its words other than data, and those words.
        self._size, self._pick, self._skeleton = 0, itemgetter(0), object()

    @property
    def inverted_ports(self) -> list[int]:
        return [port for port, settings in enumerate(self._settings) if settings.inverted]

    def read(self, payload: bytes) -> Scripts:
        if self._is_like_last(payload):
            return self._last
        if len(payload) <= _LONGEST_COMMAND_BYTES:
            scripts = _read_command(payload, self._settings, self._version)
        else:
            scripts = self._last = _read(payload, self._settings, self._version)
            entries = range(JOB_HEADER.words, JOB_HEAD_WORDS)
            self._pick = itemgetter(*entries, *(place for script in scripts.ports for place in script.places))
            self._size, self._skeleton = len(payload), self._skeleton_of(payload)
        self._settings = scripts.settings_after
        return scripts

    def _is_like_last(self, payload: bytes) -> bool:
        starts_alike = self._last.steady and self._last.settings_after == self._settings
        return starts_alike and len(payload) == self._size and self._skeleton_of(payload) == self._skeleton

    def _skeleton_of(self, payload: bytes) -> object:
        return self._pick(memoryview(payload).cast("H"))
