"""The thread that turns pictures into frames, at the pace of the wires."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from icepixel_gateware.protocol import STEP_NS

from ..errors import Error
from ..fleet.fleet import Fleet
from ..plan.plan import Plan
from ..render.dither import MAX_RATE_HZ
from ..render.pipeline import Pipeline

_MS = 1_000_000
#: How much earlier than strictly needed a frame is sent, for the whims of the host's scheduler.
_MARGIN_NS = 8 * _MS
_SHORTEST_FRAME_STEPS = 1000 * _MS // MAX_RATE_HZ // STEP_NS
_IDLE_S = 0.03
_MAX_BUNCHED = 3
#: The host is short of time if sending a frame takes longer than playing it, unless that is quick anyway.
_NO_STRAIN_S, _STRAIN_S = 0.02, 0.1

T = TypeVar("T")


class _Call(NamedTuple):
    work: Callable[[], Any]
    future: "Future[Any]"
    #: How many pictures came before it.
    after: int


class Engine:
    """Pictures come through `put`. Whatever else touches the boards goes through `call`."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.pipeline = Pipeline(fleet.plan)
        self.pipeline.place(fleet.locator.placements)
        #: Any thread may replace this. It applies from the next frame on.
        self.colour = fleet.plan.colour
        #: Pictures that went to the boards, and those that a newer one overtook.
        self.shown = self.dropped = self._received = 0
        #: When the latest frames were sent, in seconds.
        self.frame_times: deque[float] = deque(maxlen=64)
        #: Until then, whatever can wait should leave the CPU to the show.
        self.strained_until = 0.0
        self._changed = threading.Condition()
        self._pictures: deque[NDArray[np.uint8]] = deque()
        self._arrivals_ns: deque[int] = deque(maxlen=64)
        self._calls: deque[_Call] = deque()
        self._redraw = False
        self.ended: BaseException | None = None
        self._thread = threading.Thread(target=self._run, name="icepixel-engine", daemon=True)
        self._thread.start()

    def put(self, picture: NDArray[np.uint8], *, overtake: bool) -> None:
        """Hand over a picture. If one is still waiting, either overtake it or wait for it to go."""
        with self._changed:
            self._changed.wait_for(lambda: overtake or not self._pictures or self.ended)
            self._check_running()
            self._pictures.append(picture)
            self._received += 1
            arrivals = self._arrivals_ns
            arrivals.append(time.monotonic_ns())
            # Pictures that only bunch up are all shown, since the wires will catch up. Otherwise the newest wins.
            keeps_up = arrivals[-1] - arrivals[0] > 0.95 * (len(arrivals) - 1) * self.frame_steps * STEP_NS
            while len(self._pictures) > (_MAX_BUNCHED if keeps_up else 1):
                self._pictures.popleft()
                self.dropped += 1
            self._changed.notify_all()

    def call(self, work: Callable[[], T]) -> T:
        """Run `work` in the engine's thread, after the pictures that are waiting."""
        future: Future[T] = Future()
        with self._changed:
            self._check_running()
            self._calls.append(_Call(work, future, self._received))
            self._changed.notify_all()
        return future.result()

    def stop(self) -> None:
        with self._changed:
            self.ended = self.ended or Error("This installation has been closed. Load it again.")
            self._changed.notify_all()
        self._thread.join()

    # The rest runs in the engine's thread.

    def flush(self) -> None:
        self.pipeline.end_blend()
        self.mend(wait_for_heals=True)
        while self._owes_frame():
            self._frame()
        self.fleet.flush()

    def replan(self, plan: Plan) -> None:
        """Go on with a plan that has the same boards and plain strips, and perhaps more strips at its end."""
        old, pipeline = self.pipeline, Pipeline(plan)
        pipeline.limiter.take_over(old.limiter)
        pipeline.set_colour(old.colour)
        pipeline.push(fitted(old.canvas, plan.channels), self.fleet.now_ns())
        self.pipeline, self.fleet.plan = pipeline, plan
        self.rebind()

    def rebind(self) -> None:
        self.fleet.rebind()
        self.pipeline.place(self.fleet.locator.placements)
        self._redraw = self.shown > 0

    def mend(self, *, wait_for_heals: bool = False) -> None:
        if self.fleet.mend(wait_for_heals=wait_for_heals):
            self.pipeline.place(self.fleet.locator.placements)

    @property
    def frame_steps(self) -> int:
        colour = self.pipeline.colour
        return max(self.fleet.frame_steps, _SHORTEST_FRAME_STEPS if colour.dither or colour.interpolate else 1)

    def _check_running(self) -> None:
        if self.ended is not None:
            raise self.ended

    def _run(self) -> None:
        try:
            while self.ended is None:
                self._turn()
        except BaseException as error:  # a bug: it is raised again in whoever calls next
            self.ended = error
        with self._changed:
            for call in self._calls:
                call.future.set_exception(self.ended)
            self._changed.notify_all()

    def _turn(self) -> None:
        self.mend()
        restless = self._owes_frame() or (self.shown > 0 and self.pipeline.dither_bits(self.frame_steps * STEP_NS) > 0)
        with self._changed:
            self._changed.wait_for(lambda: restless or self._pictures or self._calls or self.ended, _IDLE_S)
            picture = self._pictures.popleft() if self._pictures else None
            # Behind the pictures that came before them, but not for ever behind later ones.
            calls = [call for call in self._calls if call.after <= self.shown + self.dropped + (picture is not None)]
            self._changed.notify_all()
        if (colour := self.colour) != self.pipeline.colour:
            self.pipeline.set_colour(colour)
            self._redraw = self.shown > 0
        if picture is not None:
            self.pipeline.push(fitted(picture, self.fleet.plan.channels), self.fleet.now_ns())
            self._redraw = True
            self.shown += 1
        if picture is not None or restless:
            self._frame()
        elif not calls and self.ended is None:
            self.fleet.idle()
        for work, future, _ in calls:
            try:
                future.set_result(work())
            except Error as error:
                future.set_exception(error)
            self._calls.popleft()

    def _owes_frame(self) -> bool:
        stale = self.shown > 0 and any(member.stale for member in self.fleet.ready)
        return self._redraw or self.pipeline.unfinished or stale

    def _frame(self) -> None:
        fleet, pipeline, steps = self.fleet, self.pipeline, self.frame_steps
        members = fleet.ready
        # A board that has been mended catches up by itself, unless it takes a share of the power.
        if not (self._redraw or pipeline.unfinished or pipeline.dither_bits(steps * STEP_NS) or fleet.plan.supplies):
            members = [member for member in members if member.stale]
        elif self._redraw:
            for member in fleet.members.values():
                member.skipped += member not in members
        self._redraw = False
        while fleet.casualties:
            pipeline.limiter.doubt(pipeline.on_board(fleet.casualties.pop()))

        began, began_s = time.process_time_ns(), time.monotonic()
        held = [name for name, member in fleet.members.items() if member not in members]
        pictures = pipeline.render(fleet.now_ns(), steps * STEP_NS, held)
        fleet.draw(members, pictures, steps)
        self.frame_times.append(now := time.monotonic())
        if fleet.is_real_time and now - began_s > max(_NO_STRAIN_S, steps * STEP_NS / 1e9):
            self.strained_until = now + _STRAIN_S
        # The boards' threads take turns at the interpreter, so the CPU time of all delays the last of them.
        fleet.pace(_MARGIN_NS + (time.process_time_ns() - began if fleet.is_real_time else 0))


def fitted(picture: NDArray[np.uint8], channels: int) -> NDArray[np.uint8]:
    """A picture from before a strip was added leaves that strip dark."""
    return picture[:channels] if len(picture) >= channels else np.pad(picture, (0, channels - len(picture)))
