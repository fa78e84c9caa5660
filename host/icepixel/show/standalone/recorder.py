"""Records the input that is showing. The show only hands over its frames, and another thread waits for the disk."""

import logging
import math
import threading
from collections import deque
from typing import NamedTuple

from icepixel_common.sandbox import cure

from ...errors import BadValue, Error
from ...plan.plan import Plan
from ..players.player import Canvas
from .take import Take

_WRITE_EVERY_S = 0.1
#: Of frames that wait for the disk. Further ones are left out, and the one before them lasts longer.
_MAX_WAITING_BYTES = 128 * 2**20
#: It ends by itself once its input has been silent for the first, or after the second.
_SILENCE_S, _LONGEST_S = 600, 24 * 3600

_log = logging.getLogger("icepixel")


class Recording(NamedTuple):
    name: str
    seconds: float = 0
    is_running: bool = True
    #: Why it has ended early, or has gaps.
    problem: str | None = None


class Recorder:
    """Any thread may call its methods."""

    def __init__(self) -> None:
        self.wakeup = threading.Event()
        #: The present one, or the last.
        self.recording: Recording | None = None
        #: Held while writing. `offer` never asks for it.
        self._lock = threading.Lock()
        self._take: Take | None = None
        self._waiting: deque[tuple[Canvas, float]] = deque()
        self._heard_at = math.inf
        #: What has happened to it that its owner should know.
        self._flaw: str | None = None

    def start(self, plan: Plan, name: str, step_ms: int) -> None:
        with self._lock:
            if self.recording is not None and self.recording.is_running:
                raise BadValue(f"{self.recording.name!r} is being recorded. End that first.")
            self._waiting.clear()
            self._heard_at, self._flaw = math.inf, None
            try:
                self._take = Take(plan, name, step_ms)
            except OSError as error:
                advice = cure(plan.shows_folder, error, "Check the folder's rights.")
                raise Error(f"Cannot record to {plan.shows_folder}: {error.strerror}. {advice}") from error
            self.recording = Recording(name)
        self.wakeup.set()

    def offer(self, canvas: Canvas, now: float) -> None:
        """Nobody changes the canvas afterwards."""
        if (take := self._take) is None:
            return
        if len(canvas) > take.channels:
            self._flaw = "LEDs were added during the recording, and are not in it."
        if len(self._waiting) * len(canvas) > _MAX_WAITING_BYTES:
            self._flaw = "The disk was too slow, so some frames last longer than they did."
        else:
            self._waiting.append((canvas, now))

    def step(self, now: float) -> float:
        self._write(now, is_last=False)
        return math.inf if self._take is None else now + _WRITE_EVERY_S

    def stop(self) -> None:
        self._write(-math.inf, is_last=True)

    def close(self) -> None:
        """For the server's end, which nobody has meant as the show's."""
        self._write(-math.inf, is_last=True, is_whole=False)

    def _write(self, now: float, *, is_last: bool, is_whole: bool = True) -> None:
        with self._lock:
            if (take := self._take) is None or self.recording is None:
                return
            problem = self._flaw
            try:
                for _ in range(len(self._waiting)):
                    canvas, self._heard_at = self._waiting.popleft()
                    take.add(canvas, self._heard_at)
                if is_last or now - self._heard_at > _SILENCE_S or take.seconds > _LONGEST_S:
                    self._take = None
                    take.finish(is_whole=is_whole)
                elif not self._waiting:
                    take.hold_until(now - 1)  # a frame of the last second may still be on its way here
            except (Error, OSError) as error:
                self._take = None
                take.abandon()
                problem = f"The recording has ended early, and what there is of it is in {take.path.name!r}. {error}"
            if self._take is None and not take.seconds:
                problem = "No input has sent a frame, so nothing was recorded."
            if problem and problem != self.recording.problem:
                _log.warning("%s", problem)
            self.recording = Recording(self.recording.name, round(take.seconds, 3), self._take is not None, problem)
