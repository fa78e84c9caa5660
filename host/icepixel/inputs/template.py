"""The packets of one frame of a steady stream, as a pattern that the next frame's can be held against."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .datagrams import ADDRESS_BYTES, Batch
from .receiver import Piece

#: sACN refuses a sequence number that is less than 20 behind, and Art-Net fewer.
_LONGEST_STEP = 256 - 20


class _Run(NamedTuple):
    """Packets whose data lies in the same columns, and follows on in the canvas."""

    first_row: int
    rows: int
    column: int
    length: int
    start: int


class Template:
    def __init__(self, frame: Batch, pieces: Sequence[Piece], channels: int) -> None:
        self.count, self.width = frame.rows.shape
        self._columns = ADDRESS_BYTES + max(piece.header_bytes for piece in pieces)
        #: 255 for each byte that must stay the same.
        self._mask = np.zeros((self.count, self._columns), np.uint8)
        for mask, piece in zip(self._mask, pieces, strict=True):
            mask[: ADDRESS_BYTES + piece.header_bytes] = 255
            mask[[ADDRESS_BYTES + place for place in piece.counters]] = 0
        self._headers, self.sizes = frame.rows[:, : self._columns] & self._mask, frame.sizes
        ordered = [(row, piece.sequence_at) for row, piece in enumerate(pieces) if piece.sequence_at is not None]
        self._sequence_places = np.array([row * self.width + ADDRESS_BYTES + at for row, at in ordered], np.intp)
        self._runs = _runs(pieces, channels)
        with_data = [row for row, piece in enumerate(pieces) if piece.length]
        #: Those with the first and the last channel.
        self.outermost_rows = with_data[0], with_data[-1]

    @staticmethod
    def suits(pieces: Sequence[Piece]) -> bool:
        """Only pieces that come in the canvas's order end a frame at the same packet whatever their timing."""
        with_data = [piece for piece in pieces if piece.length]
        return all(one.start + one.length <= following.start for one, following in pairwise(with_data))

    def matching(self, batch: Batch, first: int, row: int) -> int:
        """How many packets in a row, from the batch's `first` on, are like the template's from `row` on."""
        count: int = min(len(batch.sizes) - first, self.count - row)
        ours, theirs = slice(row, row + count), slice(first, first + count)
        headers = batch.rows[theirs, : self._columns] & self._mask[ours]
        if (
            headers.tobytes() == self._headers[ours].tobytes()
            and batch.sizes[theirs].tobytes() == self.sizes[ours].tobytes()
        ):
            return count
        return int(((headers != self._headers[ours]).any(axis=1) | (batch.sizes[theirs] != self.sizes[ours])).argmax())

    def first_start(self, batch: Batch, first: int) -> int:
        """Which packet, from `first` on, is the first to begin a frame. The batch's length if none is."""
        is_start = ((batch.rows[first:, : self._columns] & self._mask[0]) == self._headers[0]).all(axis=1)
        return first + int(np.append(is_start, True).argmax())

    def sequence_numbers(self, rows: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return rows.take(self._sequence_places)

    @staticmethod
    def is_in_order(steps: NDArray[np.uint8], steps_before: NDArray[np.uint8]) -> bool:
        """Whether every sequence number has gone forwards, or by the same step as last time."""
        if steps.tobytes() == steps_before.tobytes():
            return True
        return bool(((steps == steps_before) | ((steps > 0) & (steps <= _LONGEST_STEP))).all())

    def paint(self, rows: NDArray[np.uint8], canvas: bytearray) -> None:
        channels = np.frombuffer(canvas, np.uint8)
        for first_row, count, column, length, start in self._runs:
            data = rows[first_row : first_row + count, column : column + length]
            channels[start : start + count * length].reshape(count, length)[:] = data


def _runs(pieces: Sequence[Piece], channels: int) -> list[_Run]:
    runs: list[_Run] = []
    for row, piece in enumerate(pieces):
        start, stop = max(0, piece.start), min(channels, piece.start + piece.length)
        if start >= stop:
            continue
        run = _Run(row, 1, ADDRESS_BYTES + piece.header_bytes + start - piece.start, stop - start, start)
        last = runs[-1] if runs else None
        if last and run == _Run(
            last.first_row + last.rows, 1, last.column, last.length, last.start + last.rows * last.length
        ):
            runs[-1] = last._replace(rows=last.rows + 1)
        else:
            runs.append(run)
    return runs
