"""One board's trouble delays no other: the healthy ones show most pictures of a quick series."""

import time

import numpy as np

from tests.world.oracle import excuses
from tests.world.oracle.failures import ISOLATION, Failure

_PICTURES, _ENOUGH, _APART_S = 16, 10, 0.03
#: A busy computer drops pictures now and then, and a fault every time.
_ATTEMPTS = 4


def witnesses(state):
    """The place of one strip on each healthy board, if another is in trouble and DDP or a stream would show."""
    is_hidden = state.blackout or state.trial or ((state.light or state.players_picture) and not state.winner)
    if is_hidden or not state.troubles.keys() & state.boards.keys():
        return []
    places = [
        place for place in state.places() if state.is_reachable(place[0].strip) and place[0].strip not in state.asleep
    ]
    return list({state.world.strips[place[0].strip].board: place for place in places}.values())


def race(scene, draw):
    """`draw(channels)` sends a picture that lights those of each witness."""
    entries = [entry for entry, _, _ in witnesses(scene.state)]
    behind = {entry.strip: 0 for entry in entries}
    for _ in range(_ATTEMPTS):
        # A strip that the limit keeps dark shows nothing to count. That may begin once a crawl has been noticed.
        lit = {entry.strip for entry, first, _ in witnesses(scene.state) if _lit(scene, entry, first)}
        behind = {strip: count for strip, count in behind.items() if strip in lit}
        if not behind:
            return []
        began = time.monotonic_ns()
        for number in range(1, _PICTURES + 1):
            draw([number % 2] if number < _PICTURES else [0, 1])  # the last must not be taken for an earlier one
            time.sleep(_APART_S)
        history = [change for change in scene.hardware.history() if change.at > began]
        if excuses.host_was_stalled(scene.stalls, began, time.monotonic_ns()):
            return []
        counts = {entry.strip: _count(scene, entry, history) for entry in entries if entry.strip in behind}
        behind = {strip: count for strip, count in counts.items() if count < _ENOUGH}
    troubles = scene.state.troubles
    return [
        Failure(ISOLATION, f"strip {n} shows {count} of {_PICTURES} pictures, with {troubles}")
        for n, count in behind.items()
    ]


def _lit(scene, entry, first):
    return scene.hardware.look(entry.strip)[0][first : first + entry.leds].max() > 12


def _count(scene, entry, history):
    """How often the levels change by more than dithering would."""
    levels = np.array([change.levels for change in history if change.strip == entry.strip])
    return int((np.abs(np.diff(levels, axis=0)).max(axis=(1, 2)) > 2).sum()) if len(levels) > 1 else 0
