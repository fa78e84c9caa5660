"""What is on a wire: long pulses, and runs of bits."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .sheets import Sheet, Window

Times = NDArray[np.int64]

#: No bit is this long, and no Gen2 symbol has a shorter high. It splits highs and lows alike.
LONGEST_BIT = 9_000


@dataclass(slots=True)
class Pulse:
    start: int
    end: int


@dataclass(slots=True)
class Reading:
    """A run of bits as one chip understands it, packed from the top bit down."""

    data: bytes
    count: int
    problems: tuple[str, ...] = ()

    def __add__(self, other: "Reading") -> "Reading":
        if self.count % 8:
            bits = [np.unpackbits(np.frombuffer(r.data, np.uint8), count=r.count) for r in (self, other)]
            data = np.packbits(np.concatenate(bits)).tobytes()
        else:
            data = self.data + other.data
        return Reading(data, self.count + other.count, self.problems + other.problems)


@dataclass(slots=True)
class MeasuredBits:
    """Bits as edges, from the simulated gateware."""

    start: int
    end: int
    rises: Times
    falls: Times

    def read(self, sheet: Sheet) -> Reading:
        highs = self.falls - self.rises
        ones = _reads_as_one(sheet, highs)
        problems = _problems(sheet, ones, highs, self.rises[1:] - self.falls[:-1])
        return Reading(np.packbits(ones).tobytes(), len(ones), problems)


@dataclass(slots=True)
class RegularBits:
    """Bytes at one timing, from the model."""

    start: int
    end: int
    data: bytes
    zero_high: int
    one_high: int
    period: int

    def read(self, sheet: Sheet) -> Reading:
        if _is_legal(sheet, self.zero_high, self.one_high, self.period):
            return Reading(self.data, 8 * len(self.data))
        bits = np.unpackbits(np.frombuffer(self.data, np.uint8))
        rises = self.start + self.period * np.arange(len(bits), dtype=np.int64)
        falls = rises + np.where(bits, self.one_high, self.zero_high)
        return MeasuredBits(self.start, self.end, rises, falls).read(sheet)


Symbol = Pulse | MeasuredBits | RegularBits


def decode(edges: Times) -> Iterator[Symbol]:
    """The symbols in alternating rise and fall times, which must not stop inside a run of bits."""
    rises, falls = edges[0::2], edges[1::2]
    long_high = falls - rises > LONGEST_BIT
    apart = long_high[:-1] | long_high[1:] | (rises[1:] - falls[:-1] > LONGEST_BIT)
    for first, stop in pairwise([0, *(np.flatnonzero(apart) + 1).tolist(), len(rises)]):
        start, end = int(rises[first]), int(falls[stop - 1])
        yield (
            Pulse(start, end) if long_high[first] else MeasuredBits(start, end, rises[first:stop], falls[first:stop])
        )


def _reads_as_one(sheet: Sheet, highs: Times) -> NDArray[np.bool_]:
    return highs > (sheet.zero_high[1] + sheet.one_high[0]) // 2


@lru_cache(maxsize=256)
def _is_legal(sheet: Sheet, zero_high: int, one_high: int, period: int) -> bool:
    highs = np.array([zero_high, one_high, zero_high])
    ones = _reads_as_one(sheet, highs)
    return ones.tolist() == [False, True, False] and not _problems(sheet, ones, highs, period - highs[:-1])


def _problems(sheet: Sheet, ones: NDArray[np.bool_], highs: Times, lows: Times) -> tuple[str, ...]:
    def outside(name: str, times: Times, window: Window) -> Iterator[str]:
        wrong = times[(times < window[0]) | (times > window[1])]
        if len(wrong):
            yield f"{name} of {wrong[0]} ns is outside {window[0]} to {window[1]} ns ({len(wrong)} times)"

    return (
        *outside("T0H", highs[~ones], sheet.zero_high),
        *outside("T1H", highs[ones], sheet.one_high),
        *outside("T0L", lows[~ones[:-1]], sheet.zero_low),
        *outside("T1L", lows[ones[:-1]], sheet.one_low),
        *outside("period", highs[:-1] + lows, (sheet.least_period, sheet.reset)),
    )
