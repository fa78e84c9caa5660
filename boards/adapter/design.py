"""What the schematic and the board have in common: parts, nets, and KiCad's file syntax."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sexpdata

FOLDER = Path(__file__).parent
_NEWEST_FORMAT = 20211123  # KiCad 6

Node = list[Any]


class DesignError(Exception):
    """The design cannot be read, or must not be ordered as it is."""


@dataclass(frozen=True)
class Part:
    value: str
    footprint: str
    fields: Mapping[str, str]
    #: Each pin's net, by pin number.
    nets: Mapping[str, str]


def load(path: Path) -> Node:
    try:
        root: Node = sexpdata.loads(path.read_text(encoding="utf-8"), nil=None, true=None)
        version = child(root, "version")[0]
    except Exception as error:  # sexpdata's errors have no common base
        raise DesignError(f"Cannot read {path} as a KiCad file: {error}") from error
    if version > _NEWEST_FORMAT:
        raise DesignError(f"{path} was saved by a KiCad newer than 6. Use that KiCad's own checks and exports.")
    return root


def children(node: Node, kind: str) -> list[Node]:
    """The contents of each `(kind ...)` directly within the node."""
    return [item[1:] for item in node if isinstance(item, list) and item and str(item[0]) == kind]


def child(node: Node, kind: str) -> Node:
    return next(iter(children(node, kind)), [])


def properties(node: Node) -> dict[str, str]:
    return {name: value for name, value, *_ in children(node, "property")}


def differences(schematic: Mapping[str, Part], board: Mapping[str, Part]) -> Iterator[str]:
    """How the board departs from the schematic. Nets are compared by their pins, not by their names."""
    for reference in sorted(schematic.keys() | board.keys()):
        drawn, placed = schematic.get(reference), board.get(reference)
        if drawn is None or placed is None:
            yield f"{reference} is only {'in the schematic' if drawn else 'on the board'}."
        elif (drawn.value, drawn.footprint) != (placed.value, placed.footprint):
            yield (
                f"{reference} is {drawn.value} ({drawn.footprint}) in the schematic, "
                f"but {placed.value} ({placed.footprint}) on the board."
            )
    drawn_nets, placed_nets = _joined_pins(schematic), _joined_pins(board)
    for place, nets in ("schematic", drawn_nets - placed_nets), ("board", placed_nets - drawn_nets):
        for pins in sorted(nets):
            yield f"Only the {place} has a net of just {', '.join(pins)}."


def _joined_pins(parts: Mapping[str, Part]) -> set[tuple[str, ...]]:
    pins = defaultdict(list)
    for reference, part in parts.items():
        for number, net in part.nets.items():
            pins[net].append(f"{reference}.{number}")
    return {tuple(sorted(joined)) for joined in pins.values()}
