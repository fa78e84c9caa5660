"""The network's frames, as steps for the mixer.

Other sources are asked for their steps. A stream's step is made when its frame arrives, in the inputs' thread.
"""

import time
from typing import Any

import numpy as np

from ..inputs.receiver import Receiver
from .mixer import Mixer
from .source import NO_CLAIM, Step, input_step


class Streams:
    """The receivers' `Sink`."""

    def __init__(self, mixer: Mixer) -> None:
        self._mixer, self.lock = mixer, mixer.lock

    def offer(self, receiver: Receiver, canvas: bytearray, now: float) -> None:
        self._mixer.take(receiver.name, input_step(receiver, np.frombuffer(canvas, np.uint8), now), now)

    def release(self, receiver: Receiver, now: float) -> None:
        self._mixer.take(receiver.name, Step(NO_CLAIM), now)

    def set_colour(self, receiver: Receiver, changes: dict[str, Any]) -> None:
        self._mixer.set_correction(receiver.name, changes, time.monotonic())

    def tick(self, now: float) -> None:
        self._mixer.tick(now)
