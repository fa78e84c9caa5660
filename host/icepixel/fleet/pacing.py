"""When the next frame goes out, and which boards start it together. All of it follows from the boards' snapshots."""

from collections.abc import Collection, Mapping

from icepixel_gateware.protocol import Sync

from ..plan.plan import BoardKey
from .controller import BoardSnapshot
from .inbox import LONGEST_LAG_S
from .sync import Meeting, Rendezvous

#: The least that the others wait for a board that is late, where a frame is shorter.
_PATIENCE_S = 0.02
#: How much earlier than strictly needed a frame is sent, for the whims of the host's scheduler.
_MARGIN_NS = 8_000_000
_ROLES = {None: Sync.NONE, "leader": Sync.LEAD, "follower": Sync.FOLLOW}

Boards = Mapping[BoardKey, BoardSnapshot]


class Turn:
    """The wait for one frame. Once a board wants it, the others that are in step have a frame's time to follow."""

    def __init__(self, frame_s: float, now: float) -> None:
        self._frame_s, self._began = frame_s, now
        self._deadline = now + LONGEST_LAG_S + 2 * frame_s

    def due(self, boards: Collection[BoardSnapshot], now: float) -> float:
        """When the frame goes out, unless the boards change before."""
        online = [board for board in boards if board.state.is_online]
        if not any(board.readings.frame_steps for board in online):
            return self._began + self._frame_s  # no wire sets the pace of a blend, or of a program's loop
        first = min(board.wants_frame_at for board in online)
        self._deadline = min(self._deadline, max(first, now) + max(self._frame_s, _PATIENCE_S))
        in_step = [board for board in online if board.is_in_step]
        last = max([first, *(board.wants_frame_at for board in in_step)])
        is_simulated = any(not board.readings.is_real_time and board.wants_frame_at > now for board in in_step)
        return last if is_simulated else min(last, self._deadline)


def lead_ns(in_step: Collection[BoardSnapshot], cpu_ns: int) -> int:
    """How long before a frame ends the next is wanted. `cpu_ns` is what the host spends on one."""
    transfer_ns = max((board.readings.transfer_ns for board in in_step), default=0)
    # A leader's transfer comes after its followers'.
    is_synced = any(board.wiring.table.sync for board in in_step)
    return _MARGIN_NS + transfer_ns * (2 if is_synced else 1) + cpu_ns


def has_leader(boards: Boards) -> bool:
    return any(board.wiring.table.sync == "leader" and board.state.is_online for board in boards.values())


def can_rejoin(boards: Boards, now: float) -> bool:
    """Whether a follower is alone, although a frame could start with the leader's pulse now."""
    leaders = (board for board in boards.values() if board.wiring.table.sync == "leader")
    is_led = any(board.is_in_step and board.wants_frame_at <= now for board in leaders)
    return is_led and any(board.state.is_online and board.readings.is_alone for board in boards.values())


def rendezvous(in_step: Boards) -> dict[BoardKey, Rendezvous]:
    """For those of the boards that start the next frame together. Without their leader, followers do not wait."""
    roles = {key: _ROLES[board.wiring.table.sync] for key, board in in_step.items() if board.wiring.table.sync}
    if Sync.LEAD not in roles.values():
        return {}
    followers = [key for key, role in roles.items() if role == Sync.FOLLOW]
    meeting = Meeting(followers, realigns=any(in_step[key].readings.missed_a_pulse for key in followers))
    return {key: Rendezvous(meeting, key, role) for key, role in roles.items()}


def repeat_roles(boards: Boards) -> dict[BoardKey, Sync]:
    """For the boards that dither in step with each other."""
    synced = {key: board for key, board in boards.items() if board.wiring.table.sync}
    # To gateware version 1, the pulse of a repeat would be a new frame's.
    if not has_leader(synced) or any(board.readings.gateware_version == 1 for board in synced.values()):
        return {}
    return {key: _ROLES[board.wiring.table.sync] for key, board in synced.items()}
