"""What was wanted at each moment of a run, and what the server could know then."""

import math
import time
from bisect import bisect_right
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from tests.support.rigs import MS
from tests.world.oracle.shares import Shares
from tests.world.oracle.wanted import wants_of
from tests.world.state import State

_CALM_NS, _LONG_CALM_NS = 50 * MS, 250 * MS


@dataclass
class Chapter:
    """A time in which the user changed nothing."""

    state: State
    wants: list
    shares: Shares
    #: By supply, the least factor by which its strips may be dimmed. It is 1 where the whole fits.
    least_scales: dict
    began: int = field(default_factory=time.monotonic_ns)
    #: When the server had been told of it.
    told: float = math.inf
    #: Whether all was seen to be as it should, when it began.
    is_rest: bool = False
    is_fading: bool = False
    is_running: bool = True
    #: The strips that have just lost their power, their port or their FPGA.
    shaken: tuple = ()

    @property
    def is_murky(self):
        is_open = self.state.canvas is not None and any(want.levels is None for want in self.wants)
        return self.shaken or is_open or self.state.colour.get("interpolate")

    def fits(self, supply):
        return self.least_scales.get(supply, 1) == 1


class Story:
    def __init__(self, world):
        self.world, self.chapters = world, []
        #: From when to when the status was read, and its supplies.
        self.readings = []
        #: From when to when something was done to a board, which board, and what.
        self.upsets = []
        self._shares = Shares(world)

    def note(self, state, unsure=(), shaken=(), edited=False, fading=False):
        state = state.copy()
        wants, last = wants_of(state, unsure), self.chapters[-1] if self.chapters else None
        if edited:
            self._shares = self._shares.after_edit(last.state, state)
        self._shares = self._shares.after_wanting(state, wants, shaken)
        is_running = last is None or last.is_running
        is_fading = fading or bool(last and last.is_fading)
        chapter = Chapter(state, wants, self._shares, self._shares.least_scales(state, wants), shaken=tuple(shaken))
        chapter.is_running, chapter.is_fading = is_running, is_fading
        self.chapters.append(chapter)

    def note_stop(self, state):
        self.note(state)
        self.chapters[-1].is_running = False

    def note_start(self, state, unsure):
        self._shares = self._shares.after_start(state)
        self.note(state, unsure)
        self.chapters[-1].is_running = True

    def at_rest(self, state):
        """The chapter that begins once all is as it should be."""
        state = state.copy()
        wants = wants_of(state)
        shares = self._shares.after_wanting(state, wants, ()).after_rest(state, wants)
        return Chapter(state, wants, shares, shares.least_scales(state, wants), is_rest=True)

    def calm_needed(self):
        """Since when nothing has been done, and for how long that must last before a rest can be believed."""
        self.note_told()
        rest = max((number for number, chapter in enumerate(self.chapters) if chapter.is_rest), default=-1)
        calms = [
            (chapter.told, _LONG_CALM_NS if chapter.is_murky else _CALM_NS) for chapter in self.chapters[rest + 1 :]
        ]
        return max(calms, key=sum, default=(0, 0))

    def shaken_at(self, strip):
        return max((chapter.began for chapter in self.chapters if strip in chapter.shaken), default=0)

    def note_rest(self, chapter):
        self.note_told()
        chapter.began = chapter.told = time.monotonic_ns()
        self._shares = chapter.shares
        self.chapters.append(chapter)

    def note_told(self):
        now = time.monotonic_ns()
        for chapter in reversed(self.chapters):
            if chapter.told != math.inf:
                break
            chapter.told = now

    @contextmanager
    def upset(self, board, kind):
        began = time.monotonic_ns()
        yield
        self.upsets.append((began, time.monotonic_ns(), board, kind))

    def was_upset(self, board, kinds, at, within_ns):
        own = ((began, ended) for began, ended, whose, kind in self.upsets if whose == board and kind in kinds)
        return any(began - MS <= at <= ended + within_ns for began, ended in own)

    def index_at(self, at):
        return max(0, bisect_right(self.chapters, at, key=lambda chapter: chapter.began) - 1)

    def recent(self, at, lag_ns, is_caught_up=lambda chapter: chapter.is_rest):
        """The numbers of the chapters that may still be in force then, on a server that lags by so much at most."""
        first = last = self.index_at(at)
        while first and not is_caught_up(chapter := self.chapters[first]) and at < chapter.told + lag_ns:
            first -= 1
        return range(first, last + 1)

    def changes_by_strip(self, history):
        """Each change with the levels and gains before it, without those that change nothing."""
        last = {}
        for change in history:
            before = last.get(change.strip)
            last[change.strip] = change
            if not (
                before and np.array_equal(before.levels, change.levels) and np.array_equal(before.gains, change.gains)
            ):
                yield change, before
