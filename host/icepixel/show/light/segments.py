"""The segments that clients see, and the numbers by which they know them."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import NamedTuple

import pydantic

from ...inputs.led_map import LedMap, Span
from ...plan.plan import Plan, PlannedStrip

ALL = "All"


class Known(pydantic.BaseModel):
    id: int = pydantic.Field(ge=0, lt=1_000_000)
    #: Where its first strip is plugged in. By that, a segment is known under a new name. Empty once it is gone.
    wiring: str


class Group(NamedTuple):
    """The strips and layouts of one segment."""

    id: int
    name: str
    spans: Sequence[Span]

    @property
    def start(self) -> int:
        return min(span.start for span in self.spans)

    @property
    def stop(self) -> int:
        return max(span.stop for span in self.spans)


class Segments:
    """Under one plan. Home Assistant knows a light only by its ID, so none is ever given to other LEDs."""

    def __init__(self, plan: Plan, known: Mapping[str, Known]) -> None:
        self.plan, self.leds = plan, LedMap(plan)
        members = _members(plan, self.leds.spans)
        first_strips = {output.area: output for output in reversed(plan.outputs)}
        gone = {each.wiring: name for name, each in known.items() if name not in members and each.wiring}
        #: Also those that are gone, by their names.
        self.known = {name: Known(id=each.id, wiring="") for name, each in known.items()}
        #: The old name of each that has a new one.
        self.renamed: dict[str, str] = {}
        unused = count(max((each.id for each in known.values()), default=-1) + 1)
        for name, spans in members.items():
            wiring = f"{len(spans)} from {_wiring(plan, first_strips[spans[0].area])}"
            if name not in known and wiring in gone:
                self.renamed[name] = gone.pop(wiring)
            before = self.known.pop(self.renamed.get(name, name), None)
            self.known[name] = Known(id=before.id if before else next(unused), wiring=wiring)
        groups = [Group(self.known[name].id, name, spans) for name, spans in members.items()]
        self.groups = sorted(groups, key=lambda group: group.id)
        #: Where strips share channels, the last in the file has its way.
        places = {area: place for place, area in enumerate(plan.areas)}
        self.in_file_order = sorted(groups, key=lambda group: places[group.spans[0].area])


def _members(plan: Plan, spans: Sequence[Span]) -> dict[str, list[Span]]:
    """By the segment's name. Whatever no group has is a segment of its own."""
    wanted = plan.inputs.wled.segments if plan.inputs.wled else None
    if wanted == "one":
        return {ALL: list(spans)} if spans else {}
    area_of = {name: output.area for output in plan.outputs for name in (output.name, output.area.name)}
    left, members = {span.area: span for span in spans}, {}
    for name, names in wanted.items() if isinstance(wanted, dict) else ():
        members[name] = [left.pop(area_of[each]) for each in names if area_of[each] in left]
    for area, span in left.items():
        members.setdefault(area.name, []).append(span)
    return {name: own for name, own in members.items() if own}


def _wiring(plan: Plan, output: PlannedStrip) -> str:
    place = plan.outputs_by_port[output.board][output.table.port].index(output)
    return f"{output.board} port {output.table.port} {output.table.fixed_id or place}"
