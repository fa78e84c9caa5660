"""The boards on a sync wire meet before each frame: the leader's pulse must find the followers waiting."""

import threading
from collections.abc import Collection

from icepixel_gateware.protocol import Sync

#: Less than the 100 ms after which the other followers would go on alone.
_LEADER_TIMEOUT_S = 0.08
#: A follower may need those 100 ms to get rid of a frame.
_REALIGNING_TIMEOUT_S = 0.25


class Rendezvous:
    def __init__(self, leader: str, followers: Collection[str], *, realign: bool) -> None:
        self._leader, self._followers = leader, followers
        #: Whether queues must empty first, because a follower has missed a pulse and would stay a frame behind.
        self.realign = realign
        self.timeout_s = _REALIGNING_TIMEOUT_S if realign else _LEADER_TIMEOUT_S
        self._busy_steps: dict[str, int] = {}
        self.followers_ready, self.leader_done = threading.Event(), threading.Event()
        if not followers:
            self.followers_ready.set()

    def part_of(self, board: str) -> Sync:
        return Sync.LEAD if board == self._leader else Sync.FOLLOW if board in self._followers else Sync.NONE

    @property
    def followers_steps(self) -> int:
        """The most that a follower may spend on other things before it waits for the pulse."""
        return max([0, *self._busy_steps.copy().values()])

    def arrive(self, board: str, busy_steps: int = 0) -> None:
        """That board has queued the frame, or never will."""
        if board == self._leader:
            self.leader_done.set()
        elif board in self._followers:
            self._busy_steps.setdefault(board, busy_steps)
            if len(self._busy_steps) == len(self._followers):
                self.followers_ready.set()
