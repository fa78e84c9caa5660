"""Every frame is a picture that was wanted, not long ago and in its turn. The wire breaks no rule of the chips."""

import numpy as np

from tests.support.rigs import MS
from tests.world.oracle import excuses
from tests.world.oracle.failures import CONVERGENCE, Failure, spell
from tests.world.oracle.wanted import DIMMED_TOLERANCE

#: Frames wait for a late board for half a second. The rest is for a busy computer.
_OLDEST_NS = 2000 * MS


def _own_wants(chapter, change):
    """Those that the frame reaches, each with the levels that it gives them."""
    for want in chapter.wants:
        if want.strip == change.strip and want.leds.start < change.reach:
            yield want, change.levels[want.leds.start : min(want.leds.stop, change.reach)]


def _is_dimmed_copy(shown, wanted):
    """Whether one factor gives it, to within a step."""
    wanted = wanted[: len(shown)]
    lit = wanted > 0
    if shown[~lit].any():
        return False
    least, most = (shown[lit] - DIMMED_TOLERANCE) / wanted[lit], (shown[lit] + DIMMED_TOLERANCE) / wanted[lit]
    return least.max(initial=0) <= most.min(initial=1)


def _shows(chapter, change):
    own = list(_own_wants(chapter, change))
    is_covered = not change.levels[len(chapter.state.known.get(change.strip, [])) : change.reach].any()
    return is_covered and all(want.levels is None or _is_dimmed_copy(shown, want.levels) for want, shown in own)


def _is_blend(chapters, change):
    brightest = np.zeros_like(change.levels)
    for chapter in chapters:
        for want, _ in _own_wants(chapter, change):
            brightest[want.leds] = np.maximum(brightest[want.leds], 255 if want.levels is None else want.levels)
    return (change.levels <= brightest + DIMMED_TOLERANCE)[: change.reach].all()


def failures(story, history, stalls):
    reached = {}
    for change, previous in story.changes_by_strip(history):
        if (
            change.cause != "frame"
            or not change.levels[: change.reach].any()
            or excuses.is_unknown(story, change.strip, change.at)
            or excuses.wrong_picture(story, stalls, change, previous)
        ):
            continue
        board = story.world.strips[change.strip].board
        is_late = change.strip in story.chapters[story.index_at(change.at)].shares.doubtful
        lag_ns = np.inf if is_late else _OLDEST_NS + stalls.lost_ns(change.at - 2 * _OLDEST_NS, change.at)
        # A board that hangs goes on repeating what it has. Any other shows nothing older than the last rest.
        numbers = story.recent(
            change.at,
            lag_ns,
            lambda c, board=board: c.is_rest and c.state.troubles.get(board, "unplugged") == "unplugged",
        )
        chapters = [story.chapters[number] for number in numbers]
        if any(chapter.is_fading or chapter.state.colour.get("interpolate") for chapter in chapters):
            if not _is_blend(chapters, change):
                yield Failure(
                    CONVERGENCE, f"strip {change.strip} latches {spell(change.levels)}, which is no blend", change.at
                )
            continue
        matches = [number for number in numbers if _shows(story.chapters[number], change)]
        if in_turn := [number for number in matches if number >= reached.get(change.strip, 0)]:
            reached[change.strip] = in_turn[0]
        else:
            kind = "out of order" if matches else "stale, or not its own"
            yield Failure(
                CONVERGENCE,
                f"strip {change.strip} latches {spell(change.levels)}, which is {kind}",
                change.at,
            )


def broken_rules(story, violations, stalls):
    for at, board, violation in violations:
        if not excuses.violation(story, stalls, at, board, violation):
            yield Failure(CONVERGENCE, f"board {board}, port {violation.port}: {violation.message}", at)
