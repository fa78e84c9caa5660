"""What the page needs to know of the installation file, to show and to edit it. The token is not among it."""

from typing import Any

from ..driver.chips import CHIPS
from ..plan.listeners import DEFAULT_PORTS
from ..plan.plan import Plan


def describe_file(plan: Plan) -> dict[str, Any]:
    chips = CHIPS | {output.chip.name: output.chip for output in plan.outputs if output.chip.name not in CHIPS}
    places = {output: n for ports in plan.wiring.values() for chain in ports.values() for n, output in enumerate(chain)}
    strips = [
        output.table.model_dump(include={"name", "after", "port", "chip", "leds", "reverse", "group", "zigzag"})
        | output.table.model_dump(include={"channel", "brightness", "gamma", "fixed_id"})
        | {"board": output.board, "supply": output.supply, "order": output.chip.order, "place_on_port": places[output]}
        | {"area": output.area.name, "channels": [output.area.start + 1, output.area.stop]}
        for output in plan.outputs
    ]
    names = [name for name in DEFAULT_PORTS if name != "web"]
    return {
        "name": plan.path.name,
        "channels": plan.channels,
        "strips": strips,
        "chips": {name: chip.order for name, chip in chips.items()},
        "inputs": {name: table and table.model_dump() for name in names for table in [getattr(plan.inputs, name)]},
    }
