"""No supply passes its limit, at any latch. The status never gives less than is drawn."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from tests.support.rigs import MS
from tests.support.stage import TOGETHER_NS
from tests.world.oracle import excuses
from tests.world.oracle.failures import POWER, Failure
from tests.world.world import LEDS

#: Frames that were on their way before an edit have latched by then.
_LAG_NS = 600 * MS
_SCAN_NS = 1000 * MS


def _counted(chapter, supply):
    """By strip and LED: whether its light counts on that supply, and its idle current."""
    world = chapter.state.world
    lit, idle_ma = np.zeros((len(world.strips), LEDS), bool), np.zeros((len(world.strips), LEDS))
    for want in chapter.wants:
        if want.supply == supply and not excuses.is_beyond_the_limit(chapter, want):
            lit[want.strip, want.leds] = True
            idle_ma[want.strip, want.leds] = world.strips[want.strip].chip.currents.idle * excuses.is_idle_counted(
                chapter, want
            )
    return lit, idle_ma


def counted_ma(chapter, supply, strip, levels, gains):
    lit, idle_ma = _counted(chapter, supply)
    return (chapter.state.world.strips[strip].lit_ma(levels, gains) * lit[strip] + idle_ma[strip]).sum()


class _Supply(NamedTuple):
    name: str
    limit_ma: float
    #: By strip and LED.
    counted: np.ndarray
    idle_ma: float

    def total_ma(self, drawn):
        return drawn.sum() + self.idle_ma

    def describe(self, drawn):
        by_strip = drawn.sum(axis=1).round().tolist()
        return f"{self.name} draws {self.total_ma(drawn):.1f} of {self.limit_ma} mA. By strip: {by_strip}"


class _Ammeter:
    """After an edit, either file may be in force. So it counts what both have, against the higher limit."""

    def __init__(self, story, stalls):
        self._story, self._stalls, self._cache = story, stalls, {}

    def supplies_at(self, at):
        numbers = self._story.recent(at, _LAG_NS + self._stalls.lost_ns(at - 2 * _LAG_NS, at))
        if numbers not in self._cache:
            chapters = [self._story.chapters[number] for number in numbers]
            self._cache[numbers] = [
                self._merge(chapters, supply)
                for supply in chapters[-1].state.supplies
                if all(supply in chapter.state.supplies for chapter in chapters)
            ]
        return self._cache[numbers]

    @staticmethod
    def _merge(chapters, supply):
        lit, idle_ma = zip(*(_counted(chapter, supply) for chapter in chapters), strict=True)
        limit_ma = max(chapter.state.supplies[supply].limit_ma for chapter in chapters)
        name = chapters[-1].state.supplies[supply].name
        return _Supply(name, limit_ma, np.all(lit, axis=0), np.min(idle_ma, axis=0).sum())


def _moments(changes):
    """The changes, each with the one before it, in groups that latch together."""
    together = []
    for change, previous in changes:
        if together and change.at - together[-1][0].at >= TOGETHER_NS:
            yield together
            together = []
        together.append((change, previous))
    if together:
        yield together


def failures(story, history, stalls):
    world, ammeter = story.world, _Ammeter(story, stalls)
    # From each time on, the mA of every LED beyond its idle current.
    times, drawn = [0], [np.zeros((len(world.strips), LEDS))]
    is_excused = {}
    for together in _moments(story.changes_by_strip(history)):
        times.append(together[-1][0].at)
        drawn.append(drawn[-1].copy())
        for change, previous in together:
            if change.cause != "setup":  # which leaves the picture as it is
                is_excused[change.strip] = excuses.patterns_came_too_soon(story, stalls, change) or (
                    world.strips[change.strip].fixed_id and excuses.came_in_mid_message(story, change, previous)
                )
            lit_ma = world.strips[change.strip].lit_ma(change.levels, change.gains)
            drawn[-1][change.strip] = 0 if is_excused.get(change.strip) else lit_ma
        lately = drawn[max(0, bisect_left(times, times[-1] - _SCAN_NS) - 1) :]
        for supply in ammeter.supplies_at(times[-1]):
            yield from _overloads(story, supply, together, lately)

    for began, ended, told in story.readings:
        during = drawn[bisect_left(times, began - 2 * MS) - 1 : bisect_left(times, ended + 2 * MS)]
        told_ma = {supply["name"]: supply["draw_ma"] for supply in told}
        for supply in ammeter.supplies_at(ended):
            least = min((each * supply.counted for each in during), key=np.sum)
            if told_ma.get(supply.name, np.inf) < supply.total_ma(least) - 1e-3:
                yield Failure(POWER, f"the status gives {told_ma[supply.name]} mA, but {supply.describe(least)}", ended)


def _overloads(story, supply, together, lately):
    """A supply may be over its limit when that has just been lowered. But then no strip may rise."""
    before, now = lately[-2] * supply.counted, lately[-1] * supply.counted
    if supply.total_ma(now) <= supply.limit_ma + 1e-3:
        return
    was_over = any(supply.total_ma(each * supply.counted) > supply.limit_ma for each in lately[:-1])
    for change, previous in together:
        is_rise = now[change.strip].sum() > before[change.strip].sum() + 1e-6
        if is_rise and not excuses.overload(story, change, previous, now, was_over):
            yield Failure(POWER, f"after strip {change.strip}'s {change.cause}, {supply.describe(now)}", change.at)
