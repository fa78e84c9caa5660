"""What an installation file has from an earlier import, and what is its owner's."""

import re

from icepixel_gateware.protocol import PORTS

from ..plan import Plan, PlannedStrip
from ..schema import Arrangement, Imported, LayoutTable
from .fpp import prop_and_string
from .ports import Wiring

#: The first words of a file that an import has made.
HEADING = "# Imported from"
#: A show may set these, or leave them to the file.
SHAPE_KEYS = ("at", "size", "points")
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
        tables = [*(output.table for output in plan.outputs), *self.layouts]
        # The first two releases left no marks.
        self._is_unmarked = plan.text.startswith(HEADING) and not any(table.imported for table in tables)
        #: By the show's names.
        self.strips = {mark.name: output for output in plan.outputs if (mark := self.mark_of(output))}

    def mark_of(self, output: PlannedStrip) -> Imported | None:
        """None for a strip that no show has given."""
        table = output.table
        if not (self._is_unmarked and self.layout_of.get(table.name, table).channel):
            return table.imported
        prop, string = prop_and_string(table.name)
        name = prop if string is None else f"{prop} {string}"
        return Imported(name=name, port=self.port_of(output) + 1, keys=_keys_of(table))

    def mark_of_layout(self, layout: LayoutTable) -> Imported | None:
        if self._is_unmarked and layout.channel:
            return Imported(name=layout.name, keys=_keys_of(layout))
        return layout.imported

    def port_of(self, output: PlannedStrip) -> int:
        return self.board_numbers[output.board] * PORTS + output.table.port

    def wiring(self, staying: list[PlannedStrip]) -> Wiring:
        """`staying` has the strips that the show does not have, and that are kept."""
        places = {
            o: n for ports in self.plan.outputs_by_port.values() for wire in ports.values() for n, o in enumerate(wire)
        }
        marks = {output: mark for output in self.strips.values() if (mark := self.mark_of(output))}
        by_show_port: dict[int, int] = {}
        for output, mark in marks.items():
            if mark.port is not None and self.port_of(output) not in by_show_port.values():
                by_show_port.setdefault(mark.port - 1, self.port_of(output))
        shared = set(by_show_port.values())
        chosen = {
            m.name: (self.port_of(o), places[o])
            for o, m in marks.items()
            if m.port is None and self.port_of(o) not in shared
        }
        return Wiring(by_show_port, chosen, set(map(self.port_of, staying)), len(self.plan.boards))


def _keys_of(table: Arrangement) -> list[str]:
    return [key for key in OPTIONAL_KEYS if key in table.model_fields_set]
