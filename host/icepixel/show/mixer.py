"""Decides what the installation shows: which input, what happens when all stop, and overrides from the page."""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any, Protocol

import numpy as np

from ..inputs.receiver import Receiver
from ..installation.engine import Engine
from ..render.pipeline import fitted
from .patterns import TEST_PATTERNS, from_rgb
from .players.idle import check_idle_file, loop_idle_file
from .players.player import Canvas

#: Turns a strip on or off, on the canvas or by itself. None ends the blinking.
Blinker = Callable[[Canvas, bool | None], None]

_BLINKS_PER_SECOND = 2

_log = logging.getLogger("icepixel")


class Master(Protocol):
    """Something that has a say over the inputs, and draws between them in place of `when_idle`."""

    @property
    def is_in_charge(self) -> bool: ...
    @property
    def is_on(self) -> bool: ...
    def outranks(self, receiver: Receiver) -> bool: ...
    def level_of(self, receiver: Receiver) -> float: ...


class Mixer:
    """The input with the highest `priority` wins. Among equals, the one that is showing stays until it stops.

    Whoever calls a method or sets an override holds `lock`.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.lock = threading.RLock()
        self.active: Receiver | None = None
        #: Frames by input: all that came, and those that lost to another input.
        self.frames_in: Counter[str] = Counter()
        self.frames_outranked: Counter[str] = Counter()
        #: When a frame last came, shown or not.
        self.offered_at = -math.inf
        self.master: Master | None = None
        self.pattern: str | None = None
        self.blackout = False
        self._blink: tuple[Blinker, float] | None = None
        self._picture: Canvas = np.zeros(engine.plan.channels, np.uint8)
        self._colours: dict[Receiver | None, dict[str, Any]] = {}
        self._colour_of: Receiver | None = None
        self._heard = 0.0
        self._fading_since: float | None = None
        self._player: threading.Thread | None = None
        self._stop_playing = threading.Event()
        self._settings = self._engine.plan.inputs
        check_idle_file(self._engine.plan)

    @property
    def state(self) -> str:
        """The active input's name, "wled" for its light, "file", or "idle"."""
        if self.active is None and self.master and self.master.is_on:
            return "wled"
        return self.active.name if self.active else "file" if self._player and self._player.is_alive() else "idle"

    @property
    def shows_an_input(self) -> bool:
        """Whether the picture is an input's, even one that has stopped."""
        return self._colour_of is not None

    @property
    def _when_idle(self) -> str:
        return "hold" if self.master and self.master.is_in_charge else self._settings.when_idle

    def apply_plan(self, receivers: Collection[Receiver]) -> None:
        """Follow the installation's plan, under which only those inputs are left."""
        self._settings = self._engine.plan.inputs
        self._stop_playing.set()
        if self.active not in receivers:
            self.active = None
        if self.active is None and self._when_idle == "play":
            self._start_playing()

    def offer(self, receiver: Receiver, canvas: bytearray, now: float) -> None:
        self.frames_in[receiver.name] += 1
        self.offered_at, active = now, self.active
        if active is not receiver:
            if self._is_overridden(receiver) or (
                active
                and now - self._heard < self._settings.timeout_s
                and active.settings.priority >= receiver.settings.priority
            ):
                self.frames_outranked[receiver.name] += 1
                return
            _log.info("showing %s", receiver.name)
            self._stop_playing.set()
            self.active, self._fading_since = receiver, None
            self._use_colour_of(receiver)
        self._heard, self._picture = now, np.frombuffer(canvas, np.uint8).copy()
        if self.pattern is None:
            self.refresh(now)

    def show_between_inputs(self, picture: Canvas, now: float) -> None:
        """For the master."""
        if self.active is None:
            self._stop_playing.set()
            if self.shows_an_input:
                self._use_colour_of(None)
            self._picture, self._fading_since = picture, None
            self.refresh(now)

    def release(self, receiver: Receiver, now: float) -> None:
        """The input has stopped."""
        if self.active is receiver:
            _log.info("%s has stopped", receiver.name)
            self.active = None
            if self._when_idle == "fade":
                self._fading_since = now
            elif self._when_idle == "play":
                self._use_colour_of(None)
                self._start_playing()

    def set_colour(self, receiver: Receiver, changes: dict[str, Any]) -> None:
        """Colour settings that apply while the picture is that input's."""
        self._colours.setdefault(receiver, {}).update(changes)
        if receiver is self._colour_of:
            self._use_colour_of(receiver)

    def blink(self, blinker: Blinker, seconds: float) -> None:
        self._end_blink()
        self._blink = blinker, time.monotonic() + seconds

    def tick(self, now: float) -> None:
        if (active := self.active) is not None:
            has_stopped = now - self._heard >= (active.timeout_s or self._settings.timeout_s)
            if has_stopped or self._is_overridden(active):
                self.release(active, now)
        if self.pattern is not None or self._fading_since is not None or (self._blink and now - self._heard > 0.1):
            self.refresh(now)

    def refresh(self, now: float) -> None:
        """Show the picture with the overrides as they are now."""
        canvas = fitted(self._picture, self._engine.plan.channels).copy()
        if self.master and self._colour_of and (level := self.master.level_of(self._colour_of)) < 1:
            canvas[:] = np.rint(canvas * np.float32(level))
        if self._fading_since is not None:
            left = 1 - (now - self._fading_since) / self._settings.fade_s if self._settings.fade_s else 0
            canvas[:] = canvas * np.float32(max(0, left))
            if left <= 0:
                self._picture, self._fading_since = canvas.copy(), None
        if self.pattern is not None:
            for number, area in enumerate(self._engine.plan.areas):
                rgb = TEST_PATTERNS[self.pattern](len(area.positions), number, now) if len(area.positions) else None
                canvas[area.start : area.stop] = 0 if rgb is None else from_rgb(rgb, area.columns).ravel()
        if self.blackout:
            canvas[:] = 0
        if self._blink is not None and now >= self._blink[1]:
            self._end_blink()
        if self._blink is not None:
            self._blink[0](canvas, int(2 * _BLINKS_PER_SECOND * now) % 2 == 0)
        self._engine.show(canvas, overtake=True)

    def close(self) -> None:
        self._stop_playing.set()
        if self._player is not None:
            self._player.join()

    def _is_overridden(self, receiver: Receiver) -> bool:
        return self.master is not None and self.master.outranks(receiver)

    def _use_colour_of(self, receiver: Receiver | None) -> None:
        self._colour_of = receiver
        if keys := {key for changes in self._colours.values() for key in changes}:
            changes = self._engine.plan.colour.model_dump(include=keys) | self._colours.get(receiver, {})
            self._engine.set_colour(self._engine.colour.model_copy(update=changes))

    def _end_blink(self) -> None:
        if self._blink is not None:
            self._blink[0](self._picture, None)
            self._blink = None

    def _start_playing(self) -> None:
        self._stop_playing = threading.Event()
        self._player = threading.Thread(target=self._play, args=[self._stop_playing], name="icepixel-file", daemon=True)
        self._player.start()

    def _play(self, stop: threading.Event) -> None:
        def show(canvas: Canvas) -> None:
            with self.lock:
                if not stop.is_set():
                    self.frames_in["file"] += 1
                    self._picture = canvas.copy()
                    self.refresh(time.monotonic())

        loop_idle_file(self._engine.plan, show, stop)
