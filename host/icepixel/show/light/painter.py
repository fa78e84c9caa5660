"""From a WLED state to pictures."""

import math

import numpy as np

from ...inputs.led_map import from_rgbw
from ...render.pipeline import fitted
from ..players.player import Canvas
from .effects import EFFECTS
from .segments import Group, Segments
from .state import State

_FRAME_S = 0.025
_USUAL_SPEED = 128


class Painter:
    def __init__(self) -> None:
        self._state = State()
        self._frozen_at: dict[str, float] = {}
        self._last: Canvas = np.zeros(0, np.uint8)
        #: The picture that is being left, when that began, and for how long.
        self._fade = self._last, 0.0, 0.0

    def paint(self, state: State, layout: Segments, played: Canvas | None, now: float) -> tuple[Canvas, float]:
        """The picture, and when an effect or a fade next changes it. `played` is the preset's frame."""
        if state is not self._state:
            self._state = state
            self._fade = self._last, now, (state.transition if state.tt is None else state.tt) / 10
        canvas, due = np.zeros(layout.plan.channels, np.uint8), math.inf
        for group in layout.in_file_order:
            segment = state.segment(group.name)
            if not (state.on and segment.on and group.stop > group.start):
                continue
            if played is not None:
                parts = [played[area.start : area.stop] for area, _, _ in group.spans]
            else:
                colours = zip(group.spans, self._colours(state, group, now), strict=True)
                parts = [from_rgbw(rgbw, span.area.columns, segment.cct).ravel() for span, rgbw in colours]
                due = now + _FRAME_S if EFFECTS[segment.fx].moves and not segment.frz else due
            for (area, _, _), pixels in zip(group.spans, parts, strict=True):
                canvas[area.start : area.stop] = np.rint(pixels * (state.bri * segment.bri / 255**2))

        before, began, seconds = self._fade
        if now < began + seconds:
            share = (now - began) / seconds
            canvas = np.rint(fitted(before, len(canvas)) * (1 - share) + canvas * share).astype(np.uint8)
            due = min(due, now + _FRAME_S)
        self._last = canvas
        return canvas, due

    def _colours(self, state: State, group: Group, now: float) -> list[Canvas]:
        """R, G, B and W for each of its strips. An effect runs through them all in turn."""
        segment = state.segment(group.name)
        if segment.shows_leds:
            parts = (
                state.leds[4 * start : 4 * stop].ljust(4 * (stop - start), b"\0") for _, start, stop in group.spans
            )
            return [np.frombuffer(part, np.uint8).reshape(-1, 4) for part in parts]
        if not segment.frz:
            self._frozen_at[group.name] = now
        seconds = self._frozen_at.setdefault(group.name, now) * segment.sx / _USUAL_SPEED
        ends = np.cumsum([stop - start for _, start, stop in group.spans])
        rgbw = EFFECTS[segment.fx].draw(int(ends[-1]), group.id, seconds, segment.col)[:: -1 if segment.rev else 1]
        return np.split(rgbw, ends[:-1])

    def cut_to(self, state: State) -> None:
        """Something else has been showing, or the strips have moved, so there is nothing to fade from."""
        self._state, self._fade = state, (self._last, 0.0, 0.0)
