"""While a strip's own picture and settings stay, and the whole fits, it latches nothing else."""

import numpy as np

from tests.world.oracle import excuses
from tests.world.oracle.failures import NO_NEEDLESS_CHANGE, Failure, spell
from tests.world.oracle.wanted import expected, tolerance


def _is_same(one, other):
    return one[:3] == other[:3] and one[4:] == other[4:] and np.array_equal(one.levels, other.levels)


def _is_left_alone(chapter, want):
    state = chapter.state
    is_touched = not state.is_reachable(want.strip) or want.strip in chapter.shaken or want.strip in state.asleep
    # A start may end the board's repeats, and then has nothing but black for a chip that needs refreshing.
    is_touched |= not chapter.is_running and state.world.strips[want.strip].chip.needs_refreshing
    return not is_touched and not chapter.is_fading and chapter.fits(want.supply)


def _steady_wants(chapters):
    """For each chapter, the wants that have been met since a rest, each with its tolerance."""
    steady = []
    for chapter in chapters:
        here = [want for want in chapter.wants if _is_left_alone(chapter, want)]
        allowed = tolerance(chapter.state, is_limited=False)
        if chapter.is_rest:
            steady = [(want, allowed) for want in here if want.levels is not None]
        else:
            steady = [(want, max(old, allowed)) for want, old in steady if any(_is_same(want, new) for new in here)]
        yield steady


def failures(story, history, stalls):
    steady = list(_steady_wants(story.chapters))
    for change, _ in story.changes_by_strip(history):
        index = story.index_at(change.at)
        for want, allowed in steady[index]:
            if want.strip == change.strip and not excuses.change(story, stalls, change):
                yield from _differences(story.chapters[index].state, want, allowed, change)


def _differences(state, want, allowed, change):
    shown, wanted = change.levels[want.leds], expected(state, want)
    if change.cause == "frame" and np.abs(shown - wanted).max() > allowed:
        yield Failure(NO_NEEDLESS_CHANGE, f"{want} latches {spell(shown)} in place of {spell(wanted)}", change.at)
    is_seen = change.cause == "setup" and wanted.any() and excuses.is_gain_known(state, want)
    if is_seen and (change.gains[want.leds] != want.gain).any():
        yield Failure(NO_NEEDLESS_CHANGE, f"{want} gets the gains {change.gains[0]} in place of {want.gain}", change.at)
