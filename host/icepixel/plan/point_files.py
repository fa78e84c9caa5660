"""Reads the places of LEDs from other programs' files, and tells the format by the content."""

import csv
import json
import re
from collections.abc import Sequence
from itertools import dropwhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import Error
from .importers.xlights_models import Model, Unusable
from .importers.xml_file import parse_xml

_LARGEST = 1e9
_INDEX_NAME = re.compile(r"(led|node|pixel)?[ _-]?(index|idx|id|i|n|#|no|nr|num|number)?\.?")
_NO_VALUE = ("", "nan", "null", "none", "n/a")
#: An axis that is this much shorter than the longest is the thickness of something flat.
_FLAT = 0.02


class Points(NamedTuple):
    #: For each LED x, y and z, with z up and y away from the front. NaN where it has no place.
    places: NDArray[np.float64]
    #: From where they are seen unless the installation file says.
    view: str
    #: Its pitch is measured without depth, which released files rely on.
    is_fadecandy: bool = False


def read_points(text: str, count: int) -> Points:
    """Raises `Error` unless the file suits that many LEDs."""
    start = text.lstrip()[:1]
    if start == "<":
        return _xlights_model(text, count)
    if start not in ("[", "{", "/") or re.match(r"\s*\[[^][{]*\],?\s*\n\s*\[", text):
        return _table(text, count)
    try:
        data = json.loads(_as_json(text))
    except (ValueError, RecursionError) as error:
        raise Error(f"it is not valid JSON: {error}.") from error
    if not isinstance(data, list):
        raise Error('a point layout is a list of {"point": [x, y, z]}, or of [x, y, z].')
    _check_count(len(data), count)
    is_pixelblaze = any(isinstance(entry, list) for entry in data)
    points = _checked(np.array([_json_point(entry, index) for index, entry in enumerate(data)], float))
    if is_pixelblaze:
        return Points(points, _upright_view(points, if_level="bottom"))
    # Fadecandy's are seen along their flattest axis.
    return Points(points, ("bottom", "front", "right")[np.argmin(_extents(points)[::-1])], is_fadecandy=True)


def _as_json(text: str) -> str:
    """A Pixelblaze's map is JavaScript, which allows comments, `.5` and a last comma."""
    if '"point"' not in text:
        text = re.sub(r"//[^\n]*|/\*.*?(\*/|$)", "", text, flags=re.DOTALL)
        text = re.sub(r"(?<!\d)\.(?=\d)", "0.", text)
    return re.sub(r",(?=\s*[]}])", "", text)


def _json_point(entry: Any, index: int) -> list[float]:
    if entry is None:
        return [np.nan] * 3
    point = entry.get("point") if isinstance(entry, dict) else entry
    numbers = isinstance(point, list) and all(type(value) in (int, float) and abs(value) < _LARGEST for value in point)
    if not isinstance(point, list) or not numbers or len(point) not in (2, 3):
        raise Error(f'entry {index} is neither null, nor [x, y, z], nor {{"point": [x, y, z]}}.')
    return [*point, 0][:3]


def _xlights_model(text: str, count: int) -> Points:
    root = parse_xml(text, "the model")
    element = next(
        (each for each in root.iter() if {"CustomModel", "CustomModelCompressed"} & each.attrib.keys()), None
    )
    if element is None:
        raise Error("it is no custom model. In xLights, choose Export as Custom xLights Model.")
    try:
        cells = Model(element).grid
    except Unusable as problem:
        raise Error(f"it has {problem}.") from None
    return Points(
        _by_index({node: (column, layer, -row) for node, (column, row, layer) in cells.items()}, count), "front"
    )


def _table(text: str, count: int) -> Points:
    """A row for each LED: GIFT's x, y and z, or columns that a header names, as marimapper's does."""
    rows = _rows(text)
    header_at = next((at for at, (_, cells) in enumerate(rows) if _axes_in(cells)), None)
    names = [] if header_at is None else [_column_name(cell) for cell in rows[header_at][1]]
    rows = rows if header_at is None else rows[header_at + 1 :]
    rows = list(dropwhile(lambda row: _is_caption(row[1]), rows))
    # An empty row is a spreadsheet's unseen LED if the count needs it, and otherwise only a gap.
    if len(rows) != count or _index_column(names) is not None:
        rows = [row for row in rows if row[1]]
    if not rows:
        raise Error("it has no points. Give a CSV file with x, y and z, a JSON list, or an xLights custom model.")
    if not names and len(rows[0][1]) not in (2, 3):
        raise Error(
            f"line {rows[0][0]} has {len(rows[0][1])} values. Write x,y,z, or add a header such as index,x,y,z."
        )
    axes = _axes_in(names) or list(range(len(rows[0][1])))
    width = max(axes) + 1
    for line, cells in rows:
        if len(cells) > len(names or axes) or (0 < len(cells) < width and not (names and len(cells) <= min(axes))):
            raise Error(f"line {line} has {len(cells)} values, and the others have {len(names or axes)}.")
    places = [[_number(cells, axis, line) for axis in axes] + [0] * (3 - len(axes)) for line, cells in rows]
    if (column := _index_column(names)) is None:
        _check_count(len(places), count)
        points = _checked(np.array(places, float))
    else:
        points = _by_index(_indexed(rows, column, places, count), count)
    if "xn" in names:  # marimapper's own scans have y up, and z towards the camera
        return Points(points[:, [0, 2, 1]] * [1, -1, 1], "front")
    return Points(points, _upright_view(points, if_level="bottom" if "v" in names else "top"))


def _rows(text: str) -> list[tuple[int, list[str]]]:
    """With their line numbers, and without comments or empty cells at the end."""
    lines = [line.strip("\ufeff\x1a \xa0").strip("[],") if line[:1] == "[" else line for line in text.split("\n")]
    sample = [line for line in lines if re.search(r"\d", line) and not line.startswith("#")][-2:]
    separator = next((mark for mark in ";\t|," if sample and all(mark in line for line in sample)), " ")
    rows = []
    for number, line in enumerate(lines, 1):
        line = line.replace("\xa0", " ").strip("\ufeff\x1a ")
        if line.lower().startswith(("sep=", "```")) or (
            re.match(r"#(?![A-Z/0]+[!?,;])", line) and not _axes_in(re.split(r"[\s,;]+", line))
        ):
            continue  # but a spreadsheet's #DIV/0! is no comment
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
        except csv.Error as error:
            raise Error(f"line {number} cannot be read: {error}.") from error
        is_row = len(cells) > 1 and separator != " "
        while cells and not cells[-1]:
            cells.pop()
        if cells or is_row:
            rows.append((number, cells))
    return rows


def _column_name(cell: str) -> str:
    """Without a unit, as in "X (mm)"."""
    return re.sub(r"^#\s*(?=\w)|\s*[(\[].*", "", cell.strip().lower())


def _axes_in(cells: Sequence[str]) -> list[int]:
    names = [_column_name(cell) for cell in cells]
    wanted = next((axes for axes in ("xyz", "xy", "uv") if set(axes) <= set(names)), "")
    return [names.index(axis) for axis in wanted]


def _index_column(names: Sequence[str]) -> int | None:
    """One without a name, as pandas writes it, only counts if there is no other."""
    columns = [column for column, name in enumerate(names) if _INDEX_NAME.fullmatch(name)]
    return min(columns, key=lambda column: (names[column] != "index", not names[column]), default=None)


def _is_caption(cells: Sequence[str]) -> bool:
    """A title, a date or the units, above the points."""
    values = sum(_is_number(cell) or cell.lower() in _NO_VALUE[1:] for cell in cells)
    return values < 2 and not (len(cells) == 1 and cells[0].isdecimal())


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", cell, re.ASCII) is not None


def _number(cells: Sequence[str], column: int, line: int) -> float:
    cell = cells[column] if column < len(cells) else ""
    if cell.lower() in _NO_VALUE:
        return np.nan
    # Files with a decimal comma keep their cells apart by something else, or quote them.
    if not _is_number(cell) or not abs(value := float(cell.replace(",", ".").replace("−", "-"))) < _LARGEST:
        raise Error(f"line {line} has {cell[:20]!r}, which is no coordinate.")
    return value


def _indexed(
    rows: Sequence[tuple[int, list[str]]], column: int, places: Sequence[Sequence[float]], count: int
) -> dict[int, Sequence[float]]:
    found: dict[int, Sequence[float]] = {}
    for (line, cells), place in zip(rows, places, strict=True):
        index = _number(cells, column, line)
        if not (index >= 0 and index.is_integer()) or int(index) in found:
            raise Error(f"line {line} needs an LED's number, from 0, that no other line has.")
        found[int(index)] = place
    is_from_one = 0 not in found and max(found) == count
    return {index - 1: place for index, place in found.items()} if is_from_one else found


def _by_index(places: dict[int, Sequence[float]], count: int) -> NDArray[np.float64]:
    """LEDs that the camera did not see have no entry."""
    if max(places) >= count:
        _check_count(max(places) + 1, count)
    points = np.full((count, 3), np.nan)
    points[list(places)] = list(places.values())
    return _checked(points)


def _check_count(found: int, count: int) -> None:
    if found != count:
        raise Error(f"it has {found} points, for {count} LEDs. To spread it over strips, use a layout.")


def _checked(points: NDArray[np.float64]) -> NDArray[np.float64]:
    points = points.reshape(-1, 3)
    points[np.isnan(points).any(axis=1)] = np.nan
    if np.isnan(points).all():
        raise Error("none of its entries has a point.")
    return points


def _extents(points: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(np.nanmax(points, axis=0) - np.nanmin(points, axis=0))


def _upright_view(points: NDArray[np.float64], *, if_level: str) -> str:
    across, away, up = _extents(points) > _FLAT * _extents(points).max()
    if away and not up:
        return if_level
    return "right" if away and not across else "front"
