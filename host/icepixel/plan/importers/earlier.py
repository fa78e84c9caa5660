"""What an installation file has from an earlier import, and what is its owner's."""

import re

from icepixel_common.userfile import Place, normal_name
from icepixel_gateware.protocol import PORTS

from ..plan import Plan, PlannedStrip
from ..schema import LayoutTable
from .ports import Plug, Wiring

#: The first words of a file that an import has made.
HEADING = "# Imported from"
#: A show may set these, or leave them to the file.
SHAPE_KEYS = ("at", "size", "points", "view")
OPTIONAL_KEYS = ("order", "white_from_rgb", "skip", "group", "zigzag", "reverse", "brightness", "gamma", *SHAPE_KEYS)


class Earlier:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.layouts = [LayoutTable.model_validate(raw) for raw in plan.data.get("layout", [])]
        self.layout_of = {name: layout for layout in self.layouts for name in layout.strips}
        #: From 0. An import calls them board1, board3 and so on, by the show's ports.
        numbered = [re.fullmatch(r"board([1-9]\d{0,2})", board.name) for board in plan.boards]
        numbers = [int(found[1]) - 1 for found in numbered if found] if all(numbered) else range(len(numbered))
        self.board_numbers = {board.name: number for board, number in zip(plan.boards, numbers, strict=True)}
        #: Those of the strips in the file, by their names.
        self.places: dict[str, Place] = {
            normal_name(raw["name"]): ("strip", index) for index, raw in enumerate(plan.data.get("strip", []))
        }
        #: Those that a show has given, by its names.
        self.strips = {output.table.imported.name: output for output in plan.outputs if output.table.imported}

    def port_of(self, output: PlannedStrip) -> int:
        return self.board_numbers[output.board] * PORTS + output.table.port

    def wiring(self, staying: list[PlannedStrip]) -> Wiring:
        """`staying` has the strips that the show does not have, and that are kept."""
        places = {
            o: n for ports in self.plan.outputs_by_port.values() for wire in ports.values() for n, o in enumerate(wire)
        }
        plugs = {
            mark.name: Plug(None if mark.port is None else mark.port - 1, self.port_of(output), places[output])
            for output in self.strips.values()
            if (mark := output.table.imported)
        }
        return Wiring(plugs, set(map(self.port_of, staying)), len(self.plan.boards))
