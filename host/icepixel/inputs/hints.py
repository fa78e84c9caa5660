"""Notices settings that do not match the sender's, and says which key to change."""

import logging
import math
import threading

from ..plan.listeners import DEFAULT_PORTS, Web, parse_address
from ..plan.plan import Plan

#: Evidence counts for this long, and a hint is logged no more often.
_MEMORY_S = 10
#: Every sender gets a whole frame out in this time.
_FRAME_S = 0.25
_TELLING_PAUSES = 2

_log = logging.getLogger("icepixel")


class Hints:
    """One input's advice, for the log and the page: a sentence for each topic. Any thread may use it."""

    def __init__(self, input_name: str) -> None:
        self._input_name = input_name
        self._lock = threading.Lock()
        self._found: dict[str, tuple[str, float]] = {}
        self._logged: dict[str, tuple[str, float]] = {}

    @property
    def sentences(self) -> list[str]:
        with self._lock:
            return [sentence for sentence, _ in self._found.values()]

    def add(self, topic: str, sentence: str, now: float) -> None:
        with self._lock:
            logged, when = self._logged.get(topic, ("", -math.inf))
            if now - when >= _MEMORY_S and (sentence != logged or topic not in self._found):
                self._logged[topic] = sentence, now
                _log.warning("%s: %s", self._input_name, sentence)
            self._found[topic] = sentence, now

    def drop(self, topic: str) -> None:
        with self._lock:
            self._found.pop(topic, None)

    def set(self, topic: str, sentence: str | None, now: float) -> None:
        """None drops it."""
        if sentence is None:
            self.drop(topic)
        else:
            self.add(topic, sentence, now)

    def drop_stale(self, now: float) -> None:
        with self._lock:
            self._found = {topic: found for topic, found in self._found.items() if now - found[1] <= _MEMORY_S}


class Reach:
    """The first and the last channel that packets have carried lately, counted from the canvas's start."""

    def __init__(self) -> None:
        self.first = self.stop = 0
        #: When the packets are worth a look. Never, until more come.
        self.review_at = math.inf
        self._first_until = self._stop_until = self._heard = self._burst_began = -math.inf
        self._pauses_s: list[float] = []

    @property
    def usual_pause_s(self) -> float:
        """For a sender that only repeats a still picture now and then, how long it waits. Otherwise 0."""
        return min(self._pauses_s) if len(self._pauses_s) == _TELLING_PAUSES else 0

    def note(self, start: int, stop: int, now: float) -> None:
        if start <= self.first or now > self._first_until:
            self.first, self._first_until = start, now + _MEMORY_S / 2
        if stop >= self.stop or now > self._stop_until:
            self.stop, self._stop_until = stop, now + _MEMORY_S / 2
        if now - self._burst_began > _FRAME_S:
            pause_s = now - self._heard
            self._pauses_s = [*self._pauses_s, pause_s][-_TELLING_PAUSES:] if pause_s < _MEMORY_S else []
            self._burst_began, self.review_at = now, min(self.review_at, now + _FRAME_S)
        self._heard = now

    def is_shifted(self, channels: int, room: int) -> bool:
        """Whether the data misses one end of the canvas and overshoots the other. `room` includes any padding."""
        if self.first > 0:
            return self.stop > room
        return self.first < 0 and (self.stop <= 0 or (self.stop < channels and self.stop - self.first <= room))

    def other_pixel_size(self, plan: Plan) -> int | None:
        """3 or 4, if a frame has exactly that many channels for each pixel and the canvas has not."""
        pixels = sum(len(area.positions) for area in plan.areas)
        if self.first or sum(area.stop - area.start for area in plan.areas) != plan.channels:
            return None
        # Art-Net pads to an even length.
        sizes = (size for size in (3, 4) if self.stop in (size * pixels, size * pixels + size * pixels % 2))
        return next(sizes, None) if self.stop not in (plan.channels, plan.channels + plan.channels % 2) else None


def page_hint(plan: Plan, clients: str) -> str | None:
    """For clients that know only HTTP's own port."""
    address = parse_address((plan.web or Web()).listen, DEFAULT_PORTS["web"])
    if not address.is_loopback and address.port == 80:
        return None
    return f'{clients} do not reach {address}. For them, set `listen` = "0.0.0.0:80" in [web].'


def pixel_size_hint(size: int) -> str:
    if size == 3:
        return (
            "The sender seems to send 3 channels a pixel, and not all strips take 3. "
            "Set `white_from_rgb` = true in each [[strip]] that has white, or change the sender."
        )
    return (
        "The sender seems to send 4 channels a pixel, and not all strips take 4. "
        "Set the sender to RGB, or check `chip` and `white_from_rgb` in each [[strip]]."
    )
