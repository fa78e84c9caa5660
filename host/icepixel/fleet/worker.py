"""One board's thread. It carries out what the board's controller decides, and alone talks to the board."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from icepixel_boards.cache import Progress

from ..board.session import BoardSession
from ..errors import Error, LinkError
from ..link.connection import Connection, connect
from .controller import Action, BoardController, BoardSnapshot, Close, Open, TakeInventory, Wait
from .inbox import Task
from .messages import Frame, LatchAck, Wiring
from .open_board import OpenBoard
from .wakeup import Bell, Wakeup


class BoardWorker:
    """Any thread may call the public methods."""

    def __init__(self, wiring: Wiring, wakeup: Wakeup, progress: Progress, after: "Future[None] | None" = None) -> None:
        """It starts once `after` is done, so that an earlier worker can let go of the same board."""
        self.acks: deque[LatchAck] = deque()
        self.connection: Connection | None = None
        self.board: OpenBoard | None = None
        #: The bug that has ended the thread, if one has.
        self.crash: BaseException | None = None
        #: Done once the board has been let go of.
        self.stopped = Future[None]()
        self._controller = BoardController(wiring)
        self._lock = threading.Lock()
        #: Rung whenever the controller has been told something by another thread.
        self._bell = Bell()
        self._wakeup, self._progress = wakeup, progress
        # A daemon, and no pool's: those refuse work once the main thread has ended.
        threading.Thread(target=self._run, args=[after], name=f"icepixel-{wiring.table.name}", daemon=True).start()

    def snapshot(self) -> BoardSnapshot:
        # The thread cannot say that it is stuck, so whoever asks looks at its link.
        with self._lock:
            self._look_at_link()
            return self._controller.snapshot()

    def set_wiring(self, wiring: Wiring) -> None:
        with self._lock:
            if self._controller.set_wiring(wiring):
                self._bell.ring()

    def post(self, item: Frame | Task) -> None:
        with self._lock:
            self._controller.post(item, time.monotonic())
            self._bell.ring()

    def ask(self, work: Callable[[OpenBoard], Any]) -> "Future[Any]":
        """Have `work` done after the frames that are waiting."""
        self.post(task := Task(work, Future()))
        return task.future

    def stop(self) -> None:
        with self._lock:
            self._controller.stop()
            self._bell.ring()

    def _look_at_link(self) -> None:
        if self.connection is not None and self.connection.real_time:
            self._controller.link_is(self.connection.punctuality.health, time.monotonic())

    # The rest runs in the worker's thread.

    def _run(self, after: "Future[None] | None") -> None:
        try:
            if after is not None:
                after.result()
            try:
                self._serve()
            finally:
                if self.board is not None:
                    with suppress(Error):  # it has been reported when the board went
                        self.board.close()
        except BaseException as error:
            self.crash = error
        self.stopped.set_result(None)
        self._wakeup.news()

    def _serve(self) -> None:
        while True:
            action = self._next_action()
            if self.board is not None and isinstance(action, Open | Close) and self._controller.state.is_lost:
                self.board.session.start_over()  # its pictures are out of date
            if isinstance(action, Close):
                return
            try:
                self._carry_out(action)
            except Error as error:
                with self._lock:
                    self._controller.failed(error, time.monotonic())
                self._wakeup.news()

    def _next_action(self) -> Action:
        controller = self._controller
        while True:
            with self._lock:
                self._look_at_link()
                state, wanted_at = controller.state, controller.wants_frame_at
                action = controller.next_action(now := time.monotonic())
                if controller.state is not state:
                    self._wakeup.news()
                elif controller.wants_frame_at < wanted_at:
                    self._wakeup.room()
            if not isinstance(action, Wait):
                return action
            self._bell.wait(action.until - now)

    def _carry_out(self, action: Action) -> None:
        if isinstance(action, Open):
            self._open(action.wiring)
            return
        board = self.board
        assert board is not None
        if isinstance(action, TakeInventory):
            board.take_inventory(action.wiring)
            self._report(board)
            self._wakeup.news()
        elif isinstance(action, Frame):
            self._draw(board, action)
        elif isinstance(action, Task):
            self._do(board, action)
        else:
            board.upkeep(is_interrupted=lambda: self._controller.has_work)
            self._report(board)

    def _open(self, wiring: Wiring) -> None:
        if self.board is None:
            self.connection = connect(wiring.table.url, self._progress)
            self.board = OpenBoard(BoardSession(self.connection), wiring, self.acks.append)
        self.board.take_inventory(wiring)
        readings = self.board.readings()
        with self._lock:
            self._controller.opened(readings, time.monotonic())
        self._wakeup.news()

    def _draw(self, board: OpenBoard, frame: Frame) -> None:
        is_drawn = False
        try:
            is_drawn = board.draw(frame)
        finally:
            if not is_drawn:
                with self._lock:
                    self._controller.skipped(frame)
        self._report(board)
        if frame.pictures is not None and not board.session.connection.real_time:
            board.wait_for_room(frame.lead_ns)

    def _do(self, board: OpenBoard, task: Task) -> None:
        if not task.future.set_running_or_notify_cancel():
            return
        try:
            result = board.session.attempt(lambda: task.work(board))
        except LinkError:
            task.future.set_result(None)
            raise
        except Error as error:
            task.future.set_exception(error)
        else:
            self._report(board)
            task.future.set_result(result)

    def _report(self, board: OpenBoard) -> None:
        readings = board.readings()
        with self._lock:
            self._controller.report(readings, time.monotonic())
            if self.acks and self._controller.is_awaited:
                self._wakeup.news()
