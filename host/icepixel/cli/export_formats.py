"""The pixels' places, as other programs read them."""

import json
from collections.abc import Callable, Iterator
from itertools import count, groupby, product
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from ..errors import Error
from ..inputs.led_map import LedMap
from ..plan.listeners import DEFAULT_PORTS, SacnInput, UniverseInput, parse_address
from ..plan.plan import Plan

#: Cells to an LED pitch. LEDs that still share a cell in the finest grid move to a free one beside it.
_GRIDS = (1, 2, 3, 4, 6, 8)
#: xLights keeps every cell in memory, empty or not. A larger grid is made coarser.
_MOST_CELLS = 2_000_000
_STRING_TYPES = {1: "Node Single Color", 3: "RGB Nodes", 4: "RGBW Nodes", 5: "RGBWW Nodes"}
_BYTE_ORDERS = {1: "w", 3: "rgb", 4: "rgbw", 5: "rgbw"}


class Export(NamedTuple):
    text: str
    #: What to do in the other program.
    advice: str


def _by_led(plan: Plan) -> NDArray[np.float64]:
    """A row for each LED as WLED's clients count them, so that with RGB pixels row n is at channel 3n."""
    leds = LedMap(plan)
    points = np.full((max(span.stop for span in leds.spans), 3), np.nan)
    for area, start, stop in leds.spans:
        np.copyto(points[start:stop], area.points, where=~np.isnan(area.points))
    return points


def _with_z_up(points: NDArray[np.float64]) -> NDArray[np.float64]:
    x, y, z = points.T
    return np.asarray(np.column_stack([x, z, np.nanmax(y) - y]).round(4))


def as_csv(plan: Plan) -> Export:
    rows = (
        f"{n},{x:.10g},{y:.10g},{z:.10g}\n" for n, (x, y, z) in enumerate(_with_z_up(_by_led(plan))) if not np.isnan(x)
    )
    return Export(
        "index,x,y,z\n" + "".join(rows), "The index counts pixels in the order of their channels, and z is up."
    )


def as_pixelblaze(plan: Plan) -> Export:
    """It has no mark for a pixel without a place, so such a one is put where the one before it is."""
    points = _by_led(plan)
    placed = np.flatnonzero(~np.isnan(points[:, 0]))
    points = points[placed[np.maximum(0, np.searchsorted(placed, range(len(points)), side="right") - 1)]]
    rows = _with_z_up(points) if np.ptp(points[:, 2]) else points[:, :2].round(4)
    text = "[\n" + ",\n".join(map(json.dumps, rows.tolist())) + "\n]\n"
    return Export(text, "Paste it into the Mapper tab, and choose Contain to keep its proportions.")


def as_xlights(plan: Plan) -> Export:
    columns = plan.areas[0].columns
    if any(area.columns != columns or area.start % columns for area in plan.areas):
        raise Error(
            "An xLights model has one kind of node, with no odd gaps between them. "
            "Set `white_from_rgb` for strips that have white, and start each strip at a whole pixel."
        )
    points = np.full((max(area.stop for area in plan.areas) // columns, 3), np.nan)
    for area in plan.areas:
        np.copyto(points[area.start // columns : area.stop // columns], area.points, where=~np.isnan(area.points))
    cells = _cells(points)
    width, height, depth = (max(cell[axis] for cell in cells) + 1 for axis in range(3))
    keys = {
        "name": plan.path.stem,
        "parm1": width,
        "parm2": height,
        "Depth": depth,
        "StringType": _STRING_TYPES[columns],
    }
    keys["CustomModelCompressed"] = ";".join(f"{node},{y},{x},{z}" for (x, y, z), node in cells.items())
    keys["CustomModel"] = "|".join(  # for versions that do not read the short form
        ";".join(",".join(str(cells.get((x, y, z), "")) for x in range(width)) for y in range(height))
        for z in range(depth)
    )
    model = ElementTree.Element("custommodel", {key: str(value) for key, value in keys.items()})
    text = f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(model, encoding="unicode")}\n'
    return Export(text, "Import it as a model in the Layout tab, and start it at the controller's channel 1.")


def _cells(points: NDArray[np.float64]) -> dict[tuple[int, ...], int]:
    """By column, row and layer, each node's number from 1."""
    nodes = np.flatnonzero(~np.isnan(points[:, 0]))
    points = points[nodes] - points[nodes].min(axis=0)
    different = len(np.unique(points, axis=0))
    grids = _GRIDS if np.allclose(points, np.rint(points)) else _GRIDS[1:]
    fine: float = next((n for n in grids if len(np.unique(np.rint(points * n), axis=0)) == different), _GRIDS[-1])
    while np.prod(points.max(axis=0) * fine + 1) > _MOST_CELLS:
        fine *= 0.9
    wanted = [tuple(cell) for cell in np.rint(points * fine).astype(int).tolist()]
    cells = dict(zip(reversed(wanted), reversed((nodes + 1).tolist()), strict=True))
    searches: dict[tuple[int, ...], Iterator[tuple[int, ...]]] = {}
    for cell, node in zip(wanted, (nodes + 1).tolist(), strict=True):
        if cells[cell] != node:
            cells[next(near for near in searches.setdefault(cell, _around(cell)) if near not in cells)] = node
    return dict(sorted(cells.items(), key=lambda pair: pair[1]))


def _around(cell: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """The other cells of its layer, ring by ring."""
    x, y, z = cell
    for reach in count(1):
        sides = [
            *product((-reach, reach), range(-reach, reach + 1)),
            *product(range(1 - reach, reach), (-reach, reach)),
        ]
        yield from ((x + dx, y + dy, z) for dx, dy in sides if x + dx >= 0 and y + dy >= 0)


def as_lx(plan: Plan) -> Export:
    """Chromatik has y up. Its DDP output cannot be split into packets, so it sends by universes."""
    inputs = plan.inputs
    protocol, settings = ("artnet", inputs.artnet) if inputs.artnet and not inputs.sacn else ("sacn", inputs.sacn)
    port = parse_address(settings.listen, DEFAULT_PORTS[protocol]).port if settings else DEFAULT_PORTS[protocol]
    target = {"protocol": protocol, "host": "$host"} | ({"port": port} if port != DEFAULT_PORTS[protocol] else {})
    components, outputs, first = [], list[dict[str, Any]](), 0
    bottom = float(np.nanmax(plan.points[:, 1]))
    for area in plan.areas:
        pixels = np.flatnonzero(~np.isnan(area.points[:, 0]))
        places = (area.points[pixels].astype(float) * [1, -1, 1] + [0, bottom, 0]).round(4).tolist()
        if places:
            coords = [dict(zip("xyz", place, strict=True)) for place in places]
            components.append({"type": "points", "label": area.name, "coords": coords})
        for keys in _ranges((area.start + area.columns * pixels).tolist(), area.columns, settings or SacnInput()):
            keys |= {"start": first + keys["start"], "byteOrder": _BYTE_ORDERS[area.columns]}
            outputs.append({**target, **keys, "outputStride": area.columns})
        first += len(pixels)
    parameters = {"host": {"type": "string", "default": "127.0.0.1", "label": "Host"}}
    fixture = {"label": plan.path.stem, "parameters": parameters, "components": components, "outputs": outputs}
    advice = "Put it into Chromatik's Fixtures folder, and give it this computer's address as its Host."
    return Export(
        json.dumps(fixture, indent=1) + "\n", advice if settings else f"{advice} It sends sACN: add that input."
    )


def _ranges(channels: list[int], columns: int, settings: UniverseInput) -> Iterator[dict[str, Any]]:
    """Of pixels that follow each other within one universe."""

    def run_of(numbered: tuple[int, int]) -> tuple[int, int]:
        number, channel = numbered
        return settings.universe_at(channel), channel - columns * number

    for (universe, _), pixels in groupby(enumerate(channels), run_of):
        (start, channel), *others = pixels
        first, size = settings.span(universe)
        if channel - first + columns * (1 + len(others)) > size:
            raise Error(
                f"The end of universe {universe} cuts a pixel in two, which Chromatik cannot send. Give the input "
                "510 `channels` for RGB pixels or 512 for RGBW. If you have both, set `white_from_rgb` and use 510."
            )
        yield {"universe": universe, "channel": channel - first, "start": start, "num": 1 + len(others)}


FORMATS: dict[str, Callable[[Plan], Export]] = {
    "csv": as_csv,
    "xlights": as_xlights,
    "pixelblaze": as_pixelblaze,
    "lx": as_lx,
}
