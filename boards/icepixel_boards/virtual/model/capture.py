"""What a listen writes into the enumeration registers."""

from itertools import pairwise

import numpy as np

from icepixel_gateware.protocol import (
    CLASS_ROWS,
    CLASSES_PER_WORD,
    FEEDBACK_WIDTHS,
    FILTER_SAMPLES,
    ID_WIDTHS,
    LIMIT_STEPS,
    MAX_PULSES,
    QUIET_STEPS,
    RECORD,
    ROW_WORDS,
    SLOTS,
    STEP_NS,
    STUCK_STEPS,
    LineFault,
    Listen,
)

from ..leds.symbols import Times


def _filtered_edges(edges: Times, sample_zero_ns: int, stop: int) -> list[int]:
    """The samples, before `stop`, at which the filtered level changes."""
    changes: list[int] = []
    for edge in edges.tolist():
        sample = max(1, -((sample_zero_ns - edge) // STEP_NS))
        if sample >= stop:
            break
        if changes and changes[-1] == sample:
            changes.pop()  # edges that fall between the same two samples cancel in pairs
        else:
            changes.append(sample)
    # A lasting level is an edge if it differs from the last lasting one. The line starts low.
    filtered: list[int] = []
    for index, (sample, following) in enumerate(pairwise([*changes, stop])):
        if following - sample >= FILTER_SAMPLES and index % 2 == len(filtered) % 2:
            filtered.append(sample + FILTER_SAMPLES - 1)
    return filtered


class CaptureMemories:
    def __init__(self) -> None:
        self.records = np.zeros((4, SLOTS, ROW_WORDS), "<u2")
        self.classes = np.zeros((CLASS_ROWS, ROW_WORDS), "<u2")

    def listen(self, header: dict[str, int], port: int, edges: Times, sample_zero_ns: int) -> int:
        """Record one port's line, and return the number of its last sample."""
        stop = header["limit"] * LIMIT_STEPS + 2
        record = dict.fromkeys(("delay", "faults", "answered", "width", "classes", "count"), 0)
        previous, high = 0, False
        for index, sample in enumerate(_filtered_edges(edges, sample_zero_ns, stop) if len(edges) else ()):
            if sample - previous > (STUCK_STEPS if high else QUIET_STEPS):
                break
            if index < 2:
                record["width" if high else "delay"] = sample - previous
            if high:
                self._count(header, port, record, sample - previous)
            previous, high = sample, not high
        last = previous + (STUCK_STEPS if high else QUIET_STEPS)
        if last >= stop:
            record["faults"] |= LineFault.ENDLESS
        elif high:
            record["faults"] |= LineFault.STUCK_HIGH
        self.records[: RECORD.words, header["slot"], port] = np.frombuffer(RECORD.pack(**record), "<u2")
        return min(last, stop - 2)

    def _count(self, header: dict[str, int], port: int, record: dict[str, int], width: int) -> None:
        feedback = header["listen"] == Listen.FEEDBACK
        pulse_class = next((kind for kind, widths in FEEDBACK_WIDTHS.items() if width in widths), 0)
        if not (pulse_class if feedback else width in ID_WIDTHS):
            record["faults"] |= LineFault.MALFORMED
            return
        if record["count"] >= MAX_PULSES:
            record["faults"] |= LineFault.OVERFLOW
            return
        row, lane = divmod(record["count"] + header["class_row"] * CLASSES_PER_WORD, CLASSES_PER_WORD)
        record["answered"] = 1
        record["count"] += 1
        if feedback:
            record["classes"] |= 1 << pulse_class - 1
            if row >= CLASS_ROWS:
                record["faults"] |= LineFault.OVERFLOW
            else:
                self.classes[row, port] = int(self.classes[row, port]) & ~(3 << 2 * lane) | pulse_class << 2 * lane
