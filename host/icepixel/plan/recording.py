"""Brings an installation file up to date with a scan."""

import os
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from icepixel_common.userfile import TomlFile

from ..board import Strip
from ..link.connection import identity
from .binding import Sighting, bind
from .editing import add_strip, add_table, change_strip, edit_file
from .loader import load_plan


def _unused(stem: str, taken: set[str]) -> str:
    name = next(name for number in count(1) if (name := f"{stem}{number}") not in taken)
    taken.add(name)
    return name


def _seen_from(file: Path, target: str) -> str:
    with suppress(ValueError):  # on Windows, no relative path leads to another drive
        target = os.path.relpath(target, file.resolve().parent)
    return Path(target).as_posix()


def record_scan(path: Path, url: str, strips: Sequence[Strip]) -> list[str]:
    """Add what the board at `url` has and the file lacks, and follow moved strips. Returns what changed."""
    plan = load_plan(path) if path.exists() and TomlFile(path).data.keys() & {"board", "strip"} else None
    boards, outputs = (plan.boards, plan.outputs) if plan else ([], [])
    board = next((table.name for table in boards if not table.url or identity(table.url) == identity(url)), None)
    changes = []

    def update(text: str) -> str:
        name = board or _unused("board", {table.name for table in boards})
        if board is None:
            scheme, rig = identity(url)
            relative = rig and scheme and _seen_from(path, rig)
            text = add_table(text, "board", {"name": name, "url": f"{scheme}://{relative}" if scheme else url})
            changes.append(f"added board {name!r}")
            for output in outputs:
                if output.table.board is None:
                    text = change_strip(text, output.name, {"board": output.board})

        plain_ports = {o.table.port for o in outputs if o.board == name and o.table.fixed_id is None}
        sightings = {Sighting(name, s.port, s.fixed_id or "", s): s for s in strips if s.port not in plain_ports}
        # Strips of other boards are left alone: short fixed IDs repeat, and those boards have not been scanned.
        bound = bind([o for o in outputs if o.board == name and o.table.fixed_id is not None], list(sightings), {})
        for output, sighting in bound.items():
            del sightings[sighting]
            if sighting.port != output.table.port:
                text = change_strip(text, output.name, {"port": sighting.port})
                changes.append(f"moved {output.name!r} to port {sighting.port}")
        taken = plan.names if plan else set()
        for strip in sightings.values():
            new_name = _unused(f"{name}-port{strip.port}-", taken)
            text = add_strip(text, plan, name, strip, {"name": new_name})
            changes.append(f"added {new_name!r}")
        return text

    edit_file(path, update)
    return changes
