"""What the page needs to know of the installation file, to show and to edit it. The token is not among it."""

from typing import Any

from icepixel_common.userfile import Table, normal_name

from ..driver.chips import CHIPS
from ..plan.listeners import INPUT_NAMES
from ..plan.plan import Plan, PlannedStrip
from ..plan.schema import LISTED_TABLES
from .forms import FORMS, TABLES

#: Most strips have one of these.
_COMMON_CHIPS = ("ws2812b", "ws2811", "ws2815", "sk6812-rgbw", "sk6812")
_SECRET = "token"


def _channels(output: PlannedStrip) -> list[int] | None:
    """Its first and last, from 1."""
    area, pixels = output.area, output.pixels[output.pixels >= 0]
    if not len(pixels):
        return None
    return [area.start + int(pixels.min()) * area.columns + 1, area.start + int(pixels.max() + 1) * area.columns]


def describe_file(plan: Plan) -> dict[str, Any]:
    places = {
        output: n
        for ports in plan.outputs_by_port.values()
        for chain in ports.values()
        for n, output in enumerate(chain)
    }
    strips = [
        output.table.model_dump(include={field["key"] for field in FORMS["strip"]})
        | {"board": output.board, "supply": output.supply, "order": output.chip.order, "place_on_port": places[output]}
        | {"area": output.area.name, "channels": _channels(output)}
        for output in plan.outputs
    ]
    return {
        "name": plan.path.name,
        "channels": plan.channels,
        "strips": strips,
        "chips": {name: chip.order for name, chip in plan.chips.items()},
        "inputs": {name: (table := getattr(plan.inputs, name)) and table.model_dump() for name in INPUT_NAMES},
        "chip_groups": _chip_groups(plan),
        "gen2_chips": [name for name, chip in plan.chips.items() if chip.gen2],
        "tables": {kind: _written(plan, kind) for kind in TABLES},
        "has_token": bool(plan.web and plan.web.token),
    }


def _written(plan: Plan, kind: str) -> Any:
    """The keys that the file has, in their usual spelling. None for a [table] that it does not have."""

    def keys(raw: Any) -> dict[str, Any]:
        return _given(kind, TABLES[kind].model_validate(raw))

    if kind == "strip":  # with the board and port that a chain passes on
        by_name = {output.name: output.table for output in plan.outputs}
        return [_given(kind, by_name[normal_name(raw["name"])]) for raw in plan.data.get(kind, [])]
    if kind in LISTED_TABLES:
        return list(map(keys, plan.data.get(kind, [])))
    raw: Any = plan.data
    for step in filter(None, kind.split(".")):
        if (raw := raw.get(step)) is None:
            return None
    return keys(raw)


def _given(kind: str, table: Table) -> dict[str, Any]:
    keys = {field["key"] for field in FORMS[kind]} - {_SECRET}
    return {key: value for key, value in table.model_dump(by_alias=True, exclude_unset=True).items() if key in keys}


def _chip_groups(plan: Plan) -> list[tuple[str, list[str]]]:
    groups = {
        "In use": list(dict.fromkeys(output.table.chip for output in plan.outputs)),
        "Your own": [name for name, chip in plan.chips.items() if chip is not CHIPS.get(name)],
        "Common": [name for name in _COMMON_CHIPS if name in plan.chips],
        "Gen2, which can answer": [name for name, chip in plan.chips.items() if chip.gen2],
        "Others": sorted(plan.chips),
    }
    listed: set[str] = set()
    for title, names in groups.items():
        groups[title] = [name for name in names if name not in listed]
        listed.update(names)
    return [(title, names) for title, names in groups.items() if names]
