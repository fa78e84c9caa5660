"""Brings an installation file up to date with a scan."""

import os
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from icepixel_common.userfile import TomlFile

from ..link.connection import identity
from .binding import DetectedStrip, bind, replacements
from .editing import add_strip, change_strip, edit_file, replace_strip
from .loader import load_plan
from .schema import FORMAT_VERSION
from .toml_text import add_table, edit_tables


def _unused(stem: str, taken: set[str]) -> str:
    name = next(name for number in count(1) if (name := f"{stem}{number}") not in taken)
    taken.add(name)
    return name


def url_in(file: Path, url: str) -> str:
    """A board's URL as that file must spell it: a rig's path counts from there."""
    scheme, rig = identity(url)
    if not (scheme and rig):
        return url
    with suppress(ValueError):  # on Windows, no relative path leads to another drive
        rig = os.path.relpath(rig, file.resolve().parent)
    return f"{scheme}://{Path(rig).as_posix()}"


def first_text(path: Path, urls: Sequence[str | None]) -> str:
    """Of a file with those boards and no strips."""
    boards = [("board", {"name": f"board{n}", "url": url and url_in(path, url)}) for n, url in enumerate(urls, 1)]
    return edit_tables(f"version = {FORMAT_VERSION}\n", {}, boards)


def start_file(path: Path, urls: Sequence[str | None]) -> None:
    edit_file(path, lambda text: first_text(path, urls))


def record_scan(path: Path, url: str, strips: Sequence[DetectedStrip]) -> list[str]:
    """Add what the board at `url` has and the file lacks; follow moved and repaired strips. Returns what changed."""
    plan = load_plan(path) if path.exists() and TomlFile(path).data.keys() & {"board", "strip"} else None
    boards, outputs = (plan.boards, plan.outputs) if plan else ([], [])
    board = next((table.name for table in boards if not table.url or identity(table.url) == identity(url)), None)
    changes = []

    def update(text: str) -> str:
        name = board or _unused("board", {table.name for table in boards})
        if board is None:
            text = add_table(text, "board", {"name": name, "url": url_in(path, url)})
            changes.append(f"added board {name!r}")
            for output in outputs:
                if output.table.board is None:
                    text = change_strip(text, output.name, {"board": output.board})

        plain_ports = {o.table.port for o in outputs if o.board == name and o.table.fixed_id is None}
        detected = [s._replace(board=name) for s in strips if s.port not in plain_ports]
        # Strips of other boards are left alone: short fixed IDs repeat, and those boards have not been scanned.
        wanted = [o for o in outputs if o.board == name and o.table.fixed_id is not None]
        bound = bind(wanted, detected, {})
        for output, strip in bound.items():
            detected.remove(strip)
            if strip.port != output.table.port:
                text = change_strip(text, output.name, {"port": strip.port})
                changes.append(f"moved {output.name!r} to port {strip.port}")
        missing = {output: (name, output.table.port) for output in wanted if output not in bound}
        for strip, output in replacements(missing, detected).items():
            detected.remove(strip)
            text = replace_strip(text, output, strip)
            changes.append(f"{output.name!r} is now the new strip on port {strip.port}")
        taken = plan.names if plan else set()
        for strip in detected:
            new_name = _unused(f"{name}-port{strip.port}-", taken)
            text = add_strip(text, plan, strip, {"name": new_name}, follows=strip is not detected[0])
            changes.append(f"added {new_name!r}")
        return text

    edit_file(path, update)
    return changes
