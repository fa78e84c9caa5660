"""The thread that turns pictures into frames, at the pace of the wires. It never talks to a board."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from icepixel_boards.cache import Progress
from icepixel_gateware.protocol import STEP_NS

from ..board import Board, Strip
from ..errors import BadValue, Error
from ..fleet.fleet import Fleet
from ..fleet.keeper import Keeper
from ..fleet.locator import Whereabouts, locate
from ..fleet.messages import Binding, Frame, Stock
from ..plan.binding import Sighting
from ..plan.loader import load_plan
from ..plan.plan import Output, Plan
from ..plan.schema import Colour
from ..render.dither import MAX_RATE_HZ
from ..render.pipeline import Pipeline, fitted

if TYPE_CHECKING:
    from .status import SiteStatus

_SHORTEST_FRAME_STEPS = 1_000_000_000 // MAX_RATE_HZ // STEP_NS
_IDLE_S = 0.03
_MAX_BUNCHED = 3
#: Going dark, brightening, a setup and a heal each take one.
_MAX_FLUSH_ROUNDS = 10
_LONGEST_CPU_NS = 50_000_000
#: The host is short of time if making and sending a frame takes longer than playing it, unless that is quick anyway.
_NO_STRAIN_S, _STRAIN_S = 0.02, 0.1

T = TypeVar("T")


class _Call(NamedTuple):
    work: Callable[[], Any]
    future: "Future[Any]"
    #: How many pictures came before it.
    after: int


class Engine:
    """Any thread may call the public methods, replace `colour`, and read the other attributes."""

    def __init__(self, plan: Plan, fleet: Fleet) -> None:
        self.fleet, self.pipeline, self.colour = fleet, Pipeline(plan), plan.colour
        #: Pictures that went to the boards, and those that a newer one overtook.
        self.shown = self.dropped = self._received = 0
        #: When the latest frames were sent, in seconds.
        self.frame_times: deque[float] = deque(maxlen=64)
        #: Until then, whatever can wait should leave the CPU to the show.
        self.strained_until = 0.0
        #: By board, the pictures that came while it was out.
        self.missed: Counter[str] = Counter()
        self.ended: BaseException | None = None
        self._taken = threading.Condition()
        self._pictures: deque[NDArray[np.uint8]] = deque()
        self._arrivals_ns: deque[int] = deque(maxlen=64)
        self._calls: deque[_Call] = deque()
        #: By board, what its last frame was made for; and how many frames were made because that had changed.
        self._sent: dict[str, object] = {}
        self._posted: dict[str, Binding] = {}
        self._corrections = self._cpu_ns = 0
        self._budget_freed = self._closed = False
        self._relocate(plan, None)
        self._thread = threading.Thread(target=self._run, name="icepixel-engine", daemon=True)
        self._thread.start()

    @classmethod
    def open(cls, path: Path, *, missing_ok: bool = False, progress: Progress = lambda step: None) -> Self:
        plan = load_plan(path)
        for warning in plan.warnings:
            logging.getLogger("icepixel").warning("%s", warning)
        with ExitStack() as undo:
            undo.callback((fleet := Fleet(plan, progress)).close)
            fleet.open(missing_ok=missing_ok)
            undo.callback((engine := cls(plan, fleet)).stop)
            engine.flush()  # the setups
            undo.pop_all()
        return engine

    @property
    def plan(self) -> Plan:
        return self.whereabouts.plan

    @property
    def boards(self) -> dict[str, Board]:
        return {name: worker.keeper.board for name, worker in self.fleet.workers.items() if worker.keeper}

    @property
    def is_real_time(self) -> bool:
        return self.fleet.is_real_time

    def last_picture(self) -> tuple[int, NDArray[np.uint8]]:
        """A count of the pictures shown, and the last one."""
        return self.shown, self.pipeline.canvas

    def status(self) -> "SiteStatus":
        from .status import take_status

        return take_status(self)

    def unnamed_strips(self) -> list[Sighting]:
        return list(self.whereabouts.strangers)

    def missing_strips(self) -> list[Output]:
        return list(self.whereabouts.missing)

    def with_strip(self, board: str, port: int, id: int, work: Callable[[Strip], T]) -> T:
        """Have the board's own thread do `work` on a strip, so that a board that hangs does not take the caller too."""

        def task(keeper: Keeper) -> list[T]:
            return [work(strip) for strip in keeper.board.strips if (strip.port, strip.id) == (port, id)]

        workers = [worker for name, worker in self.fleet.workers.items() if name == board]
        for results in self.fleet.ask(task, workers):
            if results:
                return cast(T, results[0])
        raise BadValue(f"Board {board!r} does not answer, or has just lost that strip. Try again.")

    def count_leds(self) -> None:
        self.fleet.ask(Keeper.count_leds)
        self.flush()

    def scan(self) -> None:
        listening = [worker for worker in self.fleet.workers.values() if worker.wiring.listens]
        self.fleet.rewire(self.plan, listen=True)  # which has the others scan
        self.fleet.ask(Keeper.scan, listening)
        self.flush()

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        try:
            self.flush()
        finally:
            self.stop()
            self.fleet.close()

    def set_colour(self, colour: Colour) -> None:
        self.colour = colour

    @property
    def frame_steps(self) -> int:
        colour = self.pipeline.colour
        return max(self.fleet.frame_steps, _SHORTEST_FRAME_STEPS if colour.dither or colour.interpolate else 1)

    def show(self, picture: NDArray[np.uint8], *, overtake: bool) -> None:
        """Hand over a picture. If one is still waiting, either overtake it or wait for it to go."""
        with self._taken:
            self._taken.wait_for(lambda: overtake or not self._pictures or self.ended)
            self._check_running()
            self._pictures.append(picture)
            self._received += 1
            arrivals = self._arrivals_ns
            arrivals.append(time.perf_counter_ns())
            # Pictures that only bunch up are all shown, since the wires will catch up. Otherwise the newest wins.
            keeps_up = arrivals[-1] - arrivals[0] > 0.95 * (len(arrivals) - 1) * self.frame_steps * STEP_NS
            while len(self._pictures) > (_MAX_BUNCHED if keeps_up else 1):
                self._pictures.popleft()
                self.dropped += 1
        self.fleet.news.set()

    def flush(self) -> None:
        """Return once the boards that are there show the last picture, and their status is known."""
        corrections, _ = self._call(self._finish)
        workers = list(self.fleet.workers.values())
        for _ in range(_MAX_FLUSH_ROUNDS):
            settled = self.fleet.ask(Keeper.settle, workers)
            before, (corrections, held_back) = corrections, self._call(self._finish)
            workers = [worker for worker in workers if worker.problem is None]
            if not workers or (corrections == before and not held_back and False not in settled):
                return

    def apply_plan(self, plan: Plan, picture: NDArray[np.uint8] | None = None) -> None:
        """Go on with an edited plan, and with a picture that is laid out for it if one is given."""
        self._call(lambda: self._replan(plan))
        if picture is not None:
            self.show(picture, overtake=True)

    def stop(self) -> None:
        with self._taken:
            self.ended = self.ended or Error("This installation has been closed. Load it again.")
            self._taken.notify_all()
        self.fleet.news.set()
        self._thread.join()

    def _call(self, work: Callable[[], T]) -> T:
        """Run `work` in the engine's thread, after the pictures that are waiting."""
        future: Future[T] = Future()
        with self._taken:
            self._check_running()
            self._calls.append(_Call(work, future, self._received))
        self.fleet.news.set()
        return future.result()

    def _check_running(self) -> None:
        if self.ended is not None:
            raise self.ended

    # The rest runs in the engine's thread.

    def _run(self) -> None:
        try:
            while self.ended is None:
                self._turn()
        except BaseException as error:  # a bug: it is raised again in whoever calls next
            self.ended = error
        with self._taken:
            for call in self._calls:
                call.future.set_exception(self.ended)
            self._taken.notify_all()

    def _turn(self) -> None:
        self.fleet.news.clear()
        with self._taken:
            picture = self._pictures.popleft() if self._pictures else None
            self.shown += picture is not None
            # Behind the pictures that came before them, but not for ever behind later ones.
            calls = [call for call in self._calls if call.after <= self.shown + self.dropped]
            self._taken.notify_all()
        if not (self._advance(picture) or calls):
            self.fleet.news.wait(_IDLE_S)
        for work, future, _ in calls:
            future.set_result(work())
            self._calls.popleft()

    def _advance(self, picture: NDArray[np.uint8] | None = None) -> bool:
        """Send a frame if the LEDs should change, and return whether they should."""
        self._take_news()
        pipeline = self.pipeline
        if (colour := self.colour) != pipeline.colour:
            pipeline.set_colour(colour)
        if picture is not None:
            pipeline.push(fitted(picture, self.plan.channels), self.fleet.now_ns())
        # The boards repeat a dithered picture at the pace that it came with.
        pace = (self.frame_steps, self.fleet.repeats_in_step) if colour.dither else None
        due: dict[str, object] = {board: (b.stock, b.roles, colour, pace) for board, b in self._bindings.items()}
        outdated = {board for board in due if due[board] != self._sent.get(board)}
        # Under a power limit, what one board gets depends on all the others.
        if self.plan.supplies and (due != self._sent or self._budget_freed):
            outdated = set(due)
        self._sent, self._budget_freed = due, False
        self._corrections += bool(outdated)
        moving = picture is not None or pipeline.blending
        drawn_on = set(self.fleet.workers) if moving else outdated if self.shown else set()
        for board, binding in self._bindings.items():
            if board not in drawn_on and binding is not self._posted.get(board):
                self.fleet.workers[board].post(Frame(binding))
        self._posted = self._bindings
        if drawn_on:
            self._send_frame(drawn_on, is_new_picture=picture is not None)
        return bool(drawn_on)

    def _take_news(self) -> None:
        self.fleet.raise_crash()
        if self._stocks() != self.whereabouts.stocks:
            self._relocate(self.plan, self.whereabouts)
        latched = np.zeros(len(self.plan.outputs), np.intp)
        for board, worker in self.fleet.workers.items():
            roles = self._bindings[board].roles if board in self._bindings else {}
            while worker.receipts:
                number, strips = worker.receipts.popleft()
                if self.plan.supplies:
                    places = [place for strip in strips if strip in roles for place in roles[strip].places]
                    latched[places] = np.maximum(latched[places], number)
        if latched.any() and self.pipeline.confirm(latched) and self.pipeline.held_back:
            self._budget_freed = True

    def _stocks(self) -> dict[str, Stock]:
        workers = self.fleet.workers.items()
        return {board: stock for board, worker in workers if (stock := worker.stock) and not worker.is_out}

    def _relocate(self, plan: Plan, before: Whereabouts | None) -> None:
        whereabouts = locate(plan, self._stocks(), before)
        self.pipeline.place(whereabouts.placements())
        self.whereabouts, self._bindings = whereabouts, whereabouts.bindings()
        #: The two of the same plan.
        self.view = self.pipeline, whereabouts

    def _send_frame(self, boards: set[str], *, is_new_picture: bool) -> None:
        fleet, steps, began = self.fleet, self.frame_steps, time.monotonic()
        # Rendered while the boards still send the frame before.
        number, pictures, _ = self.pipeline.render(fleet.now_ns(), steps * STEP_NS)
        rendering_s = time.monotonic() - began
        in_step = fleet.await_turn(steps)

        cpu_ns, self._cpu_ns = self._cpu_ns, time.process_time_ns()
        lead_ns = fleet.lead_ns(in_step, min(self._cpu_ns - cpu_ns, _LONGEST_CPU_NS, steps * STEP_NS))
        sweep = all(worker.sweep_is_due for worker in in_step)
        meeting = fleet.rendezvous(in_step) if boards >= self._bindings.keys() else None
        details = number, pictures, steps, lead_ns, sweep, self.pipeline.awaits_receipts, meeting, is_new_picture
        dithering = self.pipeline.dither_bits(steps * STEP_NS), fleet.repeats_in_step
        for board, worker in fleet.workers.items():
            if board in boards and board in self._bindings:
                worker.post(Frame(self._bindings[board], *details, *dithering))
            else:
                self.missed[board] += is_new_picture
                if meeting is not None:
                    meeting.arrive(board)
        self.frame_times.append(now := time.monotonic())
        busy_s = rendering_s + max((worker.sending_s for worker in in_step), default=0)
        if fleet.is_real_time and busy_s > max(_NO_STRAIN_S, steps * STEP_NS / 1e9):
            self.strained_until = now + _STRAIN_S

    def _finish(self) -> tuple[int, bool]:
        self.pipeline.end_blend()
        self._advance()
        return self._corrections, self.pipeline.held_back

    def _replan(self, plan: Plan) -> None:
        self.fleet.rewire(plan)
        self.pipeline = Pipeline.following(self.pipeline, plan)
        self._relocate(plan, self.whereabouts)
