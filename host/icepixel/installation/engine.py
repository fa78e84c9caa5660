"""The thread that turns pictures into frames, at the pace of the wires."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from icepixel_gateware.protocol import STEP_NS

from ..errors import Error
from .dither import MAX_RATE_HZ
from .fleet import Fleet
from .pipeline import Pipeline
from .plan import Plan

_MS = 1_000_000
#: How much earlier than strictly needed a frame is sent, for the whims of the host's scheduler.
_MARGIN_NS = 8 * _MS
_SHORTEST_FRAME_STEPS = 1000 * _MS // MAX_RATE_HZ // STEP_NS
_IDLE_S = 0.03

T = TypeVar("T")


class Engine:
    """Holds at most one picture that waits. Whatever else touches the boards goes through `call`."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.pipeline = Pipeline(fleet.plan)
        self.pipeline.place(fleet.placements)
        #: Any thread may replace this. It applies from the next frame on.
        self.colour = fleet.plan.colour
        #: Pictures that went to the boards, and those that a newer one overtook.
        self.shown = self.dropped = 0
        #: When the latest frames were sent, in seconds.
        self.frame_times: deque[float] = deque(maxlen=64)
        self._changed = threading.Condition()
        self._picture: NDArray[np.uint8] | None = None
        self._calls: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._redraw = False
        self._render_ns = 0
        self.ended: BaseException | None = None
        self._thread = threading.Thread(target=self._run, name="icepixel-engine", daemon=True)
        self._thread.start()

    def put(self, picture: NDArray[np.uint8], *, overtake: bool) -> None:
        """Hand over a picture. If one is still waiting, either replace it or wait for it to go."""
        with self._changed:
            self._changed.wait_for(lambda: overtake or self._picture is None or self.ended)
            self._check_running()
            self.dropped += self._picture is not None
            self._picture = picture
            self._changed.notify_all()

    def call(self, work: Callable[[], T]) -> T:
        """Run `work` in the engine's thread, after the picture that is waiting."""
        future: Future[T] = Future()
        with self._changed:
            self._check_running()
            self._calls.append((work, future))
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
        self.pipeline.place(self.fleet.placements)
        self._redraw = self.shown > 0

    def mend(self, *, wait_for_heals: bool = False) -> None:
        if self.fleet.mend(wait_for_heals=wait_for_heals):
            self.pipeline.place(self.fleet.placements)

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
            for _, future in self._calls:
                future.set_exception(self.ended)
            self._changed.notify_all()

    def _turn(self) -> None:
        self.mend()
        restless = self._owes_frame() or (self.shown > 0 and self.pipeline.dither_bits(self.frame_steps * STEP_NS) > 0)
        with self._changed:
            self._changed.wait_for(lambda: restless or self._picture is not None or self._calls or self.ended, _IDLE_S)
            picture, self._picture = self._picture, None
            calls = list(self._calls)
            self._changed.notify_all()
        if (colour := self.colour) != self.pipeline.colour:
            self.pipeline.set_colour(colour)
            self._redraw = self.shown > 0
        if picture is not None:
            began = time.thread_time_ns()
            self.pipeline.push(fitted(picture, self.fleet.plan.channels), self.fleet.now_ns())
            self._render_ns = time.thread_time_ns() - began
            self._redraw = True
            self.shown += 1
        if picture is not None or restless:
            self._frame()
        elif not calls and self.ended is None:
            self.fleet.idle()
        for work, future in calls:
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

        began = time.thread_time_ns()
        held = [name for name, member in fleet.members.items() if member not in members]
        pictures = pipeline.render(fleet.now_ns(), steps * STEP_NS, held)
        render_ns = self._render_ns + time.thread_time_ns() - began
        fleet.draw(members, pictures, steps)
        self.frame_times.append(time.monotonic())
        fleet.pace(_MARGIN_NS + render_ns)


def fitted(picture: NDArray[np.uint8], channels: int) -> NDArray[np.uint8]:
    """A picture from before a strip was added leaves that strip dark."""
    return picture[:channels] if len(picture) >= channels else np.pad(picture, (0, channels - len(picture)))
