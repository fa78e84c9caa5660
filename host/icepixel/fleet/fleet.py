"""An installation's workers together. Nothing here waits for a board without a deadline."""

import logging
import threading
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Future, wait
from typing import Any

from icepixel_boards.cache import Progress
from icepixel_gateware.protocol import STEP_NS

from ..errors import LinkError
from ..link.connection import VIRTUAL_SCHEMES, split_url
from ..plan.plan import Plan
from .mailbox import LONGEST_LAG_S
from .rendezvous import Rendezvous
from .worker import BoardWorker, Task

_MS = 1_000_000
_LOOK_S = 0.005
#: How long a call waits for a board that is known to crawl.
_CRAWLER_S = 2.0
#: The least that the others wait for a board that is late, where a frame is shorter.
_PATIENCE_S = 0.02
#: How much earlier than strictly needed a frame is sent, for the whims of the host's scheduler.
_MARGIN_NS = 8 * _MS

_log = logging.getLogger("icepixel")


class Fleet:
    """Any thread may call these methods, but only the engine's `await_turn`."""

    def __init__(self, plan: Plan, progress: Progress) -> None:
        #: Wakes the engine.
        self.news = threading.Event()
        self._progress = progress
        #: Replaced when the plan's boards change, and never changed.
        self.workers = {t.name: BoardWorker(plan.wiring_of(t), self.news, progress) for t in plan.boards}

    def open(self, *, missing_ok: bool) -> None:
        """Return once every board has been opened and scanned, or is out."""

        for worker in self.workers.values():
            worker.start()
            # One after another where they are virtual, so that their traces are numbered in order.
            is_virtual = split_url(worker.wiring.table.url or "")[0] in VIRTUAL_SCHEMES
            while is_virtual and not (worker.connection or worker.is_out):
                time.sleep(_LOOK_S)
        self._await({worker: worker.opened for worker in self.workers.values()})
        for worker in self.workers.values():
            self.raise_crash()
            if worker.is_out:
                error = worker.failure or LinkError(worker.problem)
                if not (missing_ok and isinstance(error, LinkError)):
                    raise type(error)(f"Board {worker.name!r}: {error}") from error
                _log.warning("board %r is out, and will be retried: %s", worker.name, error)

    def close(self) -> None:
        """A board that hangs is left to its worker, which lets go of it when it can."""
        for worker in self.workers.values():
            worker.stop()
        deadline = time.monotonic() + _CRAWLER_S
        for worker in self.workers.values():
            while wait([worker.stopped], _LOOK_S).not_done:
                if worker.problem is not None and time.monotonic() > deadline:
                    break

    def ask(self, task: Task, workers: Iterable[BoardWorker] | None = None) -> list[Any]:
        """Have the boards that are there do `task`, side by side. Returns the results of those that did."""
        chosen = self.workers.values() if workers is None else workers
        self._await(futures := {worker: worker.ask(task) for worker in chosen if worker.is_ready})
        return [future.result() for future in futures.values() if not future.cancel() and future.done()]

    def rewire(self, plan: Plan, *, listen: bool = False) -> None:
        """Follow an edited plan. A board that has once listened goes on doing so."""
        workers = {}
        for table in plan.boards:
            worker, wiring = self.workers.get(table.name), plan.wiring_of(table)
            if worker is None or worker.wiring.table.url != table.url:
                (worker := BoardWorker(wiring, self.news, self._progress)).start()
            worker.wiring = wiring._replace(listens=listen or wiring.listens or worker.wiring.listens)
            workers[table.name] = worker
        before, self.workers = self.workers, workers
        for worker in set(before.values()) - set(workers.values()):
            worker.stop()

    def raise_crash(self) -> None:
        for worker in self.workers.values():
            if worker.crash is not None:
                raise worker.crash

    @property
    def frame_steps(self) -> int:
        return max((worker.keeper.frame_steps for worker in self.workers.values() if worker.keeper), default=0)

    @property
    def is_dithering(self) -> bool:
        """Whether any board sends frames by itself, at the full rate."""
        sessions = [worker.keeper.session for worker in self.workers.values() if worker.keeper and worker.is_ready]
        return any(session.refresh.dithering.dither_bits and session.queue.repeats for session in sessions)

    @property
    def repeats_in_step(self) -> bool:
        """To gateware version 1, the sync pulse of a repeat would be a new frame's."""
        keepers = (worker.keeper for worker in self.workers.values() if worker.wiring.table.sync)
        return all(keeper is None or keeper.session.refresh.is_supported for keeper in keepers)

    @property
    def is_real_time(self) -> bool:
        """False if a board is simulated, and so slower than the clock."""
        return all(worker.real_time for worker in self.workers.values())

    def now_ns(self) -> int:
        """The time that the picture goes by: the first board's if that is simulated."""
        first = next(iter(self.workers.values())).connection
        return time.perf_counter_ns() if first is None or first.real_time else first.now_ns()

    def await_turn(self, frame_steps: int) -> list[BoardWorker]:
        """Wait until the boards want their next frame, and return those that are in step.

        Once one wants it, the others have a frame's time to follow.
        """
        frame_s = frame_steps * STEP_NS / 1e9
        deadline = time.monotonic() + LONGEST_LAG_S + 2 * frame_s
        while ready := [worker for worker in self.workers.values() if worker.is_ready]:
            self.news.clear()
            in_step = [worker for worker in ready if worker.is_in_step]
            now, wanting = time.monotonic(), [worker for worker in ready if worker.wants_frame]
            late = [worker for worker in in_step if worker not in wanting]
            if wanting:
                deadline = min(deadline, now + max(frame_s, _PATIENCE_S))
            if (wanting and not late) or (now >= deadline and all(worker.real_time for worker in late)):
                return [worker for worker in in_step if worker in wanting]
            self.news.wait(_LOOK_S)
        time.sleep(max(_LOOK_S, frame_s))
        return []

    def lead_ns(self, in_step: Iterable[BoardWorker], cpu_ns: int) -> int:
        """The workers take turns at the interpreter, so the CPU time of all delays the last of them."""
        transfer_ns = max((worker.keeper.transfer_ns for worker in in_step if worker.keeper), default=0)
        synced = any(worker.wiring.table.sync for worker in in_step)
        return _MARGIN_NS + transfer_ns * (1 + synced) + cpu_ns * self.is_real_time

    def rendezvous(self, in_step: list[BoardWorker]) -> Rendezvous | None:
        """Followers find out for themselves that a leader has gone, but need not wait for one that is busy."""
        leader = next((worker for worker in self.workers.values() if worker.wiring.table.sync == "leader"), None)
        if leader is None or not (leader in in_step or leader.is_out):
            return None
        followers = [worker for worker in in_step if worker.wiring.table.sync == "follower"]
        realign = any(worker.missed_a_pulse for worker in followers)
        meeting = Rendezvous(leader.name, {worker.name for worker in followers}, realign=realign)
        if leader.is_out:
            meeting.arrive(leader.name)
        return meeting

    @staticmethod
    def _await(futures: Mapping[BoardWorker, "Future[Any]"]) -> None:
        deadline = time.monotonic() + _CRAWLER_S
        for worker, future in futures.items():
            while not (future.done() or worker.is_out or worker.stopped.done()):
                if worker.problem is not None and time.monotonic() > deadline:
                    break
                wait([future], _LOOK_S)
