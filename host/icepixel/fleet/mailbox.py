"""The frames that wait for one board."""

import math
import threading
import time
from collections import deque

from .messages import Frame

#: A board that is late for less than this catches up without losing a frame. After that it skips to the newest.
LONGEST_LAG_S = 0.5


class Mailbox:
    def __init__(self, board: str) -> None:
        self._board = board
        self._lock = threading.Lock()
        self._frames: deque[tuple[float, Frame]] = deque()
        self._behind_since: float | None = None
        #: Off for a simulated board, which is slower than the clock.
        self.expires = True
        #: Frames that were posted, and those that have left again, one way or another.
        self.posted = self.gone = 0
        self.pictures_skipped = 0

    @property
    def empty(self) -> bool:
        return self.gone == self.posted

    @property
    def behind(self) -> bool:
        return self._behind_since is not None

    def post(self, frame: Frame) -> None:
        with self._lock:
            now = time.monotonic()
            if self._frames and self._behind_since is None:
                self._behind_since = now
            self._frames.append((now, frame))
            self.posted += 1
            self._catch_up(now)

    def take(self) -> tuple[Frame, bool]:
        """The next frame, and whether it is still fresh. Only the worker takes, and only if there is one."""
        with self._lock:
            self._catch_up(now := time.monotonic())
            posted_at, frame = self._frames.popleft()
            self.gone += 1
            if not self._frames:
                self._behind_since = None
            return frame, not self.expires or now - posted_at <= LONGEST_LAG_S

    def skip(self, frame: Frame) -> None:
        self.pictures_skipped += frame.is_new_picture
        if frame.rendezvous is not None:
            frame.rendezvous.arrive(self._board)

    def _catch_up(self, now: float) -> None:
        if not (self.expires and self._behind_since is not None):
            return
        while len(self._frames) > 1 and now - min(self._behind_since, self._frames[0][0]) > LONGEST_LAG_S:
            self.skip(self._frames.popleft()[1])
            self.gone += 1
            if self._frames[0][1].pictures is None:  # it cannot stand in for the one before, so it is stale too
                self._frames[0] = -math.inf, self._frames[0][1]
