"""Which source has the LEDs. Nothing here needs a thread, a clock or an engine."""

import logging
import math
from collections import Counter
from collections.abc import Mapping

from .source import NO_CLAIM, Claim, Picture, Rank, Step

_log = logging.getLogger("icepixel")


def choose(claims: Mapping[str, Claim], showing: str | None, now: float, timeout_s: float) -> str | None:
    """The highest rank wins, and then the highest priority. Among equals, the one that is showing stays."""
    blocked = {name for claim in claims.values() for name in claim.blocks}
    ranks = {name: _rank_at(claim, now, timeout_s) for name, claim in claims.items() if name not in blocked}
    candidates = [name for name, rank in ranks.items() if rank not in (Rank.NONE, Rank.OVERLAY)]
    return max(candidates, key=lambda name: (ranks[name], claims[name].priority, name == showing), default=None)


def _rank_at(claim: Claim, now: float, timeout_s: float) -> Rank:
    if claim.rank is not Rank.INPUT:
        return claim.rank
    silent_s, timeout_s = now - claim.heard, max(timeout_s, claim.least_timeout_s)
    if silent_s >= (claim.own_timeout_s or timeout_s):
        return Rank.NONE
    return Rank.PAUSED_INPUT if silent_s >= timeout_s else Rank.INPUT


class Switcher:
    """Keeps the sources' claims, and the pictures of those that win."""

    def __init__(self) -> None:
        self._claims: dict[str, Claim] = {}
        self.winner: str | None = None
        #: The last one that a winner gave. It is held until another comes.
        self.picture: Picture | None = None
        #: What covers that, for as long as its source claims `Rank.OVERLAY`.
        self.overlay: Picture | None = None
        #: When an input last gave a frame, shown or not.
        self.last_frame_at = -math.inf
        #: Pictures by source: all that came, and those that lost.
        self.frames_in: Counter[str] = Counter()
        self.frames_outranked: Counter[str] = Counter()

    @property
    def label(self) -> str:
        return self._claims.get(self.winner or "", NO_CLAIM).label

    def level_of(self, picture: Picture) -> float:
        return min((claim.dims.get(picture.input or "", 1) for claim in self._claims.values()), default=1)

    def take(self, steps: Mapping[str, Step], now: float, timeout_s: float) -> None:
        """`steps` is by source. Without any, only time passes."""
        claims = self._claims | {name: step.claim for name, step in steps.items() if step.claim is not None}
        winner = choose(claims, self.winner, now, timeout_s)
        if winner != self.winner:
            self._log_change(claims, winner)
        self.winner = winner

        for name, step in steps.items():
            if step.picture is None:
                continue
            rank = claims.get(name, NO_CLAIM).rank
            self.frames_in[name] += 1
            if rank is Rank.INPUT:
                self.last_frame_at = now
            if rank is Rank.OVERLAY:
                self.overlay = step.picture
            elif name == winner:
                self.picture = step.picture
            else:
                self.frames_outranked[name] += 1

        # An input that loses has no picture to come back with, so it must claim again with its next frame.
        self._claims = {
            name: claim for name, claim in claims.items() if name == winner or claim.rank not in (Rank.NONE, Rank.INPUT)
        }
        if self.overlay is not None and all(claim.rank is not Rank.OVERLAY for claim in claims.values()):
            self.overlay = None

    def _log_change(self, claims: Mapping[str, Claim], winner: str | None) -> None:
        if winner is not None and claims[winner].rank is Rank.INPUT:
            _log.info("showing %s", winner)
        elif self.winner is not None and self._claims[self.winner].rank is Rank.INPUT:
            _log.info("%s has stopped", self.winner)
