"""Books every frame against the supplies' limits, from one plan to the next."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..driver.chips import Chip
from ..driver.levels import LevelPicture
from ..plan.schema import SupplyTable
from .ledger import Flags, Floats, Indexes, Ledger
from .power import PowerFacts, PowerLimiter


class PowerBudget:
    """Owns the ledger, and the limiter for the wires as they are now. Without a supply, frames are only counted."""

    def __init__(self) -> None:
        self.ledger = Ledger()
        self.limiter = PowerLimiter([], [])
        #: What each wire of the last frame was scaled by, and whether some wait for others to go darker.
        self.scales: Floats = np.ones(0)
        self.is_held_back = False
        self._is_limited = False

    @property
    def awaits_acks(self) -> bool:
        """Whether it matters that the strips say soon what they have latched."""
        return self._is_limited and (self.is_held_back or bool((self.ledger.unknown & self.limiter.gets_frames).any()))

    def track(
        self, supplies: Sequence[SupplyTable], wires: Mapping[Hashable, PowerFacts], shown: Sequence[bytes]
    ) -> None:
        """Go on with those wires, the plan's first. `shown` has the last pictures of the wires before."""
        ledger, before = self.ledger, dict(zip(self.ledger.wires, self.limiter.facts, strict=True))
        if supplies and not self._is_limited:
            # No frame was booked. With the last one entered, a first supply dims nothing that fits.
            everything = np.ones(len(before), bool)
            ledger = ledger.granted(ledger.last_frame, exact_currents(self.limiter, shown), everything)
            ledger = ledger.doubted(everything)
        doubtful = [key in before and _may_have_changed(before[key], facts) for key, facts in wires.items()]
        self.ledger = ledger.tracking(list(wires)).doubted(np.array(doubtful, bool))
        self.limiter, self._is_limited = PowerLimiter(supplies, list(wires.values())), bool(supplies and wires)
        self.scales, self.is_held_back = np.ones(len(wires)), False
        # A number is skipped, so that the ledger is not settled until a frame with the new weights has latched.
        self.start_frame()

    def start_frame(self) -> int:
        """The number of the frame that is made next. Frames count from 1."""
        self.ledger = replace(self.ledger, last_frame=self.ledger.last_frame + 1)
        return self.ledger.last_frame

    def grant(self, wanted: Floats, *, dithered: bool) -> tuple[Floats, Flags]:
        """Book a frame with those currents of the plan's wires. Returns their scales, and which round down."""
        if not self._is_limited:
            return self.scales, np.zeros(len(wanted), bool)
        everything = np.zeros(len(self.scales))  # removed wires want black
        everything[: len(wanted)] = wanted
        allocation = self.limiter.allocate(self.ledger, everything, dithered=dithered)
        self.ledger = self.ledger.granted(self.ledger.last_frame, allocation.draws, self.limiter.gets_frames)
        self.scales, self.is_held_back = allocation.scales, allocation.is_held_back
        return allocation.scales, allocation.round_down

    def confirm(self, latched: Indexes) -> bool:
        """Take the number of a frame that each wire has latched, or 0. Returns whether a waiting wire may now rise."""
        before, self.ledger = self.ledger, self.ledger.confirmed(latched)
        return self.is_held_back and self.ledger is not before


def exact_currents(limiter: PowerLimiter, pictures: Sequence[bytes]) -> Floats:
    """What each wire draws above idle while it shows that picture."""
    wires = zip(limiter.facts, limiter.weights, pictures, strict=True)
    return np.array([_current_ma(picture, facts.output.chip, weights) for facts, weights, picture in wires], float)


def _current_ma(picture: bytes, chip: Chip, weights: Floats) -> float:
    steps: NDArray[Any] = np.frombuffer(picture, np.uint8)
    if isinstance(picture, LevelPicture):  # at worst, all are dithered up at once
        steps = np.frombuffer(picture, "<u2") + 0xFF >> 8
    elif chip.bits == 16:
        steps = np.frombuffer(picture, ">u2") / 257
    channels = [steps[place :: len(weights)] for place in range(len(weights))]
    if chip.shared_current:
        return 256 * float(np.maximum.reduce([c * w for c, w in zip(channels, weights, strict=True)]).sum())
    return 256 * float(np.array([channel.sum() for channel in channels], float) @ weights)


def _may_have_changed(before: PowerFacts, now: PowerFacts) -> bool:
    """Whether the wire may be showing something that we never sent."""
    is_another_strip = None not in (before.handle, now.handle) and before.handle != now.handle
    is_mended = now.leds_beyond_break < before.leds_beyond_break
    return is_another_strip or is_mended or before.may_starve or now.may_starve
