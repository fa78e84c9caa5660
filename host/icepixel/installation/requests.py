"""What callers want shown, on its way to the engine's thread."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..plan.plan import Plan
from ..plan.schema import Colour
from .overload import OverloadWatch

_MAX_BUNCHED = 3


class Request(NamedTuple):
    """Each has all settings, so a later one can stand in for any before it."""

    plan: Plan
    colour: Colour
    #: Whether all boards listen, even those without a Gen2 strip in the plan.
    listens: bool = False
    #: None keeps the picture as it is, and ends its blend.
    picture: NDArray[np.uint8] | None = None
    number: int = 0


class RequestQueue:
    """Any thread may put requests in. The engine's takes them, and says when it is `done` with each."""

    def __init__(self, first: Request, wake_engine: Callable[[], None]) -> None:
        #: Without its picture.
        self.latest = first
        #: Pictures that the engine has taken, and those that a newer one overtook.
        self.shown = self.dropped = 0
        self.overload = OverloadWatch()
        #: Why no more requests are taken.
        self.ended: BaseException | None = None
        self._requests: deque[Request] = deque()
        self._done = 0
        self._arrivals_ns: deque[int] = deque(maxlen=64)
        self._changed = threading.Condition()
        self._wake_engine = wake_engine

    def __bool__(self) -> bool:
        return bool(self._requests)

    def change(
        self,
        *,
        plan: Plan | None = None,
        colour: Colour | None = None,
        listens: bool = False,
        picture: NDArray[np.uint8] | None = None,
    ) -> int:
        """Queue a request, and return its number. What is not given stays as it is."""
        with self._changed:
            self._check_running()
            last = self.latest
            request = Request(
                plan=plan or last.plan,
                colour=colour or last.colour,
                listens=listens or last.listens,
                picture=picture,
                number=last.number + 1,
            )
            self.latest = request._replace(picture=None)
            if self._requests and self._requests[-1].picture is None:
                self._requests.pop()
            self._requests.append(request)
        self._wake_engine()
        return request.number

    def show(self, picture: NDArray[np.uint8], colour: Colour | None, frame_ns: int, *, overtake: bool) -> None:
        """If a picture is still waiting, either overtake it or wait for it to go."""
        with self._changed:
            if not overtake:
                self._changed.wait_for(lambda: self.ended or all(request.picture is None for request in self._requests))
            self.change(picture=picture, colour=colour)
            arrivals = self._arrivals_ns
            arrivals.append(time.perf_counter_ns())
            # Pictures that only bunch up are all shown, since the wires will catch up. Otherwise the newest wins.
            keeps_up = arrivals[-1] - arrivals[0] > 0.95 * (len(arrivals) - 1) * frame_ns
            while len(self._requests) > (_MAX_BUNCHED if keeps_up else 1):
                self._requests.popleft()
                self.dropped += 1
            self.overload.note_picture(time.monotonic(), self.dropped, frame_ns / 1e9)

    def take(self) -> Request | None:
        with self._changed:
            if not self._requests:
                return None
            request = self._requests.popleft()
            self.shown += request.picture is not None
            self._changed.notify_all()
            return request

    def done(self, request: Request) -> None:
        with self._changed:
            self._done = request.number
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
