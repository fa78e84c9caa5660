"""The boards on a sync wire meet before each frame: the leader's pulse must find the followers waiting."""

import threading
from collections.abc import Collection
from typing import NamedTuple

from icepixel_gateware.protocol import Sync

from ..plan.plan import BoardKey

#: Less than the 100 ms after which the other followers would go on alone.
_LEADER_TIMEOUT_S = 0.08
#: A follower may need those 100 ms to get rid of a frame.
_REALIGNING_TIMEOUT_S = 0.25


class Meeting:
    """Of all boards that start one frame together."""

    def __init__(self, followers: Collection[BoardKey], *, realigns: bool) -> None:
        #: Whether queues must empty first, because a follower has missed a pulse and would stay a frame behind.
        self.realigns = realigns
        self.timeout_s = _REALIGNING_TIMEOUT_S if realigns else _LEADER_TIMEOUT_S
        self.followers_ready, self.leader_done = threading.Event(), threading.Event()
        self._followers = followers
        self._busy_steps: dict[BoardKey, int] = {}
        if not followers:
            self.followers_ready.set()

    @property
    def followers_steps(self) -> int:
        """The most that a follower may spend on other things before it waits for the pulse."""
        return max([0, *self._busy_steps.copy().values()])

    def add_follower(self, board: BoardKey, busy_steps: int) -> None:
        self._busy_steps.setdefault(board, busy_steps)
        if len(self._busy_steps) == len(self._followers):
            self.followers_ready.set()


class Rendezvous(NamedTuple):
    """One board's part in a meeting."""

    meeting: Meeting
    board: BoardKey
    role: Sync

    def arrive(self, busy_steps: int = 0) -> None:
        """The board has queued the frame, or never will."""
        if self.role == Sync.LEAD:
            self.meeting.leader_done.set()
        else:
            self.meeting.add_follower(self.board, busy_steps)
