"""A running installation with its inputs: all that `icepixel serve` is, short of HTTP."""

import time
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import Error
from ..inputs.fpp import FppReceiver
from ..inputs.hints import Hints
from ..inputs.server import InputServer, needs_reopening
from ..inputs.wled import WledReceiver
from ..installation.engine import Engine
from ..plan.plan import Plan
from .cpu_meter import CpuMeter
from .fade import Fade
from .fall_back import FallBack
from .light.light import Light
from .mixer import Mixer
from .pattern_source import PatternSource
from .players.idle import IdleFile, check_idle_file
from .players.remote import Remote
from .scene import Blink
from .site_file import SiteFile
from .source import NO_CLAIM, Step
from .source_threads import SourceThreads
from .standalone.deck import Deck
from .standalone.player import Player
from .standalone.recorder import Recorder
from .status import describe
from .streams import Streams
from .ticker import Ticker
from .trial import Trial

if TYPE_CHECKING:
    from ..board import Strip

_OVERLOAD_SHOWN_S = 10


class Service:
    """It starts and joins the parts. Any thread may call its methods."""

    def __init__(self, engine: Engine, fall_back: FallBack | None = None) -> None:
        check_idle_file(engine.plan)
        self.engine, self.cpu = engine, CpuMeter()
        #: For the owner, of clients that show no errors themselves.
        self.notices = Hints("web")
        self._sources, recorder = SourceThreads(), Recorder()
        # The layout's version must differ from one start to the next, too.
        self.mixer = Mixer(engine, self._sources.wake, time.time_ns() // 1_000_000, recorder.offer)
        self.file = SiteFile(self.mixer, self._apply_plan, fall_back)
        with ExitStack() as stack:
            self.deck = stack.enter_context(closing(Deck(lambda: self.file.plan, recorder)))
            stack.callback(self._sources.close)
            # The higher ranks come first, or a lower one might show for a moment.
            self._sources.start(self.deck.player, self.mixer)
            self._sources.await_step(Player.name)
            self.inputs = InputServer(engine.plan, Streams(self.mixer))
            stack.callback(lambda: self.inputs.close())  # whichever it is by then
            self._start_sources_of_inputs()
            if self.light is not None:
                self._sources.await_step(Light.name)
            for source in (Fade(), IdleFile(), PatternSource()):
                self._sources.start(source, self.mixer)
                self._sources.await_step(source.name)
            self._file_watcher = stack.enter_context(closing(Ticker("site-file", self.file.step)))
            self.close = stack.pop_all().close

    @property
    def plan(self) -> Plan:
        """The one in force, which may be a trial's."""
        return self.mixer.settings.in_force.plan

    @property
    def layout_version(self) -> int:
        return self.mixer.layout_version

    @property
    def remote(self) -> Remote | None:
        return source if isinstance(source := self._sources.get(Remote.name), Remote) else None

    @property
    def light(self) -> Light | None:
        return source if isinstance(source := self._sources.get(Light.name), Light) else None

    @property
    def failure(self) -> BaseException | None:
        """What has stopped one of its threads, if anything has."""
        tickers = (ticker.failure for ticker in (self._file_watcher, *self.deck.tickers))
        return next(filter(None, (self.inputs.failure, self._sources.failure, *tickers, self.engine.ended)), None)

    @property
    def stuck_for_s(self) -> float:
        """For how long the slowest of its threads has been at one piece of work."""
        since = [self.inputs.ticked_at, self.engine.turned_at, self._file_watcher.busy_since, self._sources.busy_since]
        return time.monotonic() - min(since)

    @property
    def strained_for_s(self) -> float:
        """How much longer the show wants the CPU to itself."""
        return max(0.0, self.engine.strained_until - time.monotonic())

    @property
    def is_overloaded(self) -> bool:
        """Whether this computer has lately dropped frames that the wires could have carried."""
        return time.monotonic() - max(self.inputs.lost_at, self.engine.overloaded_at) < _OVERLOAD_SHOWN_S

    def canvas(self) -> tuple[int, bytes]:
        """A count of the pictures shown, and the last one."""
        count, picture = self.engine.last_picture()
        return count, picture.tobytes()

    def status(self) -> dict[str, Any]:
        return describe(self)

    def layout(self) -> dict[str, Any]:
        # The version first: a page that gets an old one with a new plan asks again.
        version, plan = self.layout_version, self.plan
        corner, size = plan.bounds
        areas = [
            {"name": a.name, "start": a.start, "columns": a.columns, "pixels": len(a.positions)} for a in plan.areas
        ]
        return {"version": version, "corner": corner.tolist(), "size": size.tolist(), "areas": areas}

    def positions(self) -> bytes:
        return self.plan.points[:, :2].astype("<f4").tobytes()

    def depths(self) -> bytes:
        """Empty if all pixels have the same."""
        depths = self.plan.points[:, 2]
        is_flat = not np.fmax.reduce(depths, initial=-np.inf) > np.fmin.reduce(depths, initial=np.inf)
        return b"" if is_flat else depths.astype("<f4").tobytes()

    def set_brightness(self, brightness: float) -> None:
        self.mixer.set_brightness(brightness, time.monotonic())

    def set_blackout(self, on: bool) -> None:
        self.mixer.set_blackout(on, time.monotonic())

    def set_pattern(self, pattern: str | None) -> None:
        self.mixer.set_pattern(pattern, time.monotonic())
        self._sources.await_step(PatternSource.name)

    def play(self, show: str | None) -> None:
        self.deck.play(show)
        for _ in range(2):  # it claims the LEDs, and then draws
            self._sources.await_step(Player.name)

    def blink(self, strip: "str | Strip", seconds: float) -> None:
        now = time.monotonic()
        self.mixer.blink(Blink(strip, now + seconds), now)

    def change_light(self, light: Light, request: object) -> None:
        """Apply a request of WLED's JSON API, or raise `Error`. It may wait for the disk."""
        was_on = light.state.on
        light.change(request, time.monotonic())
        self._sources.await_step(Light.name)
        keys = request.keys() if isinstance(request, dict) else set()
        if light.state.on != was_on or keys & {"on", "ps"} or (light.state.on and "seg" in keys):
            self.play(None)  # whoever has switched last is obeyed
        if isinstance(request, dict) and request.get("live") is False:
            with self.mixer.lock:
                now = time.monotonic()
                light.receiver.end(now)
                for name, receiver in self.inputs.receivers.items():
                    if receiver.settings.priority <= light.receiver.settings.priority:
                        self.mixer.take(name, Step(NO_CLAIM), now)

    def _apply_plan(self, plan: Plan, trial: Trial | None) -> None:
        """Follow an edited file. Only `file` calls it, one edit at a time."""
        before = self.file.plan
        if (plan.inputs.when_idle, plan.inputs.file) != (before.inputs.when_idle, before.inputs.file):
            check_idle_file(plan)
        if needs_reopening(before.inputs, plan.inputs):
            try:
                self._reopen_inputs(plan)
            except Error:
                self._reopen_inputs(before)
                raise
        self.deck.library.scan(plan)
        # In this order, so that streams go on while the sources read their files.
        with self._sources.paused_for(plan, self.mixer) as steps, self.mixer.lock:
            self.inputs.apply_plan(plan)
            self.mixer.apply_plan(plan, trial, steps, time.monotonic())

    def _reopen_inputs(self, plan: Plan) -> None:
        """An input whose own table is unchanged keeps its receiver, and with that its stream, sequence or light."""
        before = self.inputs
        before.close()
        self.inputs = InputServer(plan, Streams(self.mixer), before.receivers)
        with self.mixer.lock:
            self.inputs.refused.update(before.refused)
            self.inputs.lost.update(before.lost)
        self._start_sources_of_inputs()
        for name, receiver in before.receivers.items():
            if self.inputs.receivers.get(name) is not receiver:
                self.mixer.take(name, Step(NO_CLAIM), time.monotonic())

    def _start_sources_of_inputs(self) -> None:
        """The remote and the light each belong to one receiver, and come and go with it."""
        fpp, wled = self.inputs.receivers.get("fpp"), self.inputs.receivers.get("wled")
        if not isinstance(fpp, FppReceiver):
            self._sources.stop(Remote.name)
        elif self.remote is None or self.remote.receiver is not fpp:
            self._sources.start(Remote(fpp), self.mixer)

        if not isinstance(wled, WledReceiver):
            self._sources.stop(Light.name)
            self.mixer.take(Light.name, Step(NO_CLAIM), time.monotonic())
        elif self.light is None or self.light.receiver is not wled:
            self._sources.start(Light(wled, self.deck.library, time.monotonic(), predecessor=self.light), self.mixer)
