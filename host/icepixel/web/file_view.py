"""What the page needs to know of the installation file, to show and to edit it. The token is not among it."""

from typing import Any

from ..plan.listeners import INPUT_NAMES
from ..plan.plan import Plan, PlannedStrip
from .setup_actions import StripKeys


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
        output.table.model_dump(include={*StripKeys.model_fields, "fixed_id"})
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
    }
