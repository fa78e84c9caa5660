"""Where the sources and the settings meet. Only the mixer gives the engine pictures, colours and plans."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

from ..installation.engine import Engine
from ..plan.plan import Plan
from .players.player import Canvas
from .scene import Blink, Scene, compose, is_lit_at, light_unnamed_strip
from .settings import Settings, asks_for_less
from .source import OnAir, Step
from .switcher import Switcher
from .trial import Trial


class Mixer:
    """Any thread may call any method. Each changes one thing, and `_mix` then brings the engine up to date.

    It has no thread of its own: a frame reaches the engine in the thread that brought it. `lock` is also the
    receivers' lock, so nobody may wait for the disk while holding it. A new plan does wait for the engine,
    which takes a frame's time, or up to half a second while no board keeps up.
    """

    def __init__(
        self,
        engine: Engine,
        wake_sources: Callable[[], None],
        layout_version: int = 0,
        record: Callable[[Canvas, float], None] = lambda canvas, now: None,
    ) -> None:
        """`record` is given each frame of the input that wins."""
        self._engine, self._wake_sources, self._record = engine, wake_sources, record
        self.lock = threading.RLock()
        #: Others only read these three.
        self.settings = Settings(engine.plan)
        self.switcher = Switcher()
        #: Goes up with each plan that comes into force.
        self.layout_version = layout_version
        self._blink: Blink | None = None
        #: What the engine was given last. None until the first picture: the LEDs may still show an earlier run's.
        self._scene: Scene | None = None

    def on_air(self) -> OnAir:
        with self.lock:
            settings, switcher = self.settings, self.switcher
            return OnAir(
                settings.file, switcher.winner, switcher.picture, switcher.last_frame_at, settings.page.pattern
            )

    def take(self, source: str, step: Step, now: float) -> None:
        with self.lock:
            self._mix(self.settings, now, {source: step})
            if step.picture is not None and step.picture.input and step.picture is self.switcher.picture:
                self._record(step.picture.canvas, now)

    def tick(self, now: float) -> None:
        """Inputs time out, leases end, and strips blink."""
        with self.lock:
            self._mix(self.settings, now)

    def apply_plan(self, plan: Plan, trial: Trial | None, steps: Mapping[str, Step], now: float) -> None:
        """Take an edited file, together with the trial and the sources' pictures that are laid out for it."""
        with self.lock:
            self._mix(self.settings.with_file(plan).with_trial(trial), now, steps)

    def set_trial(self, trial: Trial | None, now: float) -> None:
        with self.lock:
            self._mix(self.settings.with_trial(trial), now)

    def set_correction(self, input_name: str, changes: Mapping[str, Any], now: float) -> None:
        with self.lock:
            self._mix(self.settings.with_correction(input_name, changes), now)

    def set_pattern(self, pattern: str | None, now: float) -> None:
        with self.lock:
            self._mix(self.settings.with_page(pattern=pattern), now)

    def set_blackout(self, on: bool, now: float) -> None:
        with self.lock:
            self._mix(self.settings.with_page(blackout=on), now)

    def set_brightness(self, brightness: float, now: float) -> None:
        with self.lock:
            self._mix(self.settings.with_page(brightness=brightness), now)

    def blink(self, blink: Blink, now: float) -> None:
        """In place of the strip that blinks, if one does."""
        with self.lock:
            self._blink = blink
            self._mix(self.settings, now)

    def _mix(self, settings: Settings, now: float, steps: Mapping[str, Step] = {}) -> None:
        switcher, before, winner_before = self.switcher, self.settings, self.switcher.winner
        switcher.take(steps, now, settings.file.inputs.timeout_s)
        if self._blink is not None and now >= self._blink.ends:
            self._blink = None
        if settings.trial is not None and now >= settings.trial.ends:
            settings = settings.with_trial(None)

        scene = self._scene_at(settings, now)
        settings = settings.with_input_showing(scene.picture.input if scene.picture else None)
        if self._scene is None:
            # An earlier run's picture is not known, so the only way to dim it is black.
            needs_drawing = asks_for_less(before, settings) or scene != Scene(scene.plan)
        else:
            needs_drawing = scene != self._scene
        self._update_engine(settings, scene if needs_drawing else None)

        if (settings.file, settings.page, switcher.winner) != (before.file, before.page, winner_before):
            self._wake_sources()

    def _scene_at(self, settings: Settings, now: float) -> Scene:
        in_force, trial = settings.in_force, settings.trial
        picture = None if in_force.blackout or trial else self.switcher.overlay or self.switcher.picture
        something_blinks = self._blink is not None or (trial is not None and trial.request.led is not None)
        return Scene(
            plan=in_force.plan,
            picture=picture,
            level=self.switcher.level_of(picture) if picture else 1,
            trial=trial.request if trial else None,
            blink=self._blink,
            is_lit=something_blinks and is_lit_at(now),
        )

    def _update_engine(self, settings: Settings, scene: Scene | None) -> None:
        """Without a scene, the picture stays as it is."""
        old, new, canvas = self.settings.in_force, settings.in_force, None
        if scene is not None:
            if self._scene is not None and self._scene.blink is not scene.blink:
                light_unnamed_strip(self._scene, is_lit=False)
            light_unnamed_strip(scene, scene.is_lit)
            canvas = compose(scene)

        if new.plan is not old.plan:
            self._engine.apply_plan(new.plan, canvas, new.colour)
        elif canvas is not None:
            self._engine.show(canvas, new.colour, overtake=True)
        elif new is not old and new.colour != old.colour:
            self._engine.set_colour(new.colour)

        self.settings, self._scene = settings, scene or self._scene
        if new.plan is not old.plan:
            self.layout_version += 1
