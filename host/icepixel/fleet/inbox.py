"""The frames and tasks that wait for one board, in their order."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from .messages import Frame

#: A board that is late for less than this catches up without losing a frame. After that it skips to the newest.
LONGEST_LAG_S = 0.5


class Task(NamedTuple):
    """Its result is None if the board fails first."""

    work: Callable[..., Any]
    future: "Future[Any]"


class Inbox:
    def __init__(self) -> None:
        #: Each with the time at which it came.
        self._items: deque[tuple[float, Frame | Task]] = deque()
        self._frames = 0
        self._behind_since: float | None = None
        self.pictures_skipped = 0

    def __bool__(self) -> bool:
        return bool(self._items)

    @property
    def has_frames(self) -> bool:
        return self._frames > 0

    @property
    def is_behind(self) -> bool:
        """Whether a frame has had to wait behind another since the inbox was last without any."""
        return self._behind_since is not None

    def put(self, item: Frame | Task, now: float) -> None:
        if isinstance(item, Frame):
            if self._frames and self._behind_since is None:
                self._behind_since = now
            self._frames += 1
        self._items.append((now, item))

    def take(self) -> tuple[float, Frame | Task]:
        came, item = self._items.popleft()
        self._frames -= isinstance(item, Frame)
        if not self._frames:
            self._behind_since = None
        return came, item

    def catch_up(self, now: float) -> None:
        """Skip all frames but the newest, if the board has been behind for too long."""
        if self._behind_since is None or now - min(self._behind_since, self._items[0][0]) <= LONGEST_LAG_S:
            return
        older = [entry for entry in self._items if isinstance(entry[1], Frame)][:-1]
        self._items = deque(entry for entry in self._items if not any(entry is other for other in older))
        self._frames -= len(older)
        for _, frame in older:
            self.give_up(frame)

    def clear(self) -> None:
        while self._items:
            self.give_up(self.take()[1])

    def give_up(self, item: Frame | Task) -> None:
        """So that nobody goes on waiting for it."""
        if isinstance(item, Task):
            if item.future.set_running_or_notify_cancel():
                item.future.set_result(None)
            return
        self.pictures_skipped += item.is_new_picture
        if item.rendezvous is not None:
            item.rendezvous.arrive()
