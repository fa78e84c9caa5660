"""Makes shapes fit again after an edit has changed their number of LEDs, and WLED's groups their strips."""

import json
import tomllib
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pydantic

from icepixel_common.userfile import Place, normal_name, parse_json

from .arrangements import KINDS, ShapeReader, arrange, read_shape_file
from .chains import with_inherited_ports
from .draft import Draft, shape_path
from .point_files import read_points
from .schema import Arrangement, LayoutTable, Matrix, StripTable
from .toml_text import edit_tables


class _Run(NamedTuple):
    """A strip or a layout that has a shape."""

    place: Place
    table: Arrangement
    #: By strip, in their order, how many pixels each has.
    counts: dict[str, int]

    @property
    def shape(self) -> list[object]:
        return [getattr(self.table, kind) for kind in KINDS]


def refitted(site: Path, before: str, after: str) -> Draft:
    """A shape that the edit itself has set is left alone, and so is a file with mistakes."""
    try:
        old_data, new_data = tomllib.loads(before), tomllib.loads(after)
        old_runs, new_runs = _runs(old_data), _runs(new_data)
        old_names = old_names_of(old_data, new_data)
    except (pydantic.ValidationError, tomllib.TOMLDecodeError, KeyError):
        return Draft(after)
    changes, files, notes = _segments_following(old_data, new_data, old_names), {}, []
    for name, run in new_runs.items():
        old = old_runs.get(old_names.get(name, name))
        counts = {old_names.get(strip, strip): count for strip, count in run.counts.items()}
        if old is not None and run.table.points and old.table.points not in (None, run.table.points):
            changes[run.place] = _for_new_points(old.table, run.table)
        if old is None or old.shape != run.shape or sum(old.counts.values()) == sum(counts.values()):
            continue
        keys, shape, note = _fit(old, counts, partial(read_shape_file, site))
        if shape is not None:
            text = json.dumps(shape)
            keys["points" if run.table.points else "ledmap"] = written = shape_path(site, name, text)
            files[written] = text
        changes[run.place] = keys
        notes.append(f"{name!r} {note}.")
    return Draft(edit_tables(after, changes) if changes else after, files, notes)


def _for_new_points(old: Arrangement, new: Arrangement) -> dict[str, Any]:
    """The old file's view goes with it, and an update of the show no longer takes the shape for its own."""
    keys: dict[str, Any] = {"view": None} if new.view and new.view == old.view else {}
    if new.imported:
        kept = [key for key in new.imported.keys if key not in ("points", "view")]
        keys["imported"] = new.imported.model_copy(update={"keys": kept}).model_dump(exclude_defaults=True)
    return keys


def with_skips_moved(skip: Sequence[Sequence[int]], old_leds: int, leds: int) -> list[list[int]]:
    """Dark LEDs at the far end stay at the end, and others beyond it go."""
    moved = []
    for first, last in skip:
        if first > 0 and last == old_leds - 1:
            first, last = first + leds - old_leds, leds - 1
        if first < leds and last >= 0:
            moved.append([max(0, first), min(last, leds - 1)])
    return moved


def _segments_following(
    before: Mapping[str, Any], after: Mapping[str, Any], old_names: Mapping[str, str]
) -> dict[Place, dict[str, Any]]:
    """WLED's groups follow a new name, and lose what is removed."""
    segments = after.get("input", {}).get("wled", {}).get("segments")
    if not isinstance(segments, dict) or segments != before.get("input", {}).get("wled", {}).get("segments"):
        return {}
    names = (normal_name(table["name"]) for kind in ("strip", "layout") for table in after.get(kind, []))
    now = {old_names.get(name, name): name for name in names}
    kept = {group: [now[name] for name in map(normal_name, old) if name in now] for group, old in segments.items()}
    return {("input", "wled"): {"segments": kept}} if kept != segments else {}


def _fit(old: _Run, counts: Mapping[str, int], read_shape: ShapeReader) -> tuple[dict[str, Any], object, str]:
    """The keys to change, the content of a new file if it takes one, and what to tell the user."""
    total, table = sum(counts.values()), old.table
    if not total:
        return dict.fromkeys((*KINDS, "view")), None, "has no pixel left, and so no shape"
    if table.points is not None:
        read = read_points(read_shape(table.points), sum(old.counts.values()))
        points = _points([None if np.isnan(place[0]) else place for place in read.places.tolist()], old.counts, counts)
        if read.is_fadecandy:
            points = [place and {"point": place} for place in points]
        return {"view": table.view or read.view}, points, "keeps its shape, cut or continued to fit"
    # A ledmap that was a matrix becomes one again, so a slip in the length leaves no trace.
    was = table.matrix or parse_json(read_shape(str(table.ledmap)), "the ledmap").get("matrix")
    if was is None:
        return {}, _ledmap(old, counts, read_shape), "keeps its ledmap, with gaps or with pixels at its end"
    matrix = _resized(Matrix.model_validate(was), total)
    keys = {"matrix": matrix.model_dump(exclude_defaults=True), "ledmap": None}
    if matrix.width * matrix.height == total:
        return keys, None, f"is now {matrix.width} × {matrix.height}"
    leds = arrange(Arrangement(name=table.name, matrix=matrix), matrix.width * matrix.height, read_shape).leds
    ledmap = {"width": matrix.width, "height": matrix.height, "map": np.where(leds < total, leds, -1).tolist()}
    ledmap["matrix"] = keys["matrix"]
    return {"matrix": None}, ledmap, f"is now a ledmap of {matrix.width} × {matrix.height}, whose last line has a gap"


def _resized(matrix: Matrix, total: int) -> Matrix:
    """Its lines of wiring stay as long as they are."""
    length, lines = ("height", "width") if matrix.rotate % 180 else ("width", "height")
    return matrix.model_copy(update={lines: -(-total // getattr(matrix, length))})


def _points(points: list[Any], old: Mapping[str, int], new: Mapping[str, int]) -> list[Any]:
    """Further LEDs go on in the direction of the last two."""
    firsts, result = _firsts(old), list[Any]()
    for name, count in new.items():
        own = points[firsts.get(name, 0) :][: min(count, old.get(name, 0))]
        result += own
        placed = [place for place in result if place is not None][-2:] or [[0, 0, 0]]
        last, step = np.array(placed[-1]), np.subtract(placed[-1], placed[0]) if len(placed) > 1 else np.eye(3)[0]
        result += [(last + step * n).round(6).tolist() for n in range(1, count - len(own) + 1)]
    return result


def _ledmap(old: _Run, new: Mapping[str, int], read_shape: ShapeReader) -> dict[str, Any]:
    """An LED that is gone leaves a gap, and further ones come last, so that no other pixel moves."""
    old_total, firsts, new_firsts = sum(old.counts.values()), _firsts(old.counts), _firsts(new)
    numbers = np.full(old_total + 1, -1)  # the last is for gaps
    for name in old.counts.keys() & new.keys():
        kept = min(old.counts[name], new[name])
        numbers[firsts[name] : firsts[name] + kept] = new_firsts[name] + np.arange(kept)
    leds = numbers[arrange(old.table, old_total, read_shape).leds].tolist()
    leds += sorted(set(range(sum(new.values()))) - set(numbers.tolist()))
    written = parse_json(read_shape(str(old.table.ledmap)), "the ledmap")
    width = written.get("width") or -(-len(written["map"]) // (written.get("height") or 1))
    return {"width": width, "map": leds}


def _firsts(counts: Mapping[str, int]) -> dict[str, int]:
    return dict(zip(counts, np.cumsum([0, *counts.values()]).tolist(), strict=False))


def _runs(data: Mapping[str, Any]) -> dict[str, _Run]:
    strips = [StripTable.model_validate(raw) for raw in with_inherited_ports(data.get("strip", []))]
    counts = {strip.name: _pixels(strip) for strip in strips}
    runs = [_Run(("strip", index), strip, {strip.name: counts[strip.name]}) for index, strip in enumerate(strips)]
    for index, raw in enumerate(data.get("layout", [])):
        layout = LayoutTable.model_validate(raw)
        runs.append(_Run(("layout", index), layout, {name: counts[name] for name in layout.strips}))
    return {run.table.name: run for run in runs if any(run.shape)}


def _pixels(strip: StripTable) -> int:
    return max(0, -(-(strip.leds - sum(last - first + 1 for first, last in strip.skip)) // strip.group))


def renamed_playlists(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, str]:
    """By their old names, the new ones."""
    return {old: new for new, old in old_names_of(before, after, ["playlist"]).items()}


def old_names_of(
    before: Mapping[str, Any], after: Mapping[str, Any], kinds: Sequence[str] = ("strip", "layout")
) -> dict[str, str]:
    """By their new names, those of the tables that were renamed."""
    renamed: dict[str, str] = {}
    for kind in kinds:
        old, new = ([normal_name(table["name"]) for table in data.get(kind, [])] for data in (before, after))
        if len(old) == len(new) and sum(map(str.__ne__, old, new)) == 1:
            renamed |= dict(zip(new, old, strict=True))
    return renamed
