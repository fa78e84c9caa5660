"""All that decides the canvas, as one value. The mixer draws a picture only when it changes."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..plan.plan import Plan
from ..render.pipeline import fitted
from .patterns import TEST_LEVEL
from .players.player import Canvas
from .source import Picture
from .trial import TrialRequest, paint_trial

if TYPE_CHECKING:
    from ..board import Strip

_BLINKS_PER_SECOND = 2


class Blink(NamedTuple):
    #: The name of a strip of the file, or a strip that the file does not have.
    strip: "str | Strip"
    ends: float


def is_lit_at(now: float) -> bool:
    """For whatever blinks."""
    return int(2 * _BLINKS_PER_SECOND * now) % 2 == 0


class Scene(NamedTuple):
    plan: Plan
    #: None is black.
    picture: Picture | None = None
    level: float = 1
    #: It takes the picture's place.
    trial: TrialRequest | None = None
    #: It goes on top of either.
    blink: Blink | None = None
    is_lit: bool = False


def compose(scene: Scene) -> Canvas:
    """A picture that needs no change is passed on without a copy."""
    plan = scene.plan
    if scene.trial is not None:
        canvas = paint_trial(scene.trial, plan, scene.is_lit)
    elif scene.picture is None:
        canvas = np.zeros(plan.channels, np.uint8)
    else:
        canvas = fitted(scene.picture.canvas, plan.channels)
        if scene.level < 1:
            canvas = np.rint(canvas * np.float32(scene.level)).astype(np.uint8)

    if scene.blink is not None and isinstance(scene.blink.strip, str):
        canvas = canvas.copy()
        for output in plan.outputs:  # which may have lost it since
            if output.name == scene.blink.strip:
                pixels = canvas[output.area.start : output.area.stop].reshape(-1, output.area.columns)
                pixels[output.pixels[output.pixels >= 0]] = 2 * TEST_LEVEL if scene.is_lit else 0
    return canvas


def light_unnamed_strip(scene: Scene, is_lit: bool) -> None:
    """If such a strip blinks. It has no place on the canvas, and goes out with the next frame."""
    if scene.blink is not None and not isinstance(scene.blink.strip, str):
        # It is on no supply's budget, so it stays dimmer.
        scene.blink.strip.fill((TEST_LEVEL if is_lit else 0,) * 3)
