"""`icepixel serve`, noting when each frame is handed to USB, which frames the LEDs show, and the CPU time so far.

A frame is one `stamp` over and over. It has only 0 and 255, which no gamma changes.
"""

import json
import sys
import time
from pathlib import Path

from icepixel.cli.serve import serve
from icepixel_boards.virtual import board as virtual

_MARK = b"\xff\xff\xff\0\0\0\xff\0\xff\xff\0\xff"
STAMP_BYTES = 24


def stamp(number):
    """For numbers up to 255."""
    return _MARK + bytes(255 * (number >> bit & 1) for bit in range(8)) + bytes(4)


_NUMBERS = {stamp(number): number for number in range(256)}


class Watch:
    """Of one board."""

    def __init__(self, board, whole_stamps):
        #: By a frame's number, when it was first handed over. And for each latch its number, time and CPU time.
        self.handed, self.latches = {}, []
        self.torn, self.model_s = 0, 0.0
        self._whole_stamps = whole_stamps
        self._write, board.ftdi.write = board.ftdi.write, self._timed_write
        strip = board.rig.strips[0]
        self._latch, strip.receive = strip.receive, self._noted_latch

    def _timed_write(self, data):
        began_s = time.thread_time()
        if (at := data.find(_MARK, 0, 400)) >= 0:
            first = data[at : at + STAMP_BYTES]
            self.handed.setdefault(_NUMBERS.get(first), time.monotonic())
            self.torn += bool(self._whole_stamps) and data.count(first) % self._whole_stamps > 0
        self._write(data)
        self.model_s += time.thread_time() - began_s

    def _noted_latch(self, message):
        if (number := _NUMBERS.get(bytes(getattr(message, "data", b"")[:STAMP_BYTES]))) is not None:
            self.latches.append((number, time.monotonic(), time.process_time(), self.model_s))
        self._latch(message)


def main(site, whole_stamps):
    """With `whole_stamps`, a transfer that does not have that many of its first stamp counts as torn."""
    watches, create = [], virtual.create

    def watched(*arguments):
        watches.append(Watch(board := create(*arguments), whole_stamps))
        return board

    virtual.create = watched
    serve(site)
    boards = [{"handed": watch.handed, "latches": watch.latches, "torn": watch.torn} for watch in watches]
    site.with_suffix(".json").write_text(json.dumps(boards), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
