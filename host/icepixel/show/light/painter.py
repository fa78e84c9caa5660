"""From a WLED state to pictures."""

import math
from pathlib import Path

import numpy as np

from ...inputs.led_map import from_rgbw
from ...plan.plan import Plan
from ...render.pipeline import fitted
from ..players.loop import Loop
from ..players.player import Canvas
from .effects import EFFECTS
from .state import State

_FRAME_S = 0.025
_USUAL_SPEED = 128


class Painter:
    def __init__(self, offset: int) -> None:
        self._offset = offset
        self._state = State()
        self._loop: Loop | None = None
        self._frozen_at: dict[str, float] = {}
        self._last: Canvas = np.zeros(0, np.uint8)
        #: The picture that is being left, when that began, and for how long.
        self._fade = self._last, 0.0, 0.0

    def paint(self, state: State, plan: Plan, preset: Path | None, now: float) -> tuple[Canvas, float]:
        """The picture, and when it next changes by itself. `preset` is the state's file."""
        if state is not self._state:
            self._state = state
            self._fade = self._last, now, (state.transition if state.tt is None else state.tt) / 10
        if self._loop is None or self._loop.path != preset:
            self.close()
            self._loop = Loop(preset, self._offset, now) if preset else None
        played, due = self._loop.frame(plan, now) if self._loop else (None, math.inf)

        canvas = np.zeros(plan.channels, np.uint8)
        for number, area in enumerate(plan.areas):
            segment = state.segment(area.name)
            if not (state.on and segment.on and len(area.positions)):
                continue
            if played is not None:
                pixels = played[area.start : area.stop]
            else:
                effect = EFFECTS[segment.fx]
                if not segment.frz:
                    self._frozen_at[area.name] = now
                    due = now + _FRAME_S if effect.moves else due
                seconds = self._frozen_at.setdefault(area.name, now) * segment.sx / _USUAL_SPEED
                rgbw = effect.draw(len(area.positions), number, seconds, segment.col)[:: -1 if segment.rev else 1]
                pixels = from_rgbw(rgbw, area.columns, segment.cct).ravel()
            canvas[area.start : area.stop] = np.rint(pixels * (state.bri * segment.bri / 255**2))

        before, began, seconds = self._fade
        if now < began + seconds:
            share = (now - began) / seconds
            canvas = np.rint(fitted(before, len(canvas)) * (1 - share) + canvas * share).astype(np.uint8)
            due = min(due, now + _FRAME_S)
        self._last = canvas
        return canvas, due

    def cut_to(self, state: State) -> None:
        """Something else has been showing, or the strips have moved, so there is nothing to fade from."""
        self._state, self._fade = state, (self._last, 0.0, 0.0)

    def close(self) -> None:
        if self._loop is not None:
            self._loop.close()
        self._loop = None
