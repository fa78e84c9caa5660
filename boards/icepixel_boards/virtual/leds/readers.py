"""From symbols to messages, the way that a plain chip and a Gen2 chip each read them."""

from collections.abc import Callable
from dataclasses import dataclass

from .sheets import Sheet
from .symbols import Pulse, Reading, RegularBits, Symbol

US = 1000
SET_ID, CLEAN_ID, CHECK_ID, SPECIFY_ID = 1, 2, 3, 4
# So long a high is an idle line, as at power-up, and no attempt at a symbol.
_HELD_HIGH = 1000 * US


@dataclass(slots=True)
class Message:
    start: int
    end: int


@dataclass(slots=True)
class Frame(Message):
    data: bytes
    sleep: bool = False


@dataclass(slots=True)
class Silence(Message):
    """So long a one that the chip turns to its own patterns."""


@dataclass(slots=True)
class SetupMark(Message):
    pass


@dataclass(slots=True)
class FeedbackRequest(Message):
    #: It began with 20 µs, which parts without ID commands insist on.
    wide: bool


@dataclass(slots=True)
class Command(Message):
    code: int
    id: int


def _about(time: int, low_us: float, high_us: float | None = None) -> bool:
    return 0.8 * low_us * US <= time <= 1.2 * (high_us or low_us) * US


class PlainReader:
    """Collects bits until a reset. A long pulse is one more bit to it."""

    def __init__(self, sheet: Sheet, deliver: Callable[[Message], None], complain: Callable[[int, str], None]) -> None:
        self._sheet, self._deliver, self._complain = sheet, deliver, complain
        self._pixel_bits = 8 * sheet.pixel_bytes
        self._framing_bits = 8 * (sheet.framing.before + sheet.framing.after)
        #: When it will lose patience, unless another frame comes.
        self._deadline: int | None = None
        #: When the line last fell, until a reset has followed.
        self._active: int | None = None
        self._start = 0
        self._bits: Reading | None = None
        self._pulses: list[Pulse] = []
        #: Why nothing but a reset may come next.
        self._spent: str | None = None

    def disturb(self, time: int, cause: str) -> None:
        """The line was not quiet until `time`."""
        self._active, self._spent = max(time, self._active or 0), cause

    def advance(self, now: int) -> None:
        """The line has stayed low until `now`."""
        if self._active is not None and now - self._active > self._sheet.reset:
            self._latch(self._active)
            self._active, self._bits, self._pulses, self._spent = None, None, [], None
        if self._deadline is not None and now > self._deadline and self._bits is None:
            self._deliver(Silence(self._deadline, self._deadline))
            self._deadline = None

    def feed(self, symbol: Symbol) -> None:
        if self._active is None and type(symbol) is RegularBits:  # the usual frame, straight after a reset
            self._start, self._bits = symbol.start, symbol.read(self._sheet)
        elif self._spent:
            self._complain(symbol.start, f"no reset after {self._spent}")
        else:
            if self._bits is None and not self._pulses:
                self._start = symbol.start
            self._take(symbol, None if self._active is None else symbol.start - self._active)
        self._active = max(symbol.end, self._active or 0)

    def _take(self, symbol: Symbol, low: int | None) -> None:
        if isinstance(symbol, Pulse):
            self._pulses.append(symbol)
            self._append(Reading(b"\x80", 1), low)
        else:
            self._append(symbol.read(self._sheet), low)

    def _append(self, bits: Reading, low: int | None) -> None:
        if self._bits is None:
            self._bits = bits
            return
        if low is not None and low > self._sheet.longest_low:
            bits += Reading(b"", 0, (f"a low of {low} ns is too long for a frame and too short for a reset",))
        self._bits += bits

    def _latch(self, end: int) -> None:
        bits = self._bits
        # Less than a pixel shows nothing. A wake pulse and a scan's symbols count on that.
        if bits is None or bits.count == 1 or (self._pulses and bits.count < self._pixel_bits):
            return
        if self._pulses:
            self._complain(self._start, "long pulses became part of a pixel")
        self._deliver_frame(bits, end, sleep=False)

    def _deliver_frame(self, bits: Reading, end: int, *, sleep: bool) -> None:
        for problem in bits.problems:
            self._complain(self._start, problem)
        spare = (bits.count - self._framing_bits) % self._pixel_bits
        if spare and not sleep:
            self._complain(self._start, f"a frame ends {spare} bits into a pixel")
        if bits.count > spare + self._framing_bits:
            self._deadline = self._sheet.patience and end + self._sheet.patience
            self._deliver(Frame(self._start, end, bits.data[: (bits.count - spare) // 8], sleep))


class Gen2Reader(PlainReader):
    """Also knows the long-pulse symbols and the sleep byte."""

    def _take(self, symbol: Symbol, low: int | None) -> None:
        if isinstance(symbol, Pulse):
            self._take_pulse(symbol, low)
        elif self._pulses:
            self._take_command(symbol.read(self._sheet), symbol.end, low or 0)
        else:
            if self._bits is None and low is not None and low < 0.8 * 40 * US:
                self._complain(symbol.start, f"data {low} ns after Specify_ID, which needs 40 µs")
            self._append(symbol.read(self._sheet), low)

    def _take_pulse(self, pulse: Pulse, low: int | None) -> None:
        if low is None:
            self._pulses = [pulse]
            return
        first = self._pulses[0].end - self._pulses[0].start if self._pulses else 0
        self._pulses, self._spent = [], "a feedback request"
        if _about(first, 10, 20) and _about(low, 10) and _about(pulse.end - pulse.start, 50):
            self._deliver(FeedbackRequest(self._start, pulse.end, wide=_about(first, 20)))
        else:
            self._complain(pulse.start, f"a high of {pulse.end - pulse.start} ns that follows no reset")

    def _take_command(self, bits: Reading, end: int, low: int) -> None:
        header = self._pulses.pop()
        code = bits.data[0] >> 4
        self._spent = None if code == SPECIFY_ID else "a command"
        for problem in bits.problems:
            self._complain(self._start, problem)
        shaped = _about(header.end - header.start, 40) and _about(low, 10) and bits.count == 8
        if shaped and SET_ID <= code <= SPECIFY_ID:
            self._deliver(Command(self._start, end, code, bits.data[0] & 15))
        else:
            self._complain(self._start, "a long pulse and bits that make no command")

    def _latch(self, end: int) -> None:
        bits = self._bits
        if self._pulses:
            width = self._pulses[0].end - self._pulses[0].start
            if _about(width, 20):
                self._deliver(SetupMark(self._start, end))
            elif width < _HELD_HIGH:
                self._complain(self._start, f"a lone high of {width} ns is no symbol")
        elif bits is not None and bits.count > 1:
            self._deliver_frame(bits, end, sleep=bits.count % 24 == 8 and bits.data[-1] == 0x5A)
