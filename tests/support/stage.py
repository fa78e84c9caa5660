"""Virtual boards that outlive an installation, with an ammeter on their strips and USB that can hang."""

import errno
import threading
import time
from concurrent.futures import Future
from itertools import groupby

import numpy as np
from usb.core import USBTimeoutError

from icepixel_boards.virtual import board as virtual
from icepixel_boards.virtual.leds.readers import Frame, Silence
from tests.support.currents import CURRENTS, current_ma

#: The ports of a board send their last bit within this time.
TOGETHER_NS = 5000


def in_time(call, *arguments):
    """The time-out only guards against a call that never ends."""
    future = Future()

    def run():
        try:
            future.set_result(call(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future.result(30)


class Stage:
    """Opening a rig again gives the same board. Times are those of `time.monotonic_ns`."""

    def __init__(self, monkeypatch):
        self.boards, self._create = {}, virtual.create
        #: When, on which board, which strip, what it then draws, and what it then shows.
        self.changes = []
        self._released = {}
        monkeypatch.setattr(virtual, "create", self._same_board)

    def peak_ma(self, strips):
        return max(current for _, current in self.timeline(strips))

    def timeline(self, strips):
        """What those strips together drew from each latch, setup or start of their own patterns on."""
        drawn = {seen: seen.leds * CURRENTS[seen.sheet.name].idle for seen in strips}
        for board in self.boards.values():
            assert board.rig.time_ns
        changes = sorted((change for change in list(self.changes) if change[2] in drawn), key=lambda c: c[0])
        timeline = [(0, sum(drawn.values()))]
        for (at, board, seen, current, _), following in zip(changes, [*changes[1:], None], strict=False):
            drawn[seen] = current
            if not (following and following[1] is board and following[0] - at < TOGETHER_NS):
                timeline.append((at, sum(drawn.values())))
        return timeline

    def pictures(self, seen):
        """Each different picture that a strip has shown, and since when."""
        own = ((shown.tobytes(), at) for at, _, strip, _, shown in list(self.changes) if strip is seen)
        return [(next(same)[1], np.frombuffer(data, np.uint8)) for data, same in groupby(own, lambda pair: pair[0])]

    def hang(self, name):
        """Every transfer blocks until `release`, and then times out."""
        released = self._released[name] = threading.Event()

        def block(*arguments):
            released.wait(120)
            raise USBTimeoutError("Operation timed out", errno=errno.ETIMEDOUT)

        self.boards[name].ftdi.write = self.boards[name].ftdi.control = block

    def crawl(self, name, seconds):
        ftdi = self.boards[name].ftdi
        ftdi.write = lambda data: (time.sleep(seconds), type(ftdi).write(ftdi, data))

    def release(self, name):
        for method in ("write", "control"):
            vars(self.boards[name].ftdi).pop(method, None)
        self._released.pop(name, threading.Event()).set()

    def _same_board(self, scheme, rig, *more):
        if rig.stem not in self.boards:
            board = self.boards[rig.stem] = self._create(scheme, rig, *more)
            for seen in board.rig.strips:
                self._measure(board, seen)
        return self.boards[rig.stem]

    def _measure(self, board, seen):
        receive, forget, origin = seen.receive, seen._forget, board.fpga._clock._origin

        def note(at):
            self.changes.append((origin + at, board, seen, current_ma(seen), seen._colours()))

        seen.receive = lambda message: (receive(message), isinstance(message, Frame | Silence) and note(message.end))
        seen._forget = lambda: (forget(), note(board.fpga.now_ns()))
