"""What passes between the engine and a board's worker. All of it is frozen, and strips go by their handles."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from icepixel_gateware.protocol import Sync

from ..driver.chips import Chip
from ..gen2.setup import Setup
from ..plan.binding import DetectedStrip
from ..plan.plan import PlannedStrip
from ..plan.schema import BoardTable
from .sync import Rendezvous


class Wiring(NamedTuple):
    """To a board: what is plugged into it."""

    table: BoardTable
    #: By port, the chip and length of what is driven without being listened to.
    plain: Mapping[int, tuple[Chip, int]]
    #: Those of the Gen2 strips that should be here. With any, the board listens.
    fixed_ids: frozenset[str] = frozenset()
    #: Whether it listens even without.
    listens: bool = False
    #: Where even a lone strip gets its data by ID, so that a strip that is plugged in later does not take it too.
    addressed_ports: Collection[int] = ()
    #: Whether strips stay at the lowest gain until their pictures are known.
    holds_gains: bool = False


class Inventory(NamedTuple):
    """From a board: the strips that it has. A new one means that the LEDs may need the present picture again."""

    epoch: int
    wiring: Wiring
    #: By port, the handles of the plain strips that its gateware can drive.
    plain: Mapping[int, int]
    detected: Sequence[DetectedStrip]
    #: What a scan found wrong.
    faults: Sequence[str]
    #: Whether its gateware goes on refreshing chips without us.
    can_repeat: bool = True


class Assignment(NamedTuple):
    """To a board: what one of its strips stands for."""

    #: Among the plan's outputs: one, those of a chain in turn, or none. Any LEDs beyond them get black.
    output_indexes: Sequence[int]
    #: The first of them, whose setup is that of all.
    output: PlannedStrip | None
    #: Whether its gain must wait until a picture that was budgeted for it has latched.
    gain_needs_budget: bool
    #: Whether some of its LEDs have left the plan. It then gets black even if there is no picture yet.
    has_removed_leds: bool


class BoardAssignment(NamedTuple):
    #: That of the inventory which it answers. The board drops frames for any other.
    epoch: int
    by_handle: Mapping[int, Assignment]
    #: Whether a strip is missing, here or elsewhere.
    is_searching: bool


class Frame(NamedTuple):
    """To a board: all that is wanted of it."""

    assignment: BoardAssignment
    number: int
    #: One for each of the plan's outputs. None until something has been shown: the LEDs then stay as they are.
    pictures: Sequence[bytes] | None = None
    is_new_picture: bool = False
    #: Boards pad their frames to this length, so that none runs ahead.
    steps: int = 0
    #: How long before the end of this frame the next is wanted.
    lead_ns: int = 0
    #: All boards poll their strips after the same frame, so that all pause together.
    polls: bool = False
    #: Whether the engine is waiting to hear that this frame has latched.
    is_awaited: bool = False
    #: Above 0, the pictures are levels, which the board dithers to that many extra bits.
    dither_bits: int = 0
    #: The boards that start this frame together, if this one is among them.
    rendezvous: Rendezvous | None = None
    #: The board's part on the sync wire while it dithers.
    repeats_sync: Sync = Sync.NONE


class LatchAck(NamedTuple):
    """From a board: the strips with those handles have latched the frame of that number."""

    number: int
    handles: Sequence[int]


class Counters(NamedTuple):
    frames: int = 0
    link_errors: int = 0
    restarts: int = 0
    rescans: int = 0


class Readings(NamedTuple):
    """From a board: how it is doing after an action. The defaults are those of one that has never been opened."""

    #: None while it is out of date.
    inventory: Inventory | None = None
    url: str | None = None
    #: False for a simulated board, which is only ever slow, and never late.
    is_real_time: bool = True
    gateware_version: int | None = None
    #: How long a frame takes on the wire, how long its bytes need to get to the board, and how long the last one took.
    frame_steps: int = 0
    transfer_ns: int = 0
    sending_s: float = 0
    #: How long its queue will keep it busy.
    backlog_ns: int = 0
    #: Whether it has a chip to refresh, and is not repeating.
    is_refreshed_by_us: bool = False
    is_dithering: bool = False
    #: Whether it has strips to poll, and whether their time has come.
    is_polled: bool = False
    poll_is_due: bool = False
    owes_acks: bool = False
    owes_repeats: bool = False
    #: Of a follower: whether it hears no leader, and whether it is a frame behind.
    is_alone: bool = False
    missed_a_pulse: bool = False
    #: By handle.
    setups: Mapping[int, Setup] = {}
    counters: Counters = Counters()
