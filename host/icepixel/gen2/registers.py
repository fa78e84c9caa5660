"""The enumeration registers, as typed values."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from icepixel_gateware.protocol import (
    CLASS_ROWS,
    CLASSES_PER_WORD,
    PORTS,
    RECORD,
    ROW_WORDS,
    STEPS_PER_US,
    LineFault,
    PulseClass,
    Region,
    record_address,
)

from ..driver.queue import JobQueue

#: Slot n holds the answer of strip n to an ID command, and slot 16 + n its feedback.
FEEDBACK_SLOTS = 16
MAX_CLASSES = CLASS_ROWS * CLASSES_PER_WORD
_CURRENTS_MA = {PulseClass.SHORT: 5, PulseClass.MEDIUM: 12, PulseClass.LONG: 20}


@dataclass(frozen=True)
class Answer:
    """What one port heard in one listen."""

    #: Whether at least one pulse had a width that the question allows.
    answered: bool
    #: From the end of the question to the first pulse, and that pulse's width.
    delay_us: float
    width_us: float
    #: How many good pulses there were: after a feedback request, the number of LEDs.
    count: int
    #: The classes that feedback pulses fell into.
    classes: frozenset[PulseClass]
    faults: LineFault

    @property
    def silent(self) -> bool:
        return not (self.answered or self.faults)

    @property
    def current_ma(self) -> int | None:
        """The largest drive current among the LEDs, if this is feedback in its default mode."""
        return _CURRENTS_MA[max(self.classes)] if self.classes else None


@lru_cache(maxsize=1024)
def _answer(raw: bytes) -> Answer:
    record = RECORD.unpack(raw)
    return Answer(
        answered=bool(record["answered"]),
        delay_us=record["delay"] / STEPS_PER_US,
        width_us=record["width"] / STEPS_PER_US,
        count=record["count"],
        classes=frozenset(kind for kind in _CURRENTS_MA if record["classes"] >> kind - 1 & 1),
        faults=LineFault(record["faults"]),
    )


def _runs(slots: Collection[int]) -> list[range]:
    """One for the ID slots and one for the feedback slots: the gap between them would take up to 1 ms to read."""
    halves = [slot for slot in slots if slot < FEEDBACK_SLOTS], [slot for slot in slots if slot >= FEEDBACK_SLOTS]
    return [range(min(half), max(half) + 1) for half in halves if half]


class Snapshot:
    """Some slots and rows of classes, read at one time."""

    def __init__(self, queue: JobQueue, slots: Iterable[int], class_rows: int = 0) -> None:
        runs = _runs(set(slots) or {0})
        self._rows = {slot: row for row, slot in enumerate(chain(*runs))}
        spans = [
            (record_address(word, run.start), len(run) * ROW_WORDS) for word in range(RECORD.words) for run in runs
        ]
        *records, classes = queue.read([*spans, (Region.CLASSES, class_rows * ROW_WORDS)])
        #: By word, row and port.
        self._records = np.frombuffer(b"".join(records), "<u2").reshape(RECORD.words, -1, ROW_WORDS)
        self._classes = np.frombuffer(classes, "<u2").reshape(-1, ROW_WORDS)[:, :PORTS]

    def answer(self, slot: int, port: int) -> Answer:
        return _answer(self._records[:, self._rows[slot], port].tobytes())

    def classes(self, port: int, first_row: int, count: int) -> NDArray[np.uint8]:
        """The `PulseClass` of each pulse, as far as there was room for them."""
        words = self._classes[first_row:, port, None]
        return (words >> 2 * np.arange(CLASSES_PER_WORD) & 3).astype(np.uint8).ravel()[:count]


def rows_for(leds: int) -> int:
    return min(CLASS_ROWS, -(-leds // CLASSES_PER_WORD))
