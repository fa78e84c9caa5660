"""The source that plays the schedule, and what is asked for by hand."""

import math
import threading
from typing import NamedTuple

import numpy as np

from ...inputs.hints import Hints
from ...plan.plan import Plan
from ...plan.refitting import renamed_playlists
from ..players.player import Canvas
from ..source import NO_CLAIM, Claim, OnAir, Picture, Rank, Source, Step
from .clock import Clock, Reading
from .library import Library, missing_files
from .reel import Reel
from .schedule import Schedule

#: It looks this often at the clock and the folder, which may both change without a word.
_LOOK_EVERY_S = 0.5
#: How long a clock that was never set is waited for. A network brings the time well within that.
_CLOCK_WAIT_S = 120


class Playing(NamedTuple):
    """What is due, whether or not another source wins over it."""

    show: str
    #: "schedule", "request", or "clock" for what plays while the clock has never been set.
    reason: str
    #: When it began, in monotonic time, and what shuffles it.
    began: float
    seed: int = 0
    brightness: float = 1
    #: The schedule's entry, from 1.
    entry: int | None = None
    #: While it is on the LEDs, its file and the position in that.
    file: str | None = None
    seconds: float | None = None


class Player(Source):
    """One thread at a time calls `step`, and any may call `request`."""

    name = "player"

    def __init__(self, plan: Plan, library: Library, clock: Clock, now: float) -> None:
        super().__init__()
        self._library, self._clock, self._started = library, clock, now
        self.hints = Hints("player")
        self.playing: Playing | None = None
        self._request_lock = threading.Lock()
        self._request: Playing | None = None
        self._plan, self._schedule = plan, Schedule(plan)
        self._reel: Reel | None = None
        self._picture: Picture | None = None
        #: What the hint on missing files was made from.
        self._checked: object = None
        self._take_plan(plan, now)

    def request(self, show: str | None, now: float) -> None:
        """Play a playlist or a file, until this is called with None or the next window starts."""
        with self._request_lock:
            self._request = None if show is None else Playing(show, "request", now, seed=round(now * 1000))
        self.wakeup.set()

    def step(self, now: float, on_air: OnAir) -> Step:
        plan, is_showing = on_air.plan, on_air.winner == self.name
        if plan is not self._plan:
            self._take_plan(plan, now)
        playing, due = self._due(plan, now)
        self._report_missing_files(plan, playing, now)
        if playing is None or not is_showing:
            self.close()
            self.playing = playing
        if playing is not None:
            claim = Claim(Rank.REQUEST if playing.reason == "request" else Rank.SCHEDULE, "player")
            return self._play(playing, claim, now, due, on_air) if is_showing else Step(claim, due=due)
        # Also what was stopped goes dark, before the LEDs are left to others.
        black = self._new_picture(np.zeros(plan.channels, np.uint8), on_air) if is_showing else None
        if plan.schedule or black is not None:
            return Step(Claim(Rank.SCHEDULE), black, due if plan.schedule else now)
        return Step(NO_CLAIM)

    def close(self) -> None:
        if self._reel is not None:
            self._reel.close()
        self._reel = None
        self.hints.drop("file")

    def _take_plan(self, plan: Plan, now: float) -> None:
        """A playlist that was asked for goes on under its new name, and ends when it is removed."""
        with self._request_lock:
            if self._request and self._request.show in self._plan.playlists.keys() - plan.playlists.keys():
                name = renamed_playlists(self._plan.data, plan.data).get(self._request.show)
                self._request = self._request._replace(show=name) if name else None
        self._plan, self._schedule = plan, Schedule(plan)
        self.hints.set("sun", self._schedule.warning(self._clock.read(now).time), now)

    def _due(self, plan: Plan, now: float) -> tuple[Playing | None, float]:
        """What should play, and when to ask again."""
        scheduled, due = self._scheduled(plan, now)
        with self._request_lock:
            if self._request and scheduled and scheduled.reason == "schedule" and scheduled.began > self._request.began:
                self._request = None
            return self._request or scheduled, min(due, now + _LOOK_EVERY_S)

    def _scheduled(self, plan: Plan, now: float) -> tuple[Playing | None, float]:
        if not plan.schedule:
            self.hints.drop("clock")
            return None, math.inf
        reading, stand_in = self._clock.read(now), _without_a_clock(plan, self._started + _CLOCK_WAIT_S)
        self.hints.set("clock", _clock_hint(reading, stand_in.show), now)
        if reading.was_never_set:
            return stand_in if now >= stand_in.began else None, math.inf
        lead, window = reading.time - now, self._schedule.at(reading.time)
        due = self._schedule.next_change(reading.time) - lead
        if window is None:
            return None, due
        return Playing(
            window.show, "schedule", window.start - lead, window.start, window.brightness, window.number
        ), due

    def _play(self, playing: Playing, claim: Claim, now: float, due: float, on_air: OnAir) -> Step:
        if self._reel is None or (self._reel.show, self._reel.seed) != (playing.show, playing.seed):
            self.close()
            self._reel = Reel(playing.show, playing.seed)
        frame = self._reel.frame(on_air.plan, self._library.catalogue, now - playing.began)
        self.playing = playing._replace(file=frame.file, seconds=frame.seconds)
        if frame.problem and not self._library.catalogue.problem_of(frame.file):
            self.hints.add("file", frame.problem, now)
        canvas = frame.canvas
        if playing.brightness < 1:
            canvas = np.rint(canvas * np.float32(playing.brightness)).astype(np.uint8)
        return Step(claim, self._new_picture(canvas, on_air), min(due, now + frame.left_s))

    def _new_picture(self, canvas: Canvas, on_air: OnAir) -> Picture | None:
        """None if the LEDs have it already."""
        if self._picture and on_air.picture is self._picture and np.array_equal(canvas, self._picture.canvas):
            return None
        self._picture = Picture(canvas.copy())
        return self._picture

    def _report_missing_files(self, plan: Plan, playing: Playing | None, now: float) -> None:
        """All that the schedule has, so that they are known before their time comes."""
        catalogue, show = self._library.catalogue, playing.show if playing else None
        if (plan, catalogue, show) != self._checked:
            self._checked = plan, catalogue, show
            self.hints.drop("file")  # it may have been mended
            shows = {entry.show for entry in plan.schedule} | ({show} if show else set())
            self.hints.set("files", missing_files(plan, catalogue, shows), now)


def _without_a_clock(plan: Plan, began: float) -> Playing:
    """The first entry that is not for special days, which come first in a schedule."""
    number, entry = min(enumerate(plan.schedule, 1), key=lambda each: (bool(each[1].dates), bool(each[1].days)))
    return Playing(entry.show, "clock", began, 0, entry.brightness, number)


def _clock_hint(reading: Reading, show: str) -> str | None:
    cure = "Connect this computer to a network with a time service, or set the time on the page."
    if reading.was_never_set:
        return f"The clock has never been set. After two minutes, {show!r} plays day and night. {cure}"
    return (
        None if reading.is_trusted else f"The clock is not known to be right. The schedule follows it as it is. {cure}"
    )
