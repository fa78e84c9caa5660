"""Matrices, WLED ledmaps and files of points: which LED each pixel is, and where it lies."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from icepixel_common.userfile import beside, parse_json, read_text

from ..errors import Error
from .point_files import Points, read_points
from .schema import MAX_PIXELS, Arrangement, Matrix

KINDS = ("matrix", "ledmap", "points")
#: A strip in a layout has none of these.
PLACING_KEYS = {*KINDS, "at", "size", "view", "channel"}
#: From a path as the file has it to that file's text.
ShapeReader = Callable[[str], str]
#: From a point's x, y and z to the right and down.
_VIEWS = {
    "front": [(1, 0, 0), (0, 0, -1)],
    "back": [(-1, 0, 0), (0, 0, -1)],
    "right": [(0, 1, 0), (0, 0, -1)],
    "left": [(0, -1, 0), (0, 0, -1)],
    "top": [(1, 0, 0), (0, -1, 0)],
    "bottom": [(1, 0, 0), (0, 1, 0)],
}


class Arranged(NamedTuple):
    #: For each pixel its LED, counted along the wiring, or -1 for a gap.
    leds: NDArray[np.intp]
    #: For each pixel x to the right, y down and z away, in LED pitches; NaN where it has no place.
    positions: NDArray[np.float32]
    warnings: tuple[str, ...] = ()


def read_shape_file(site: Path, written: str) -> str:
    """Only numbers matter in it, so a spreadsheet's old encoding does no harm."""
    return read_text(beside(site, written), legacy_encoding="cp1252")


def arrange(table: Arrangement, count: int, read_shape: ShapeReader) -> Arranged:
    """Raises `Error` if the arrangement does not fit that many LEDs."""
    if table.matrix is not None:
        return _matrix(table.matrix, count)
    if table.ledmap is not None:
        return _ledmap(parse_json(read_shape(table.ledmap), table.ledmap), count)
    if table.points is not None:
        return _scattered(read_points(read_shape(table.points), count), table.view)
    return Arranged(np.arange(count), _grid(count, max(1, count)))


def _grid(count: int, width: int) -> NDArray[np.float32]:
    rows, columns = np.divmod(np.arange(count), width)
    return np.column_stack([columns, rows, np.zeros(count)]).astype(np.float32)


def _matrix(matrix: Matrix, count: int) -> Arranged:
    if matrix.width * matrix.height != count:
        raise Error(f"{matrix.width} × {matrix.height} is {matrix.width * matrix.height} pixels, for {count} LEDs.")
    leds = np.arange(count).reshape(-1, matrix.height if matrix.rotate % 180 else matrix.width)
    if matrix.serpentine:
        leds[1::2] = leds[1::2, ::-1]
    leds = np.rot90(leds, -matrix.rotate // 90)
    return Arranged((leds[:, ::-1] if matrix.mirror else leds).ravel(), _grid(count, matrix.width))


def _ledmap(data: Any, count: int) -> Arranged:
    values = data.get("map") if isinstance(data, dict) else None
    if not isinstance(values, list) or not 0 < len(values) <= MAX_PIXELS:
        raise Error(f'a ledmap is {{"map": [...]}}, with 1 to {MAX_PIXELS:,} LED numbers.')
    problems = []
    places: dict[int, int] = {}
    twice: list[int] = []
    for place, led in enumerate(values):
        if type(led) is not int or not -1 <= led < count:
            problems.append(f"position {place} has {led!r:.20}, not a whole number from 0 to {count - 1}")
        elif led >= 0:
            twice += [led] * (led in places)
            places[led] = place
    if problems:
        more = f"; and {len(problems) - 10} more" if len(problems) > 10 else ""
        raise Error(f"{'; '.join(problems[:10])}{more}. Use -1 for a gap.")

    width, height = data.get("width"), data.get("height")
    if any(size is not None and (type(size) is not int or not 0 < size <= MAX_PIXELS) for size in (width, height)):
        raise Error("a ledmap's width and height are whole numbers above 0.")
    if width and height and not len(values) <= width * height <= MAX_PIXELS:
        raise Error(f"the ledmap has {len(values)} positions, which do not suit {width} × {height}.")
    # WLED's editors leave out the gaps at the end.
    leds = np.full(width * height if width and height else len(values), -1)
    leds[list(places.values())] = list(places)
    positions = _grid(len(leds), width or -(-len(leds) // (height or 1)))
    positions[leds < 0] = np.nan
    warnings = []
    if twice:
        listed = ", ".join(map(str, twice[:10])) + ", …" * (len(twice) > 10)
        warnings.append(f"names an LED more than once ({listed}). As in WLED, its last position counts.")
    if unnamed := sum(led not in places for led in range(len(values), count)):
        warnings.append(
            f"ends after {len(values)} positions, and {unnamed} LEDs beyond that stay dark. WLED differs: it lights "
            "them in their own order. To have that, continue the map."
        )
    return Arranged(leds, positions, tuple(warnings))


def _scattered(points: Points, view: str | None) -> Arranged:
    right, down = _VIEWS[view or points.view]
    turned = points.places @ np.array([right, down, np.cross(right, down)]).T
    placed = turned[~np.isnan(turned[:, 0])]
    # The usual distance between neighbours is the unit.
    steps = np.linalg.norm(np.diff(placed[:, : 2 if points.is_fadecandy else 3], axis=0), axis=1)
    pitch = max(np.median(steps[steps > 0]), np.ptp(placed, axis=0).max() / len(turned)) if steps.any() else 1
    warning = f"has places for only {len(placed)} of {len(turned)} LEDs. Pictures leave the others dark."
    warnings = (warning,) if len(placed) < len(turned) / 2 else ()
    return Arranged(np.arange(len(turned)), np.asarray((turned - placed.min(axis=0)) / pitch, np.float32), warnings)
