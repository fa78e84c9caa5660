"""Reads an installation file, and finds all its mistakes before any board is touched."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from icepixel_common.sandbox import cure
from icepixel_common.userfile import Place, TableT, TomlFile, beside, normal_name

from ..board.session import check_frame_size
from ..driver.chips import CHIPS, Chip, find_chip
from ..errors import Error
from ..gen2.scan import MAX_SCANNED_LEDS
from ..gen2.symbols import IDS
from ..link.connection import VIRTUAL_SCHEMES, identity, split_url
from .arrangements import read_shape_file
from .canvas_map import StripEntry, map_canvas
from .chains import Link, check_links, with_inherited_ports
from .plan import Plan
from .player_tables import PlaylistTable, ScheduleTable, check_schedule
from .schema import (
    FORMAT_VERSION,
    MAX_PIXELS,
    BoardTable,
    ChipTable,
    Document,
    LayoutTable,
    StripTable,
    SupplyTable,
)


def load_plan(path: Path, text: str | None = None, new_files: Mapping[str, str] = {}) -> Plan:
    """The plan of the file at `path`, or of `text` if that were its content and `new_files` were beside it."""
    file = TomlFile(path, text)
    file.check_version(FORMAT_VERSION)
    document = file.validate(Document, file.data) or Document()
    board_names, supply_names = _names(file, document, "board"), _names(file, document, "supply")
    strip_names = _names(file, document, "strip", "layout")

    boards = _boards(file, _tables(file, document, "board", BoardTable))
    if not document.board and not any(mistake.place == ("board",) for mistake in file.mistakes):
        file.note(("board",), "there is none. Add a [[board]] with a name and a url.")
    supplies = _tables(file, document, "supply", SupplyTable)
    chips = _chips(file, document)
    document = document.model_copy(update={"strip": with_inherited_ports(document.strip)})
    tables = _tables(file, document, "strip", StripTable)
    if (total := sum(table.leds for _, table in tables)) > MAX_PIXELS:
        file.note(("strip",), f"there are {total:,} LEDs, and the limit is {MAX_PIXELS:,}. Split the installation.")
        file.raise_mistakes()
    strips = [strip for entry in tables if (strip := _strip(file, *entry, board_names, supply_names, chips))]
    check_links(file, [Link(s.place, s.table, s.chip) for s in strips], [s.board for s in strips], strip_names)
    _check_ports(file, strips)
    by_supply = defaultdict(list)
    for strip in strips:
        by_supply[strip.supply].append(strip)
    for place, supply in supplies:
        _check_supply(file, place, supply, by_supply[supply.name])
    if document.input.when_idle == "play" and document.input.file is None:
        file.note(("input", "when_idle"), "to play something, give a file too.")

    def read_shape(written: str) -> str:
        return new_files[written] if written in new_files else read_shape_file(path, written)

    layouts = _tables(file, document, "layout", LayoutTable)
    areas, outputs = map_canvas(file, strips, layouts, strip_names, read_shape)
    channels = max([document.channels, *(area.stop for area in areas)])
    for name, settings in (("sacn", document.input.sacn), ("artnet", document.input.artnet)):
        if settings and channels and (last := settings.universes(channels).stop - 1) > settings.last_universe:
            file.note(
                ("input", name, "universe"),
                f"the canvas would run to {last}, and the last is {settings.last_universe}.",
            )
    _check_segments(file, document, {*strip_names, *(layout.name for _, layout in layouts)})
    playlists, schedule = _shows(file, document)
    file.raise_mistakes()
    return Plan(
        path.absolute(),
        file.text,
        file.data,
        boards,
        channels,
        {name: chip for name, chip in chips.items() if chip},
        areas,
        outputs,
        [supply for _, supply in supplies],
        document.colour,
        document.input,
        document.web,
        document.player,
        playlists,
        schedule,
        file.warnings,
        document.start_channel,
    )


def _tables(file: TomlFile, document: Document, key: str, model: type[TableT]) -> list[tuple[Place, TableT]]:
    tables = (
        ((key, index), file.validate(model, raw, (key, index))) for index, raw in enumerate(getattr(document, key))
    )
    return [(place, table) for place, table in tables if table is not None]


def _names(file: TomlFile, document: Document, key: str, *sharing: str) -> Collection[str]:
    """The names in the `key` tables, which must differ from each other and from those in `sharing`."""
    first: dict[str, tuple[str, int]] = {}
    for kind in (key, *sharing):
        for index, raw in enumerate(getattr(document, kind)):
            if isinstance(raw, dict) and isinstance(raw.get("name"), str):
                name = normal_name(raw["name"])
                other_kind, other = first.setdefault(name, (kind, index))
                if (other_kind, other) != (kind, index):
                    file.note((kind, index, "name"), f"{name!r} is already the name of {other_kind} #{other + 1}.")
    return dict.fromkeys(name for name, (kind, _) in first.items() if kind == key)


def _boards(file: TomlFile, tables: Sequence[tuple[Place, BoardTable]]) -> list[BoardTable]:
    boards = []
    real: dict[str, str] = {}
    leaders = [table.name for _, table in tables if table.sync == "leader"]
    for place, table in tables:
        if table.sync == "leader" and table.name != leaders[0]:
            file.note((*place, "sync"), f"{leaders[0]!r} is the leader already. Make this one a follower.")
        if table.sync == "follower" and not leaders:
            file.note((*place, "sync"), 'a follower needs a board with sync = "leader".')
        if not table.url and len(tables) > 1:
            file.note((*place, "url"), "with several boards, each needs one. `icepixel boards` lists them.")
        try:
            scheme, rest = split_url(table.url or "")
            serial = "" if scheme in VIRTUAL_SCHEMES else identity(table.url or "")[1]
        except Error as error:
            file.note((*place, "url"), str(error))
            continue
        if scheme in VIRTUAL_SCHEMES and rest:
            rig = beside(file.path, rest)
            table = table.model_copy(update={"url": f"{scheme}://{rig}"})
            if not os.path.isfile(rig):
                advice = cure(rig, None, "Paths are relative to this file.")
                file.note((*place, "url"), f"there is no rig file {rig}. {advice}")
        elif serial and real.setdefault(serial, table.name) != table.name:
            file.note((*place, "url"), f"board {real[serial]!r} is the same one.")
        boards.append(table)
    return boards


def _chips(file: TomlFile, document: Document) -> dict[str, Chip | None]:
    """Every chip by name; None for those whose own table has a mistake."""
    chips: dict[str, Chip | None] = {name.lower(): None for name in _names(file, document, "chip")}
    for place, table in _tables(file, document, "chip", ChipTable):
        try:
            chips[table.name] = Chip(**table.model_dump())
        except Error as error:
            file.note(place, str(error))
    return CHIPS | chips  # a file keeps its own, even once a later release has a chip of that name


def _reference(file: TomlFile, place: Place, name: str | None, choices: Collection[str]) -> str | None:
    """The board or supply that is meant. It may go unnamed if there is only one."""
    if name is None and len(choices) > 1:
        file.note(place, f"is missing, and there are several. {file.suggest('', choices)}")
    elif name is not None and name not in choices:
        file.note(place, f"there is no {place[-1]} {name!r}. {file.suggest(name, choices)}")
    return next(iter(choices)) if name is None and len(choices) == 1 else name


def _strip(
    file: TomlFile,
    place: Place,
    table: StripTable,
    boards: Collection[str],
    supplies: Collection[str],
    chips: Mapping[str, Chip | None],
) -> StripEntry | None:
    board = _reference(file, (*place, "board"), table.board, boards)
    supply = _reference(file, (*place, "supply"), table.supply, supplies)
    if table.chip not in chips:
        file.note((*place, "chip"), f"unknown chip {table.chip!r}. {file.suggest(table.chip, chips)}")
    # With a stand-in for a bad chip, the strip's port and layout are still checked.
    known = chips.get(table.chip)
    chip = known or Chip()
    try:
        chip = find_chip(chip, table.order) if known else chip
    except Error as error:
        file.note((*place, "order"), str(error))

    if known and not chip.gen2:
        for key in [*table.setup, *["fixed_id"] * (table.fixed_id is not None)]:
            file.note((*place, key), f"{chip.name} is not a Gen2 chip. Leave this out.")
    if table.update_at_once and supply is not None:
        file.note((*place, "update_at_once"), "mixes two frames on the strip, which a power limit cannot allow for.")
    if known and table.white_from_rgb and "W" not in chip.order:
        file.note((*place, "white_from_rgb"), f"{chip.name} has no white channel. Leave this out.")
    if table.fixed_id is not None and (table.fixed_id.strip("01") or not 0 < len(table.fixed_id) <= table.leds):
        file.note((*place, "fixed_id"), f"needs a 0 or 1 for each of the {table.leds} LEDs, as `icepixel scan` prints.")
    if table.cut_off and (table.fixed_id is None or table.cut_off >= table.leds):
        file.note((*place, "cut_off"), "is for a strip with a fixed_id, and must be less than its leds.")
    if table.fixed_id is not None and table.leds > MAX_SCANNED_LEDS:
        file.note((*place, "leds"), f"a strip with a fixed_id may have {MAX_SCANNED_LEDS:,} at most.")
    return None if board is None else StripEntry(place, table, board, chip, supply)


def _shows(file: TomlFile, document: Document) -> tuple[dict[str, PlaylistTable], list[ScheduleTable]]:
    entries = _tables(file, document, "schedule", ScheduleTable)
    check_schedule(file, entries, list(_names(file, document, "playlist")), document.player)
    own, remote = document.player.folder, document.input.fpp
    if (
        own
        and remote
        and "folder" in remote.model_fields_set
        and beside(file.path, own) != beside(file.path, remote.folder)
    ):
        file.note(("player", "folder"), "the FPP remote names another, and the two share one. Leave one of them out.")
    playlists = {table.name: table for _, table in _tables(file, document, "playlist", PlaylistTable)}
    return playlists, [entry for _, entry in entries]


def _check_segments(file: TomlFile, document: Document, names: Collection[str]) -> None:
    segments, place = document.input.wled and document.input.wled.segments, ("input", "wled", "segments")
    segment_of: dict[str, str] = {}
    for segment, members in segments.items() if isinstance(segments, dict) else ():
        for name in members:
            if name not in names:
                file.note(place, f"there is no strip or layout {name!r}. {file.suggest(name, names)}")
            elif segment_of.setdefault(name, segment) != segment:
                file.note(place, f"{name!r} is in {segment_of[name]!r} already.")


def _check_supply(file: TomlFile, place: Place, supply: SupplyTable, strips: Sequence[StripEntry]) -> None:
    idle_ma = sum(strip.chip.idle_ma * strip.table.leds for strip in strips)
    if idle_ma >= supply.limit_ma:
        file.note((*place, "limit_ma"), f"its LEDs draw {idle_ma:g} mA even when dark. Use a larger supply.")
    for chip in {strip.chip.name: strip.chip for strip in strips if strip.chip.current_varies}.values():
        file.warn(
            (*place, "limit_ma"),
            f"{chip.name} counts as {chip.channel_ma:g} mA a channel, but some strips draw more. "
            "Measure yours, and give its current as `channel_ma` in a [[chip]] without `current_varies`.",
        )


def _check_ports(file: TomlFile, strips: Iterable[StripEntry]) -> None:
    ports: dict[Any, list[StripEntry]] = defaultdict(list)
    largest: dict[str, dict[int, int]] = defaultdict(dict)
    overfull = set()
    for strip in strips:
        table = strip.table
        others = ports[strip.board, table.port]
        if table.after is not None:
            pass
        elif others and (table.fixed_id is None or others[0].table.fixed_id is None):
            file.note(
                (*strip.place, "port"),
                f"overlaps strip {others[0].table.name!r} on port {table.port}. "
                "Strips can share a port only if each has a fixed_id, or as a chain with `after`.",
            )
        elif len(others) == len(IDS):
            file.note((*strip.place, "port"), f"this is a sixteenth strip on port {table.port}. Move it to another.")
        else:
            others.append(strip)

        sizes, size = largest[strip.board], strip.chip.frame_bytes(table.leds)
        if table.fixed_id is None:
            size += sizes.get(table.port, 0)
        sizes[table.port] = max(size, sizes.get(table.port, 0))
        try:
            check_frame_size(size, 0 if strip.board in overfull else sum(sizes.values()))
        except Error as error:
            file.note((*strip.place, "leds"), str(error))
            overfull.add(strip.board)
