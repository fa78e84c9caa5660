"""An installation's workers together. Nothing here waits for a board that is in trouble without a deadline."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Future, wait
from typing import TypeVar

from icepixel_boards.cache import Progress

from ..errors import LinkError
from ..link.connection import VIRTUAL_SCHEMES, split_url
from ..plan.plan import BoardKey
from .controller import BoardSnapshot
from .messages import LatchAck, Wiring
from .open_board import OpenBoard
from .pacing import Boards, Turn
from .states import State
from .wakeup import Wakeup
from .worker import BoardWorker

_LOOK_S = 0.005
#: A board that is stuck in a transfer cannot say so.
_LONGEST_WAIT_S = 0.02
#: How long a call waits for a board that is known to be in trouble.
_CRAWLER_S = 2.0

T = TypeVar("T")


class Fleet:
    """Any thread may call these methods, but only the engine's `follow`, `take_acks` and `await_turn`."""

    def __init__(self, progress: Progress) -> None:
        self.wakeup = Wakeup()
        #: Replaced when boards come or go, and never changed.
        self.workers: Mapping[BoardKey, BoardWorker] = {}
        #: Those that have been told to stop, and may not have yet.
        self._leaving: dict[BoardKey, BoardWorker] = {}
        self._progress = progress

    def open(self, wirings: Mapping[BoardKey, Wiring], *, missing_ok: bool) -> None:
        """Return once every board has been opened and scanned, or is lost."""
        for key, wiring in wirings.items():
            worker = BoardWorker(wiring, self.wakeup, self._progress)
            self.workers = {**self.workers, key: worker}
            # One after another where they are virtual, so that their traces are numbered in order.
            is_virtual = split_url(wiring.table.url or "")[0] in VIRTUAL_SCHEMES
            while is_virtual and worker.connection is None and self._is_opening(worker):
                time.sleep(_LOOK_S)
        while any(map(self._is_opening, self.workers.values())):
            time.sleep(_LOOK_S)
        for board in self.snapshots().values():
            if (error := board.failure) is not None and not (missing_ok and isinstance(error, LinkError)):
                raise type(error)(f"Board {board.wiring.table.name!r}: {error}") from error

    def follow(self, wirings: Mapping[BoardKey, Wiring]) -> None:
        """Open the boards that are new, and let go of those that are not among them."""
        self._leaving = {key: worker for key, worker in self._leaving.items() if not worker.stopped.done()}
        workers = {}
        for key, wiring in wirings.items():
            if key in self.workers:
                workers[key] = self.workers[key]
                workers[key].set_wiring(wiring)
            else:
                earlier = self._leaving[key].stopped if key in self._leaving else None
                workers[key] = BoardWorker(wiring, self.wakeup, self._progress, after=earlier)
        for key in self.workers.keys() - workers.keys():
            self._leaving[key] = self.workers[key]
            self._leaving[key].stop()
        self.workers = workers

    def close(self) -> None:
        """A board that hangs is left to its worker, which lets go of it when it can."""
        workers = [*self._leaving.values(), *self.workers.values()]
        for worker in workers:
            worker.stop()
        _await({worker: worker.stopped for worker in workers})

    def snapshots(self) -> dict[BoardKey, BoardSnapshot]:
        return {key: worker.snapshot() for key, worker in self.workers.items()}

    def ask(self, work: Callable[[OpenBoard], T], boards: Collection[BoardKey] | None = None) -> list[T]:
        """Have the boards that are online do `work`, side by side. Returns their results, other than None."""
        chosen = [worker for key, worker in self.workers.items() if boards is None or key in boards]
        _await(futures := {worker: worker.ask(work) for worker in chosen}, unless_lost=True)
        results = (future.result() for future in futures.values() if not future.cancel() and future.done())
        return [result for result in results if result is not None]

    def take_acks(self) -> Iterator[LatchAck]:
        self._raise_crash()
        for worker in self.workers.values():
            while worker.acks:
                yield worker.acks.popleft()

    def now_ns(self) -> int:
        """The time that the picture goes by: the first board's if that is simulated."""
        first = next(iter(self.workers.values())).connection
        return time.perf_counter_ns() if first is None or first.real_time else first.now_ns()

    def await_turn(self, frame_s: float, boards: Boards) -> Boards:
        """Wait until the boards want their next frame, and return them as they are then. `boards` is a recent look."""
        turn = Turn(frame_s, now := time.monotonic())
        if turn.due(boards.values(), now) <= now:
            return boards
        self.wakeup.is_awaiting_room = True
        while (due := turn.due((boards := self.snapshots()).values(), now := time.monotonic())) > now:
            self._raise_crash()
            self.wakeup.wait(min(due - now, _LONGEST_WAIT_S))
        self.wakeup.is_awaiting_room = False
        self.wakeup.news()  # in case one of those wake-ups was for something else
        return boards

    def _raise_crash(self) -> None:
        for worker in self.workers.values():
            if worker.crash is not None:
                raise worker.crash

    def _is_opening(self, worker: BoardWorker) -> bool:
        self._raise_crash()
        return worker.snapshot().state is State.OPENING


def _await(futures: Mapping[BoardWorker, "Future[None]"], *, unless_lost: bool = False) -> None:
    deadline = time.monotonic() + _CRAWLER_S
    for worker, future in futures.items():
        while wait([future], _LOOK_S).not_done and not worker.stopped.done():
            board = worker.snapshot()
            if (unless_lost and board.state.is_lost) or (board.problem is not None and time.monotonic() > deadline):
                break
