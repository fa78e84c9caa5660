"""What passes between a board's worker and the engine. None of it changes once it is sent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..board.port import StripState
from ..driver.chips import Chip
from ..plan.plan import Output
from .rendezvous import Rendezvous


class Seen(NamedTuple):
    """A strip that is declared, or that answers."""

    strip: StripState
    port: int
    id: int | None
    fixed_id: str | None
    current_ma: int | None
    #: How many of its LEDs answered when they were last counted.
    leds: int
    addressed: bool


@dataclass(frozen=True, eq=False)
class Stock:
    """A board's strips. The worker takes stock again whenever what the LEDs hold may differ from the last frame."""

    #: By port, and by the chip and length that the plan gave for it.
    declared: Mapping[tuple[int, tuple[Chip, int]], Seen]
    found: Sequence[Seen]
    faults: Sequence[str]


class Role(NamedTuple):
    """The output that a strip stands for, or the first of a chain."""

    #: Those of all of the chain, among the plan's outputs.
    places: Sequence[int]
    output: Output
    gain_needs_budget: bool


@dataclass(frozen=True, eq=False)
class Binding:
    stock: Stock
    roles: Mapping[StripState, Role]
    #: Whether a strip of the file is missing, here or elsewhere.
    searching: bool


class Frame(NamedTuple):
    """All that is wanted of one board."""

    binding: Binding
    number: int = 0
    #: By the outputs' places. None until something has been shown: then only setups are wanted.
    pictures: Sequence[bytes] | None = None
    #: Boards pad their frames to this length, so that none runs ahead.
    steps: int = 0
    #: How long before the end of this frame the next is wanted.
    lead_ns: int = 0
    #: All boards sweep after the same frame, so that all pause together.
    sweep: bool = False
    #: Whether the power limit is waiting to hear that this frame has latched.
    awaited: bool = False
    rendezvous: Rendezvous | None = None
    is_new_picture: bool = False
    #: Above 0, the pictures are levels, which the boards dither to that many extra bits.
    dither_bits: int = 0
    #: Whether the boards on the sync wire repeat in step, which takes gateware that can on all of them.
    lockstep: bool = False


class Receipt(NamedTuple):
    """Those strips have latched the frame of that number."""

    number: int
    strips: Sequence[StripState]
