"""Which file of a show plays at which time from its start. Times add up in whole ms, so all hosts agree."""

import hashlib
from bisect import bisect_right
from itertools import accumulate
from typing import NamedTuple

from ...plan.plan import Plan
from .library import Catalogue


class Item(NamedTuple):
    file: str
    ms: int
    #: Whether the playlist gives its time, so that it is looped or cut.
    is_timed: bool = False


class Slot(NamedTuple):
    item: Item
    start_s: float
    #: The one that it fades from. None at the show's start.
    before: Item | None

    @property
    def end_s(self) -> float:
        return self.start_s + self.item.ms / 1000


class RunningOrder:
    """A playlist or a single file, over and over."""

    def __init__(self, plan: Plan, catalogue: Catalogue, show: str, seed: int) -> None:
        """The same `seed` gives the same shuffle."""
        playlist = plan.playlists.get(show)
        listed = [(item.file, item.seconds) for item in playlist.items] if playlist else [(show, None)]
        self._items = [
            Item(file, max(1, round(1000 * (seconds or catalogue.seconds(file)))), seconds is not None)
            for file, seconds in listed
        ]
        self._lap_ms = sum(item.ms for item in self._items)
        self.seconds = self._lap_ms / 1000
        self.fade_s = playlist.fade_s if playlist else 0
        self._shuffles, self._seed = bool(playlist and playlist.shuffle and len(listed) > 2), seed
        #: The lap that was asked for last: its number, its items behind the one before it, and when each starts.
        self._lap: tuple[int, list[Item], list[int]] = -1, [], []

    def at(self, position_s: float) -> Slot:
        lap, into_ms = divmod(int(max(0, position_s) * 1000), self._lap_ms)
        if lap != self._lap[0]:
            order = self._order(lap)
            self._lap = lap, [self._order(lap - 1)[-1], *order], [0, *accumulate(item.ms for item in order)]
        _, items, starts = self._lap
        place = bisect_right(starts, into_ms) - 1
        before = items[place] if lap or place else None
        return Slot(items[place + 1], (lap * self._lap_ms + starts[place]) / 1000, before)

    def _order(self, lap: int) -> list[Item]:
        if not self._shuffles:
            return self._items
        places = self._shuffled(lap)
        if places[0] == self._shuffled(lap - 1)[-1]:  # it would play twice in a row
            places[:2] = places[1], places[0]
        return [self._items[place] for place in places]

    def _shuffled(self, lap: int) -> list[int]:
        """By a hash, since `random` may shuffle differently in another Python."""
        places = range(len(self._items))
        return sorted(places, key=lambda place: hashlib.sha256(b"%d %d %d" % (self._seed, lap, place)).digest())
