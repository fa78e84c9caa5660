"""Changes an installation file, keeping its comments and its layout."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit import TOMLDocument

from icepixel_boards.userfile import normal_name, read_text

from ..board import Strip
from ..errors import Error
from ..link.connection import VIRTUAL_SCHEMES, split_url
from .binding import Sighting, bind
from .loader import load_plan
from .plan import Plan
from .schema import FORMAT_VERSION

Edit = Callable[[TOMLDocument], None]


def edited(text: str, edit: Edit) -> str:
    document = tomlkit.parse(text)
    edit(document)
    return tomlkit.dumps(document)


def edit_file(path: Path, edit: Edit) -> Plan:
    """Apply `edit` to the file, or to a new one. If the result has a mistake, the file stays as it is."""
    exists = path.exists()
    plan = load_plan(path, edited(read_text(path) if exists else f"version = {FORMAT_VERSION}\n", edit))
    target = path.resolve()  # a link stays a link
    temporary = None
    try:
        # It becomes UTF-8, as TOML demands, but keeps its kind of line ending.
        newline = "\r\n" if exists and b"\r" in target.read_bytes() else "\n"
        handle, temporary = tempfile.mkstemp(dir=target.parent, prefix=f".{target.name}.")
        with open(handle, "w", encoding="utf-8", newline=newline) as file:
            file.write(plan.text)
            file.flush()
            os.fsync(file.fileno())
        if exists:
            shutil.copymode(target, temporary)
        else:
            os.chmod(temporary, 0o644)
        os.replace(temporary, target)
    except OSError as error:
        raise Error(f"Cannot write {path}: {error.strerror}. It is unchanged.") from error
    finally:
        if temporary is not None:
            with suppress(FileNotFoundError):
                os.unlink(temporary)
    return plan


def add_table(document: TOMLDocument, key: str, values: Mapping[str, Any]) -> None:
    entries: Any = document.setdefault(key, tomlkit.aot())
    table = tomlkit.table() if isinstance(entries, tomlkit.items.AoT) else tomlkit.inline_table()
    table.update({name: value for name, value in values.items() if value is not None})
    if isinstance(table, tomlkit.items.Table):
        table.trivia.indent = "" if document.as_string().endswith("\n\n") else "\n"
    entries.append(table)


def _entries(document: TOMLDocument, key: str) -> Iterator[Any]:
    return iter(document.get(key, []))


def change_strip(document: TOMLDocument, name: str, values: Mapping[str, Any]) -> None:
    entry = next((e for e in _entries(document, "strip") if normal_name(str(e.get("name"))) == name), None)
    if entry is None:
        raise Error(f"The file no longer has a strip {name!r}. Restart, to read it again.")
    entry.update(values)
    for layout in _entries(document, "layout") if "name" in values else ():
        for index, member in enumerate(layout.get("strips", [])):
            if normal_name(str(member)) == name:
                layout["strips"][index] = values["name"]


def add_strip(
    document: TOMLDocument, plan: Plan | None, name: str, board: str, strip: Strip, supply: str | None
) -> None:
    """Add a scanned strip at the end, where it moves no other strip's channels."""
    if supply is None and plan is not None and len(plan.supplies) > 1:
        # Its neighbours' supply is the likeliest. Without a supply the file would not load.
        nearby = plan.wiring.get(board, {})
        neighbours = nearby.get(strip.port) or next(iter(nearby.values()), None)
        supply = neighbours[0].supply if neighbours else plan.supplies[0].name
    values = {"name": name, "board": board, "port": strip.port, "chip": strip.chip.name, "leds": len(strip)}
    add_table(document, "strip", values | {"fixed_id": strip.fixed_id, "supply": supply})


def _identity(url: str | None, folder: Path) -> tuple[str | None, str]:
    scheme, rest = split_url(url or "")
    if scheme in VIRTUAL_SCHEMES:
        return scheme, str((folder / rest).resolve()) if rest else ""
    return None, rest.removeprefix("ftdi:2232h:").removesuffix("/1")


def _unused(stem: str, taken: set[str]) -> str:
    name = next(name for number in count(1) if (name := f"{stem}{number}") not in taken)
    taken.add(name)
    return name


def record_scan(path: Path, url: str, strips: Sequence[Strip]) -> list[str]:
    """Bring the file up to date with a scan of the board at `url`. Nothing is removed. Returns what changed."""
    plan = load_plan(path) if path.exists() and read_text(path).strip() else None
    boards, outputs = (plan.boards, plan.outputs) if plan else ([], [])
    here = _identity(url, Path.cwd())
    board = next((b.name for b in boards if _identity(b.url, Path.cwd()) == here or not b.url), None)
    changes = []

    def update(document: TOMLDocument) -> None:
        name = board or _unused("board", {table.name for table in boards})
        if board is None:
            scheme, rest = here
            written = f"{scheme}://{rest and Path(os.path.relpath(rest, path.resolve().parent)).as_posix()}"
            add_table(document, "board", {"name": name, "url": written if scheme else url})
            changes.append(f"added board {name!r}")
            for output in outputs:
                if output.table.board is None:
                    change_strip(document, output.name, {"board": output.board})

        plain_ports = {o.table.port for o in outputs if o.board == name and o.table.fixed_id is None}
        sightings = [Sighting(name, s.port, s.fixed_id or "", s) for s in strips if s.port not in plain_ports]
        # Strips of other boards are left alone: short fixed IDs repeat, and those boards have not been scanned.
        bound = bind([o for o in outputs if o.board == name and o.table.fixed_id is not None], sightings, {})
        for output, sighting in bound.items():
            if sighting.port != output.table.port:
                change_strip(document, output.name, {"port": sighting.port})
                changes.append(f"moved {output.name!r} to port {sighting.port}")
        taken = plan.names if plan else set()
        known = set(bound.values())
        for sighting in sightings:
            if sighting not in known and isinstance(sighting.strip, Strip):
                new_name = _unused(f"{name}-port{sighting.port}-", taken)
                add_strip(document, plan, new_name, name, sighting.strip, None)
                changes.append(f"added {new_name!r}")

    edit_file(path, update)
    return changes
