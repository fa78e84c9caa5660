"""Reads parts and nets from a schematic. KiCad 6 exports a netlist only from its window."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from pathlib import Path

from .design import DesignError, Node, Part, child, children, load, properties

_Point = tuple[int, int]  # µm


def read_schematic(path: Path) -> dict[str, Part]:
    """The parts of all sheets, by reference. A net is named after one of its pins."""
    root = load(path)
    reader = _Reader({instance[0]: instance for instance in children(child(root, "symbol_instances"), "path")})
    reader.read_sheet(root, path, "")
    return {
        reference: replace(part, nets={pin: str(reader.find(f"{reference}.{pin}")) for pin in part.nets})
        for reference, part in reader.parts.items()
    }


class _Reader:
    """Joins whatever touches: pins, points on a sheet, and the names of labels."""

    def __init__(self, instances: dict[str, Node]) -> None:
        self.parts: dict[str, Part] = {}
        self._instances = instances
        self._leaders: dict[Hashable, Hashable] = {}

    def find(self, item: Hashable) -> Hashable:
        while item in self._leaders:
            item = self._leaders[item]
        return item

    def _join(self, one: Hashable, other: Hashable) -> None:
        follower, leader = sorted((self.find(one), self.find(other)), key=lambda item: isinstance(item, str))
        if follower != leader:
            self._leaders[follower] = leader

    def read_sheet(self, sheet: Node, path: Path, place: str) -> None:
        if children(sheet, "bus"):
            raise DesignError(f"{path} has a bus, which this check cannot follow. Use wires and labels.")
        # Only these connect to the middle of a wire.
        taps = [_point(child(junction, "at")) for junction in children(sheet, "junction")]
        for kind, scope in ("label", place), ("hierarchical_label", place), ("global_label", "global"):
            for label in children(sheet, kind):
                taps.append(_point(child(label, "at")))
                self._join((place, taps[-1]), (scope, label[0]))
        for wire in children(sheet, "wire"):
            start, end = map(_point, children(child(wire, "pts"), "xy"))
            for point in [end, *(tap for tap in taps if _lies_on(tap, start, end))]:
                self._join((place, start), (place, point))

        library = {symbol[0]: symbol for symbol in children(child(sheet, "lib_symbols"), "symbol")}
        for symbol in children(sheet, "symbol"):
            self._read_symbol(symbol, library[(child(symbol, "lib_name") or child(symbol, "lib_id"))[0]], place)

        for box in children(sheet, "sheet"):
            inner, file = f"{place}/{child(box, 'uuid')[0]}", path.parent / properties(box)["Sheet file"]
            for pin in children(box, "pin"):
                self._join((place, _point(child(pin, "at"))), (inner, pin[0]))
            self.read_sheet(load(file), file, inner)

    def _read_symbol(self, symbol: Node, drawing: Node, place: str) -> None:
        pins = list(_pins(symbol, drawing))
        if children(drawing, "power"):
            for pin, point in pins:
                if str(pin[0]) == "power_in":  # a PWR_FLAG is an output, and names no net
                    self._join((place, point), ("global", child(pin, "name")[0]))
            return
        instance = self._instances[f"{place}/{child(symbol, 'uuid')[0]}"]
        reference, value, footprint = (child(instance, key)[0] for key in ("reference", "value", "footprint"))
        if reference in self.parts or reference.endswith("?"):
            raise DesignError(f"{reference} is not the reference of one symbol. Annotate the schematic.")
        numbers = [child(pin, "number")[0] for pin, _ in pins]
        self.parts[reference] = Part(value, footprint, properties(symbol), dict.fromkeys(numbers, ""))
        for number, (_, point) in zip(numbers, pins, strict=True):
            self._join((place, point), f"{reference}.{number}")


def _pins(symbol: Node, drawing: Node) -> Iterator[tuple[Node, _Point]]:
    x, y, degrees = child(symbol, "at")
    mirror = [str(axis) for axis in child(symbol, "mirror")]
    for unit in children(drawing, "symbol"):
        for pin in children(unit, "pin"):
            offset = complex(*child(pin, "at")[:2]) * 1j ** (degrees // 90)
            # A library's y points up, and a sheet's down.
            right = -offset.real if "y" in mirror else offset.real
            down = offset.imag if "x" in mirror else -offset.imag
            yield pin, _point([x + right, y + down])


def _point(mm: Node) -> _Point:
    return round(mm[0] * 1000), round(mm[1] * 1000)


def _lies_on(point: _Point, start: _Point, end: _Point) -> bool:
    return math.isclose(math.dist(start, point) + math.dist(point, end), math.dist(start, end))
