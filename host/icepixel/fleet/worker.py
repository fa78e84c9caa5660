"""One board's thread, which alone talks to it, and what the other threads may know of it."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any

from icepixel_boards.cache import Progress
from icepixel_gateware.protocol import STEP_NS, Sync

from ..board import Board
from ..errors import Error, LinkError
from ..link.connection import Connection, connect
from ..plan.plan import Wiring
from .keeper import Keeper
from .mailbox import Mailbox
from .messages import Frame, Receipt, Stock

_RECONNECT_S = 0.5
#: Well within the shortest watchdog.
_FEED_S = 0.03
#: A board that repeats its picture needs little from us.
_REPEATING_S = 0.1
_AWAITED_S = 0.002
_IDLE_DEVICE_NS = 10_000_000
_MAX_MENDS = 6
_HANGS = "Its USB does not answer. Check the cable and the hub, and plug the board in again."
_CRAWLS = "Its USB is slow, so it skips frames. Check the cable and the hub, and the load on this computer."

_log = logging.getLogger("icepixel")

Task = Callable[[Keeper], Any]


class BoardWorker:
    """Other threads may read its public attributes, replace `wiring`, and call `post`, `ask` and `stop`."""

    def __init__(self, wiring: Wiring, news: threading.Event, progress: Progress) -> None:
        """`news` is set whenever the engine may have something to do."""
        self.name, self.wiring = wiring.table.name, wiring
        self.mailbox = Mailbox(self.name)
        self.receipts: deque[Receipt] = deque()
        self.connection: Connection | None = None
        self.keeper: Keeper | None = None
        #: The strips that it last knew of.
        self.stock: Stock | None = None
        #: Why the board is out, if a call has failed; and the bug that has ended the thread, if one has.
        self.failure: Error | None = None
        self.crash: BaseException | None = None
        self.sweep_is_due = self.missed_a_pulse = self.is_alone = False
        #: How long the last frame took to send.
        self.sending_s = 0.0
        #: Done once the board has been opened and scanned, and once it has been let go of.
        self.opened, self.stopped = Future[None](), Future[None]()
        self._news, self._progress = news, progress
        self._wake = threading.Event()
        #: Each with the number of frames that were posted before it.
        self._tasks: deque[tuple[int, Task, Future[Any]]] = deque()
        self._has_room = self._scanning = self._awaited = self._stopping = False
        self._pulses_missed: int | None = None
        # A daemon, and no pool's: those refuse work once the main thread has ended.
        self._thread = threading.Thread(target=self._run, name=f"icepixel-{self.name}", daemon=True)

    @property
    def real_time(self) -> bool:
        """False for a simulated board, which is only ever slow, and never late."""
        return self.connection is None or self.connection.real_time

    @property
    def is_out(self) -> bool:
        return bool(self.failure or self.crash) or self._link_is("hangs")

    @property
    def is_ready(self) -> bool:
        return self.stock is not None and not self.is_out

    @property
    def problem(self) -> str | None:
        if (failure := self.failure) is not None:
            return str(failure)
        return _HANGS if self._link_is("hangs") else _CRAWLS if self._link_is("crawls") else None

    @property
    def wants_frame(self) -> bool:
        return self._has_room and self.mailbox.empty

    @property
    def is_in_step(self) -> bool:
        """Whether it is worth waiting for."""
        delayed = self._scanning or self.mailbox.behind or self._link_is("late")
        return self.is_ready and not (self.real_time and delayed)

    def start(self) -> None:
        self._thread.start()

    def post(self, frame: Frame) -> None:
        self.mailbox.post(frame)
        self._wake.set()

    def ask(self, task: Task) -> "Future[Any]":
        """Have `task` done after the frames that are waiting. Its result is None if the board fails first."""
        self._tasks.append((self.mailbox.posted, task, future := Future[Any]()))
        self._wake.set()
        return future

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()
        if self._thread.ident is None:
            self.stopped.set_result(None)

    def _link_is(self, state: str) -> bool:
        connection = self.connection
        return connection is not None and connection.real_time and getattr(connection.punctuality, state)

    # The rest runs in the worker's thread.

    def _run(self) -> None:
        try:
            while not (self._stopping and (self.mailbox.empty or self.failure or self.keeper is None)):
                self._wake.clear()
                try:
                    self._turn(self.keeper if self.keeper and not self.failure else self._connect())
                except Error as error:
                    self._fail(error)
        except BaseException as error:
            self.crash = error
        finally:
            if self.keeper is not None:
                # Any error has been reported when the board went.
                with suppress(Error), self.keeper.board:
                    if not (self.failure or self.crash):
                        self.keeper.session.run(self.keeper.resume)
            self.stopped.set_result(None)
            self._news.set()

    def _connect(self) -> Keeper:
        if self.keeper is None:
            self.connection = connect(self.wiring.table.url, self._progress)
            self.mailbox.expires = self.connection.real_time
            self.keeper = Keeper(Board(self.connection), self.wiring, self.receipts)
        self.keeper.session.run(partial(self.keeper.rewire, self.wiring))
        self._mend(self.keeper)
        if self.failure is not None:
            _log.warning("board %r is back", self.name)
        self.failure = None
        self._news.set()
        if not self.opened.done():
            self.opened.set_result(None)
        return self.keeper

    def _fail(self, error: Error) -> None:
        if self.failure is None and self.stock is not None:
            _log.warning("board %r is out, and will be retried: %s", self.name, error)
        self.failure, self._has_room = error, False
        if self.keeper is not None:
            self.keeper.session.start_over()
        retry_at = time.monotonic() + _RECONNECT_S
        while True:
            self._news.set()
            while not self.mailbox.empty:
                self.mailbox.skip(self.mailbox.take()[0])
            if self._stopping or not self._wake.wait(retry_at - time.monotonic()):
                return
            self._wake.clear()

    def _turn(self, keeper: Keeper) -> None:
        self._mend(keeper)
        if self._tasks and self._tasks[0][0] <= self.mailbox.gone:
            self._do(keeper, *self._tasks.popleft()[1:])
        elif not self.mailbox.empty:
            self._has_room = False
            self._draw(keeper, *self.mailbox.take())
        else:
            if not self._has_room:
                self._has_room = True
                self._news.set()
            if self._wake.wait(self._idle_s(keeper)):
                return
            keeper.session.run(keeper.upkeep)
            if not self.real_time and self.mailbox.empty:
                self._let_time_pass(keeper)
        self._report(keeper)

    def _idle_s(self, keeper: Keeper) -> float:
        """How long to wait for a frame before the next upkeep."""
        with keeper.session.queue.lock:
            # Repeats wait a moment too, since a frame that is about to come would make them needless.
            if (self._awaited and keeper.owes_receipts and self.real_time) or keeper.owes_repeats:
                return _AWAITED_S
            if not (keeper.session.queue.repeats and self.real_time) or keeper.owes_receipts or keeper.is_watched:
                return _FEED_S
        return min(_REPEATING_S, max(_FEED_S, (self.wiring.table.watchdog_s or math.inf) / 4))

    def _let_time_pass(self, keeper: Keeper) -> None:
        """A simulated board's time stands still unless it is waited for."""
        session, clock = keeper.session, keeper.session.connection
        session.run(session.queue.drain)
        if not session.queue.repeats:
            clock.sleep(_IDLE_DEVICE_NS * keeper.is_watched)
            return
        until_ns = clock.now_ns() + _FEED_S * 1e9
        while clock.now_ns() < until_ns and not self._wake.is_set():
            clock.sleep(_IDLE_DEVICE_NS // 10)

    def _mend(self, keeper: Keeper) -> None:
        if (wiring := self.wiring) is not keeper.wiring:
            keeper.session.run(partial(keeper.rewire, wiring))
        for _ in range(_MAX_MENDS):
            if not keeper.wants_scan:
                break
            self._while_scanning(partial(keeper.session.run, keeper.look))
        if keeper.stock is None:
            keeper.session.run(keeper.take_stock)
            self.stock = keeper.stock or self.stock
            self._news.set()

    def _while_scanning(self, work: Callable[[], Any]) -> Any:
        self._has_room, self._scanning = False, True
        self._news.set()
        try:
            return work()
        finally:
            self._scanning = False

    def _do(self, keeper: Keeper, task: Task, future: "Future[Any]") -> None:
        if not future.set_running_or_notify_cancel():
            return
        try:
            result = self._while_scanning(partial(keeper.session.run, partial(task, keeper)))
            self._mend(keeper)
            self._report(keeper)
            future.set_result(result)
        except LinkError:
            future.set_result(None)
            raise
        except Error as error:
            future.set_exception(error)

    def _draw(self, keeper: Keeper, frame: Frame, fresh: bool) -> None:
        session, meeting, began = keeper.session, frame.rendezvous, time.monotonic()
        part = Sync.NONE if meeting is None else meeting.part_of(self.name)
        busy_steps, self._awaited = None, frame.awaited
        # If the next frame will be due before this one has been sent, it must not wait for the last board's transfer.
        backlog_ns = session.backlog_ns() + frame.steps * STEP_NS - keeper.transfer_ns
        if self.real_time and meeting is None and backlog_ns <= frame.lead_ns:
            self._has_room = True
            self._news.set()
        try:
            if not fresh:
                keeper.distrust_last_frame()  # which has the engine send the present one
            elif meeting is not None and part != Sync.NONE:
                if meeting.realign:
                    session.run(session.queue.drain)
                    self._pulses_missed = None
                if part == Sync.LEAD:
                    self._await(keeper, meeting.followers_ready, meeting.timeout_s)
            busy_steps = session.run(lambda: keeper.draw(frame, part, meeting.followers_steps if meeting else 0))
        finally:
            if busy_steps is None:
                self.mailbox.skip(frame)
            elif meeting is not None:
                meeting.arrive(self.name, busy_steps)
        self.sending_s = time.monotonic() - began
        if meeting is not None and part == Sync.FOLLOW and not self.real_time:
            self._await(keeper, meeting.leader_done, meeting.timeout_s)  # or the time that they share would run on
        session.run(keeper.follow_up)
        self._report(keeper)
        # Queues stay short, so that the boards stay together and a new picture does not wait.
        while frame.pictures is not None and (spare_ns := session.backlog_ns() - frame.lead_ns) > 0:
            session.connection.sleep(min(spare_ns, round(_FEED_S * 1e9)))
            if spare_ns > _FEED_S * 1e9:
                session.run(session.queue.poll)

    def _await(self, keeper: Keeper, event: threading.Event, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        while not event.wait(min(_FEED_S, deadline - time.monotonic()) if self.real_time else _FEED_S):
            if self._stopping or (self.real_time and time.monotonic() >= deadline):
                return
            if self.real_time:
                keeper.session.run(keeper.session.queue.poll)

    def _report(self, keeper: Keeper) -> None:
        self.sweep_is_due = keeper.watch.is_due or not keeper.is_watched
        if self.wiring.table.sync == "follower":
            status = keeper.session.queue.status
            if self._pulses_missed is None:
                self._pulses_missed = status.sync_missed
            self.missed_a_pulse = status.sync_missed != self._pulses_missed
            if self.is_alone != bool(status.alone):
                self.is_alone = bool(status.alone)
                change = "hears no leader, and carries on alone" if status.alone else "follows its leader again"
                _log.warning("board %r %s", self.name, change)
        if self.receipts and self._awaited:
            self._news.set()
