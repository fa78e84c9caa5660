"""Decides what the next frame is, and whether one is needed. It has no thread, and talks to no board."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..fleet.locator import Views, assignments, current_inventories, with_gen2_found, with_reach
from ..fleet.messages import BoardAssignment, LatchAck, Wiring
from ..fleet.wires import Reach, Wires
from ..fleet.wiring import wirings, without_finished
from ..plan.plan import BoardKey
from ..render.budget import PowerBudget
from ..render.ledger import Floats, Ledger
from ..render.pipeline import Pipeline
from ..render.power import PowerLimiter
from .requests import Request


class StripMap(NamedTuple):
    """Where every wire is, and what follows from that for the boards."""

    wires: Wires
    #: What it was worked out from.
    views: Views
    listens: bool
    wirings: Mapping[BoardKey, Wiring]
    #: For the boards that get frames.
    assignments: Mapping[BoardKey, BoardAssignment]


class Outlook(NamedTuple):
    """What the LEDs may be showing. It is frozen, so any thread may read it."""

    strip_map: StripMap
    limiter: PowerLimiter
    ledger: Ledger
    #: For each wire, the last picture that it was sent, and what the power limit scaled that by.
    pictures: Sequence[bytes]
    scales: Floats
    #: Whether some wires wait for others to go darker.
    is_held_back: bool
    #: The picture that was asked for, and how many there have been.
    canvas: NDArray[np.uint8]
    canvases: int


class FramePlanner:
    def __init__(self, request: Request) -> None:
        self.pipeline = Pipeline(request.plan, request.colour)
        self._budget = PowerBudget()
        #: Until there has been one, the LEDs stay as an earlier program left them.
        self._canvases = 0
        #: Whether the boards need a frame, even without a new picture.
        self.is_outdated = False
        self.outlook = self._outlook(StripMap(Wires(request.plan, []), {}, False, {}, {}), [])
        self._remap(Wires.of(request.plan), {}, request.listens)

    @property
    def strip_map(self) -> StripMap:
        return self.outlook.strip_map

    @property
    def awaits_acks(self) -> bool:
        """Whether it matters that the strips say soon what they have latched."""
        darkening = (wire.reach is Reach.DRIVEN and not wire.is_dark for wire in self.strip_map.wires.removed)
        return self._budget.awaits_acks or any(darkening)

    def update(self, request: Request | None, views: Views, acks: Iterable[LatchAck], now_ns: int) -> None:
        """Take in all that has happened since the last call."""
        before = self.strip_map
        wires, listens = self._acknowledge(acks), before.listens if request is None else request.listens
        if request is not None and request.plan is not self.pipeline.plan:
            wires = wires.following(request.plan, self._budget.ledger.last_frame + 1)
            self.pipeline = Pipeline(request.plan, request.colour, self.pipeline.canvas)
        if wires is not before.wires or views != before.views or listens != before.listens:
            self._remap(wires, views, listens)
        if request is None:
            return
        if request.colour != self.pipeline.colour:
            self.pipeline.set_colour(request.colour)
            self.is_outdated = True
        if request.picture is None:
            self.pipeline.end_blend()
        else:
            self.pipeline.push(request.picture, now_ns)
            self._canvases += 1

    def render(self, now_ns: int, frame_ns: int) -> tuple[int, list[bytes] | None]:
        """The next frame's number, and its pictures if there are any. From here on, the LEDs may be showing them."""
        number, self.is_outdated = self._budget.start_frame(), False
        if not self._canvases:
            return number, None
        pictures = self.pipeline.render(now_ns, frame_ns, self._budget)
        shown, gets_frames = pictures + [b""] * len(self.strip_map.wires.removed), self._budget.limiter.gets_frames
        if not gets_frames.all():
            shown = [
                new if gets else old for new, old, gets in zip(shown, self.outlook.pictures, gets_frames, strict=True)
            ]
        self.outlook = self._outlook(self.strip_map, shown)
        return number, pictures

    def _acknowledge(self, acks: Iterable[LatchAck]) -> Wires:
        wires, latched = self.strip_map.wires, dict[int, int]()
        if not (wires.plan.supplies or wires.removed):
            return wires
        for number, handles in acks:
            latched |= {handle: number for handle in handles if number > latched.get(handle, 0)}
        if not latched:
            return wires
        self.is_outdated |= self._budget.confirm(np.array([wire.latched(latched) for wire in wires.all], np.intp))
        self.outlook = self._outlook(self.strip_map, self.outlook.pictures)
        return wires.darkened(latched)

    def _remap(self, wires: Wires, views: Views, listens: bool) -> None:
        before = self.outlook
        wires = with_gen2_found(wires, views)
        # The wirings decide what can be reached, which decides which removed wires stay, which changes the wirings.
        while True:
            wanted = wirings(wires, before.strip_map.wirings, listens=listens)
            reached = with_reach(wires, views, wanted)
            wires = without_finished(reached, {key: view.inventory for key, view in views.items() if view.inventory})
            if len(wires.all) == len(reached.all):
                break
        self._budget.track(wires.plan.supplies, wires.power_facts(), before.pictures)
        self.pipeline.weigh(self._budget.limiter.weights)

        strip_map = StripMap(wires, views, listens, wanted, assignments(wires, current_inventories(views, wanted)))
        pictures = dict(zip(before.ledger.wires, before.pictures, strict=True))
        self.outlook = self._outlook(strip_map, [pictures.get(wire.key, b"") for wire in wires.all])
        self.is_outdated = True

    def _outlook(self, strip_map: StripMap, pictures: Sequence[bytes]) -> Outlook:
        budget = self._budget
        return Outlook(
            strip_map=strip_map,
            limiter=budget.limiter,
            ledger=budget.ledger,
            pictures=pictures,
            scales=budget.scales,
            is_held_back=budget.is_held_back,
            canvas=self.pipeline.canvas,
            canvases=self._canvases,
        )
