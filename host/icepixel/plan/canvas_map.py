"""Lays strips and layouts out on the canvas."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from icepixel_common.userfile import Place, TomlFile

from ..driver.chips import Chip
from ..errors import Error
from .arrangements import KINDS, PLACING_KEYS, ShapeReader, arrange
from .plan import Area, PlannedStrip
from .schema import MAX_PIXELS, Arrangement, LayoutTable, StripTable


@dataclass(eq=False)
class StripEntry:
    """A strip whose references have been looked up."""

    place: Place
    table: StripTable
    board: str
    chip: Chip
    supply: str | None

    @property
    def columns(self) -> int:
        return 3 if self.table.white_from_rgb else len(self.chip.colours)


def map_canvas(
    file: TomlFile,
    strips: Sequence[StripEntry],
    layouts: Sequence[tuple[Place, LayoutTable]],
    names: Collection[str],
    read_shape: ShapeReader,
) -> tuple[list[Area], list[PlannedStrip]]:
    """The areas in file order, and their outputs. `names` has every strip's name, even those with mistakes."""
    by_name = {strip.table.name: strip for strip in strips}
    layout_of: dict[str, tuple[Place, LayoutTable]] = {}
    for place, layout in layouts:
        for name in layout.strips:
            if name not in names:
                file.note((*place, "strips"), f"there is no strip {name!r}. {file.suggest(name, names)}")
            elif name in layout_of:
                file.note((*place, "strips"), f"strip {name!r} is already in layout {layout_of[name][1].name!r}.")
            else:
                layout_of[name] = place, layout

    areas: list[Area] = []
    outputs: list[PlannedStrip] = []
    done: set[Place] = set()
    bottom, pixels = 0.0, 0
    for strip in strips:
        table: Arrangement
        place, table = layout_of.get(strip.table.name, (strip.place, strip.table))
        if table is not strip.table and (keys := strip.table.model_fields_set & PLACING_KEYS):
            file.note((*strip.place, min(keys)), f"layout {table.name!r} arranges this strip. Set this there.")
        if place in done:
            continue
        done.add(place)
        members = [by_name.get(name) for name in table.strips] if isinstance(table, LayoutTable) else [strip]
        if None in members:
            continue
        start = table.channel - 1 if table.channel else areas[-1].stop if areas else 0
        made = _make_area(file, place, table, [member for member in members if member], start, read_shape)
        if made is None:
            continue
        area, its_outputs = made
        if (pixels := pixels + len(area.positions)) > MAX_PIXELS:
            file.note(place, f"this takes the canvas beyond the limit of {MAX_PIXELS:,} pixels.")
            break
        if table.size is not None:
            area.points *= _scales(table.size, np.fmax.reduce(area.points, initial=0))
        area.points += np.array([*(table.at or (0, bottom)), 0][:3], np.float32)
        bottom = max(bottom, float(np.fmax.reduce(area.positions[:, 1], initial=-1)) + 1)
        areas.append(area)
        outputs += its_outputs
    return areas, outputs


def _scales(size: Sequence[float], extents: NDArray[np.float32]) -> NDArray[np.float32]:
    """Without a size of its own, depth grows with the width, or else with the height."""
    scales = np.divide([*size, 0][:3], extents, out=np.zeros(3), where=extents > 0)
    if len(size) == 2:
        scales[2] = scales[0] or scales[1] or 1
    return scales.astype(np.float32)


def _make_area(
    file: TomlFile, place: Place, table: Arrangement, members: Sequence[StripEntry], start: int, read_shape: ShapeReader
) -> tuple[Area, list[PlannedStrip]] | None:
    kinds = [kind for kind in KINDS if getattr(table, kind) is not None]
    if len(kinds) > 1:
        file.note((*place, kinds[1]), f"give only one of {' and '.join(kinds)}.")
    if len({member.columns for member in members}) > 1:
        file.note((*place, "strips"), "its strips take different numbers of channels. Use white_from_rgb on RGBW ones.")
    runs = [_run_places(file, member) for member in members]
    counts = [int(run.max(initial=-1)) + 1 for run in runs]
    count = sum(counts)
    try:
        leds, positions, warnings = arrange(table, count, read_shape)
    except Error as error:
        file.note((*place, kinds[0]), str(error))
        return None

    for warning in warnings:
        file.warn((*place, kinds[0]), warning)
    if table.view is not None and table.points is None:
        file.note((*place, "view"), "is for points. Remove it.")

    area = Area(table.name, start, members[0].columns, positions)
    pixel_of = np.full(count, -1)
    pixel_of[leds[leds >= 0]] = np.flatnonzero(leds >= 0)
    outputs = []
    for member, run, own in zip(members, runs, np.split(pixel_of, np.cumsum(counts)[:-1]), strict=True):
        pixels = np.append(own, -1)[run]
        outputs.append(PlannedStrip(member.table, member.board, member.chip, member.supply, area, pixels))
    return area, outputs


def _run_places(file: TomlFile, strip: StripEntry) -> NDArray[np.intp]:
    """For each LED its place in the run that is arranged, or -1. The order is FPP's: group, zigzag, reverse."""
    table = strip.table
    lit = np.ones(table.leds, bool)
    for first, last in table.skip:
        if not 0 <= first <= last < table.leds:
            which = first if first == last else [first, last]
            file.note(
                (*strip.place, "skip"), f"{which} is not an LED, or a first and last, within 0 to {table.leds - 1}."
            )
        elif not lit[first : last + 1].all():
            file.note((*strip.place, "skip"), f"LED {first + np.argmin(lit[first : last + 1])} is skipped twice.")
        else:
            lit[first : last + 1] = False
    places = np.arange(lit.sum()) // table.group
    whole_runs = places[: len(places) // table.zigzag * table.zigzag].reshape(-1, table.zigzag)
    whole_runs[1::2] = whole_runs[1::2, ::-1]
    run = np.full(table.leds, -1)
    run[lit] = places[:: -1 if table.reverse else 1]
    return run
