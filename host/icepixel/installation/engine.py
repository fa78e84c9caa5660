"""A running installation, as the layers above use it. docs/architecture.md follows a frame through it."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from icepixel_boards.cache import Progress

from ..board import Board, Strip
from ..errors import BadValue, Error
from ..fleet.fleet import Fleet
from ..fleet.open_board import OpenBoard
from ..plan.binding import DetectedStrip
from ..plan.loader import load_plan
from ..plan.plan import Plan, PlannedStrip
from ..plan.schema import Colour
from .loop import FrameLoop
from .planner import FramePlanner
from .requests import Request, RequestQueue
from .status import SiteStatus, missing_wires, take_status, unnamed_strips

#: Going dark, brightening, a setup, a new wiring and a rescan each take one or two.
_MAX_FLUSH_ROUNDS = 12

T = TypeVar("T")


class Engine:
    """Any thread may call it."""

    def __init__(self, plan: Plan, *, missing_ok: bool = False, progress: Progress = lambda step: None) -> None:
        """Opens the plan's boards. With `missing_ok`, absent ones are opened when they come."""
        for warning in plan.warnings:
            logging.getLogger("icepixel").warning("%s", warning)
        first = Request(plan, plan.colour)
        self._fleet = Fleet(progress)
        self._requests = RequestQueue(first, self._fleet.wakeup.news)
        self._planner = FramePlanner(first)
        self._loop = FrameLoop(self._requests, self._planner, self._fleet)
        self._thread = threading.Thread(target=self._loop.run, name="icepixel-engine", daemon=True)
        self._is_closed = False
        with ExitStack() as undo:
            undo.callback(self._fleet.close)
            self._fleet.open(self._planner.strip_map.wirings, missing_ok=missing_ok)
            self._thread.start()
            undo.callback(self._stop)
            self.flush()  # the setups
            undo.pop_all()

    @classmethod
    def open(cls, path: Path, *, missing_ok: bool = False, progress: Progress = lambda step: None) -> Self:
        return cls(load_plan(path), missing_ok=missing_ok, progress=progress)

    @property
    def plan(self) -> Plan:
        return self._requests.latest.plan

    @property
    def colour(self) -> Colour:
        return self._requests.latest.colour

    @property
    def boards(self) -> dict[str, Board]:
        """The plan's boards that have been opened, by name."""
        workers = self._fleet.workers
        opened = {name: workers[key].board for name, key in self.plan.board_keys.items() if key in workers}
        return {name: board.public for name, board in opened.items() if board is not None}

    @property
    def ended(self) -> BaseException | None:
        """Why it has stopped, if it has."""
        return self._requests.ended

    @property
    def is_real_time(self) -> bool:
        """False if a board is simulated, and so slower than the clock."""
        return all(board.readings.is_real_time for board in self._fleet.snapshots().values())

    @property
    def strained_until(self) -> float:
        """Until then, whatever can wait should leave the CPU to the show."""
        return self._loop.tally.strained_until

    @property
    def turned_at(self) -> float:
        """When its thread last looked for work. With a simulated board, that may take any time."""
        return self._loop.tally.turned_at if self.is_real_time else time.monotonic()

    @property
    def overloaded_at(self) -> float:
        """When many pictures were last dropped although the wires could have carried them."""
        return self._requests.overload.overloaded_at

    def show(self, picture: NDArray[np.uint8], colour: Colour | None = None, *, overtake: bool) -> None:
        """Hand over a picture for good. If one is still waiting, either overtake it or wait for it to go."""
        self._requests.show(picture, colour, self._loop.frame_ns, overtake=overtake)

    def set_colour(self, colour: Colour) -> None:
        self._requests.change(colour=colour)

    def apply_plan(self, plan: Plan, picture: NDArray[np.uint8] | None = None, colour: Colour | None = None) -> None:
        """Go on with an edited plan. The picture and the colour change in the same frame, or stay if not given."""
        self._requests.await_done(self._requests.change(plan=plan, picture=picture, colour=colour))

    def flush(self) -> None:
        """Return once the boards that are there show the last picture, and their status is known."""
        self._catch_up()
        boards = set(self._fleet.workers)
        for _ in range(_MAX_FLUSH_ROUNDS):
            corrections = self._loop.tally.corrections
            are_done = self._fleet.ask(lambda board: board.sender.flush(), boards)
            self._catch_up()
            # One round is all that a board in trouble gets.
            boards &= {key for key, board in self._fleet.snapshots().items() if board.problem is None}
            is_at_rest = corrections == self._loop.tally.corrections and not self._planner.outlook.is_held_back
            if not boards or (is_at_rest and all(are_done)):
                return

    def scan(self) -> None:
        """Look for Gen2 strips on every port without a plain strip. All boards listen from now on."""
        self._fleet.ask(lambda board: board.strips.scan(), self.plan.board_keys.values())
        self._requests.change(listens=True)  # for those that are not there now
        self.flush()

    def count_leds(self) -> None:
        self._fleet.ask(lambda board: board.strips.count_leds())
        self.flush()

    def status(self) -> SiteStatus:
        return take_status(self._planner.outlook, self._fleet.snapshots(), self._requests, self._loop.tally)

    def last_picture(self) -> tuple[int, NDArray[np.uint8]]:
        """A count of the pictures shown, and the last one."""
        outlook = self._planner.outlook
        return outlook.canvases, outlook.canvas

    def unnamed_strips(self) -> list[DetectedStrip]:
        """The strips that answer, and that the file does not have."""
        return unnamed_strips(self._planner.strip_map)

    def missing_strips(self) -> list[PlannedStrip]:
        """Those whose fixed ID does not answer."""
        return [wire.output for wire in missing_wires(self._planner.strip_map)]

    def with_strip(self, board: str, port: int, id: int, work: Callable[[Strip], T]) -> T:
        """Have the board's own thread do `work` on a strip, so that a board that hangs does not take the caller too."""

        def task(opened: OpenBoard) -> list[T]:
            return [work(strip) for strip in opened.public.strips if (strip.port, strip.id) == (port, id)]

        for results in self._fleet.ask(task, [key for name, key in self.plan.board_keys.items() if name == board]):
            if results:
                return results[0]
        raise BadValue(f"Board {board!r} does not answer, or has just lost that strip. Try again.")

    def close(self) -> None:
        """Flush, and let go of the boards. The LEDs stay as they are."""
        if self._is_closed:
            return
        self._is_closed = True
        try:
            self.flush()
        finally:
            self._stop()
            self._fleet.close()

    def _catch_up(self) -> None:
        """Return once the loop has taken in all that has happened, has ended its blend, and has sent the result."""
        self._requests.await_done(self._requests.change())

    def _stop(self) -> None:
        self._requests.end(Error("This installation has been closed. Load it again."))
        self._thread.join()
