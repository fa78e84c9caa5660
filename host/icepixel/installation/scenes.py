"""What callers want shown, on its way to the engine's thread."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..plan.plan import Plan
from ..plan.schema import Colour

_MAX_BUNCHED = 3


class Scene(NamedTuple):
    """Each has all settings, so a later one can stand in for any before it."""

    plan: Plan
    colour: Colour
    #: Whether all boards listen, even those without a Gen2 strip in the plan.
    listens: bool = False
    #: None keeps the picture as it is, and ends its blend.
    picture: NDArray[np.uint8] | None = None
    number: int = 0


class SceneQueue:
    """Any thread may put scenes in. The engine's takes them, and says when it is `done` with each."""

    def __init__(self, first: Scene, wake_engine: Callable[[], None]) -> None:
        #: Without its picture.
        self.latest = first
        #: Pictures that the engine has taken, and those that a newer one overtook.
        self.shown = self.dropped = 0
        #: When one was last dropped although they came no faster than the wires carry them.
        self.overloaded_at = -math.inf
        #: Why no more scenes are taken.
        self.ended: BaseException | None = None
        self._scenes: deque[Scene] = deque()
        self._done = 0
        self._arrivals_ns: deque[int] = deque(maxlen=64)
        self._changed = threading.Condition()
        self._wake_engine = wake_engine

    def __bool__(self) -> bool:
        return bool(self._scenes)

    def change(self, **changes: Any) -> int:
        """Queue a scene with those changes, and return its number."""
        with self._changed:
            self._check_running()
            scene = self.latest._replace(**changes, number=self.latest.number + 1)
            self.latest = scene._replace(picture=None)
            if self._scenes and self._scenes[-1].picture is None:
                self._scenes.pop()
            self._scenes.append(scene)
        self._wake_engine()
        return scene.number

    def show(self, picture: NDArray[np.uint8], frame_ns: int, *, overtake: bool) -> None:
        """If a picture is still waiting, either overtake it or wait for it to go."""
        with self._changed:
            if not overtake:
                self._changed.wait_for(lambda: self.ended or all(scene.picture is None for scene in self._scenes))
            self.change(picture=picture)
            arrivals = self._arrivals_ns
            arrivals.append(time.perf_counter_ns())
            # Pictures that only bunch up are all shown, since the wires will catch up. Otherwise the newest wins.
            keeps_up = arrivals[-1] - arrivals[0] > 0.95 * (len(arrivals) - 1) * frame_ns
            while len(self._scenes) > (_MAX_BUNCHED if keeps_up else 1):
                self._scenes.popleft()
                self.dropped += 1
                if keeps_up:
                    self.overloaded_at = time.monotonic()

    def take(self) -> Scene | None:
        with self._changed:
            if not self._scenes:
                return None
            scene = self._scenes.popleft()
            self.shown += scene.picture is not None
            self._changed.notify_all()
            return scene

    def done(self, scene: Scene) -> None:
        with self._changed:
            self._done = scene.number
            self._changed.notify_all()

    def await_done(self, number: int) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._done >= number or self.ended)
            self._check_running()

    def end(self, reason: BaseException) -> None:
        with self._changed:
            self.ended = self.ended or reason
            self._changed.notify_all()
        self._wake_engine()

    def _check_running(self) -> None:
        if self.ended is not None:
            raise self.ended
