"""No supply passes its limit, at any latch. The status never gives less than is drawn."""

from bisect import bisect_left

import numpy as np

from tests.support.rigs import MS
from tests.support.stage import TOGETHER_NS
from tests.world.oracle import excuses
from tests.world.oracle.failures import POWER, Failure
from tests.world.world import LEDS

#: Frames that were on their way before an edit have latched by then.
_LAG_NS = 600 * MS


def _counted(chapter, supply):
    """By strip and LED: whether its light counts on that supply, and its idle current."""
    world = chapter.state.world
    lit, idle_ma = np.zeros((len(world.strips), LEDS), bool), np.zeros((len(world.strips), LEDS))
    for want in chapter.wants:
        if want.supply == supply and not excuses.is_beyond_the_limit(chapter, want):
            lit[want.strip, want.leds] = True
            idle_ma[want.strip, want.leds] = world.strips[want.strip].chip.currents.idle * bool(want.entry)
    return lit, idle_ma


def counted_ma(chapter, supply, strip, levels, gains):
    lit, idle_ma = _counted(chapter, supply)
    return (chapter.state.world.strips[strip].lit_ma(levels, gains) * lit[strip] + idle_ma[strip]).sum()


class _Ammeter:
    """After an edit, either file may be in force. So it counts what both have, against the higher limit."""

    def __init__(self, story, stalls):
        self._story, self._stalls, self._cache = story, stalls, {}

    def supplies_at(self, at):
        """For each: its number, its limit, which LEDs count, and their idle current."""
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
        return supply, limit_ma, np.all(lit, axis=0), np.min(idle_ma, axis=0).sum()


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
    times, drawn = [0], [np.zeros((len(world.strips), LEDS))]
    for together in _moments(story.changes_by_strip(history)):
        at, before, now = together[-1][0].at, drawn[-1], drawn[-1].copy()
        for change, _ in together:
            now[change.strip] = world.strips[change.strip].lit_ma(change.levels, change.gains)
        times.append(at)
        drawn.append(now)
        chapter = story.chapters[story.index_at(at)]
        for supply, limit_ma, counted, idle_ma in ammeter.supplies_at(at):
            if (total_ma := now[counted].sum() + idle_ma) > limit_ma + 1e-3:
                rises = ((now - before) * counted).sum(axis=1)
                was_over = before[counted].sum() + idle_ma > limit_ma
                for change, previous in together:
                    is_rise = rises[change.strip] > 1e-6
                    if is_rise and not excuses.overload(story, stalls, change, previous, now * counted, was_over):
                        by_strip = (now * counted).sum(axis=1).round().tolist()
                        name = chapter.state.supplies[supply].name
                        cause = f"strip {change.strip}'s {change.cause}"
                        message = f"{name} draws {total_ma:.1f} of {limit_ma} mA after {cause}: {by_strip}"
                        yield Failure(POWER, message, at)

    for began, ended, told in story.readings:
        during = drawn[bisect_left(times, began - 2 * MS) - 1 : bisect_left(times, ended + 2 * MS)]
        chapter = story.chapters[story.index_at(ended)]
        told_ma = {supply["name"]: supply["draw_ma"] for supply in told}
        for supply, _, counted, idle_ma in ammeter.supplies_at(ended):
            name, least_ma = chapter.state.supplies[supply].name, min(now[counted].sum() for now in during) + idle_ma
            if told_ma.get(name, np.inf) < least_ma - 1e-3 and not excuses.host_was_stalled(
                stalls, began - 600 * MS, ended
            ):
                by_strip = (during[0] * counted).sum(axis=1).round().tolist()
                yield Failure(
                    POWER,
                    f"the status gives {told_ma[name]} mA for {name}, which draws {least_ma:.1f}: {by_strip}",
                    ended,
                )
