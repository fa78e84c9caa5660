"""Reads parts, nets and positions from a board file."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from .design import DesignError, Node, Part, child, children, load, properties


@dataclass(frozen=True)
class PlacedPart(Part):
    """Positions are x + yj in mm, seen from the top, with y upwards from the drill files' origin."""

    position: complex
    degrees: float
    on_top: bool
    surface_mount: bool
    pads: Mapping[str, complex]


@dataclass(frozen=True)
class Layout:
    parts: dict[str, PlacedPart]
    #: The free text of the top silkscreen.
    labels: list[tuple[str, complex]]
    #: The ends of the outline's straight lines.
    outline: list[complex]


def read_layout(path: Path) -> Layout:
    board = load(path)
    origin = _vector(child(child(board, "setup"), "aux_axis_origin") or [0, 0])
    parts: dict[str, PlacedPart] = {}
    for footprint in children(board, "footprint"):
        texts = {str(kind): text for kind, text, *_ in children(footprint, "fp_text")}
        if texts["reference"] in parts:
            raise DesignError(f"{path} has {texts['reference']} twice.")
        parts[texts["reference"]] = _place(footprint, texts["reference"], texts["value"], origin)
    labels = [(text[0], _vector(child(text, "at")) - origin) for text in _on_layer(board, "gr_text", "F.SilkS")]
    edges = _on_layer(board, "gr_line", "Edge.Cuts")
    return Layout(parts, labels, [_vector(child(edge, end)) - origin for edge in edges for end in ("start", "end")])


def _place(footprint: Node, reference: str, value: str, origin: complex) -> PlacedPart:
    x, y, degrees, *_ = [*child(footprint, "at"), 0]
    position, turn = _vector([x, y]) - origin, cmath.rect(1, math.radians(degrees))
    pads = {pad[0]: pad for pad in children(footprint, "pad") if pad[0]}
    return PlacedPart(
        value=value,
        footprint=footprint[0],
        fields=properties(footprint),
        nets={number: (child(pad, "net") or [f"{reference}.{number}"])[-1] for number, pad in pads.items()},
        position=position,
        degrees=degrees,
        on_top=child(footprint, "layer") == ["F.Cu"],
        surface_mount="smd" in map(str, child(footprint, "attr")),
        pads={number: position + turn * _vector(child(pad, "at")) for number, pad in pads.items()},
    )


def _on_layer(board: Node, kind: str, layer: str) -> list[Node]:
    return [item for item in children(board, kind) if child(item, "layer") == [layer]]


def _vector(mm: Node) -> complex:
    return complex(mm[0], -mm[1])
