"""`when_idle = "fade"`: the last picture fades out."""

import numpy as np

from .source import NO_CLAIM, Claim, OnAir, Picture, Rank, Source, Step

_FRAME_S = 0.025
_CLAIM = Claim(Rank.IDLE)


class Fade(Source):
    name = "fade"

    def __init__(self) -> None:
        super().__init__()
        #: The picture that is fading, and since when.
        self._start: tuple[Picture, float] | None = None
        self._last: Picture | None = None

    def step(self, now: float, on_air: OnAir) -> Step:
        inputs, held = on_air.plan.inputs, on_air.picture
        if inputs.when_idle != "fade":
            self._start = None
            return Step(NO_CLAIM)
        if on_air.winner != self.name or held is None or not held.canvas.any():
            self._start = None
            return Step(_CLAIM)
        if self._start is None or held is not self._last:
            self._start = held, now

        first, began = self._start
        left = max(0, 1 - (now - began) / inputs.fade_s) if inputs.fade_s else 0
        self._last = Picture((first.canvas * np.float32(left)).astype(np.uint8), first.input)
        return Step(_CLAIM, self._last, now + _FRAME_S)
