"""The files and folders that an installation file refers to."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from icepixel_common.sandbox import STATE_FOLDER, is_in_service
from icepixel_common.userfile import Mistake, Mistakes, Place, TomlFile, beside

from ..link.connection import VIRTUAL_SCHEMES
from .listeners import FppInput
from .toml_text import edit_tables


class Reference(NamedTuple):
    #: The table, and its key.
    table: Place
    key: str
    #: The path as it is written, and what stands before it.
    written: str
    prefix: str = ""

    @property
    def is_folder(self) -> bool:
        return self.key == "folder"


def references(data: Mapping[str, Any]) -> list[Reference]:
    """`data` need not have been checked: what is not a path is passed over."""
    found = []
    for table, values in _tables(data):
        for key in ("ledmap", "points", "file", "folder"):
            if isinstance(values.get(key), str):
                found.append(Reference(table, key, values[key]))
        scheme, _, rig = str(values.get("url", "")).strip().partition("://")
        if scheme.lower() in VIRTUAL_SCHEMES and rig:
            found.append(Reference(table, "url", rig, f"{scheme}://"))
    if not any(each.is_folder and each.table in (("player",), ("input", "fpp")) for each in found):
        found.append(Reference(("player",), "folder", FppInput().folder))
    return found


def with_paths(text: str, paths: Mapping[Reference, str]) -> str:
    changes: dict[Place, dict[str, str]] = {}
    for reference, path in paths.items():
        if path != reference.written:
            changes.setdefault(reference.table, {})[reference.key] = reference.prefix + path
    return edit_tables(text, changes) if changes else text


def missing_files(site: Path, text: str) -> list[Reference]:
    found = references(TomlFile(site, text).data)
    return [each for each in found if not (each.is_folder or os.path.isfile(beside(site, each.written)))]


def without_missing_files(site: Path, text: str) -> str:
    """Strips lose their shapes, and the idle file is no longer played."""
    keys = {"ledmap": ["ledmap"], "points": ["points", "view"], "file": ["file", "when_idle"]}
    return edit_tables(text, {each.table: dict.fromkeys(keys.get(each.key, [])) for each in missing_files(site, text)})


def is_part_of(site: Path, data: Mapping[str, Any], path: Path) -> bool:
    """Whether that is the installation file, or a file that it refers to."""
    own = [site, *(beside(site, reference.written) for reference in references(data))]
    return os.path.realpath(path) in map(os.path.realpath, own)


def is_within(site: Path, written: str) -> bool:
    """Whether that path leads to somewhere in the installation's own folders."""
    if "\0" in written:
        return False
    path = Path(os.path.realpath(beside(site, written)))
    folders = [Path(os.path.realpath(site.absolute().parent))]
    if is_in_service():
        folders.append(STATE_FOLDER)
    return any(path.is_relative_to(folder) and path != folder for folder in folders)


def check_new_paths(site: Path, before: Mapping[str, Any], after: dict[str, Any]) -> None:
    """For changes that come over the network. Whoever has the token must not get at other files of this computer."""
    known = {(reference.key, reference.written) for reference in references(before)}
    message = f"must be a plain name, or a path within {site.absolute().parent}."
    mistakes = [
        Mistake((*reference.table, reference.key), message)
        for reference in references(after)
        if (reference.key, reference.written) not in known and not is_within(site, reference.written)
    ]
    if mistakes:
        raise Mistakes(message, mistakes, after)


def _tables(data: Mapping[str, Any], place: Place = ()) -> Iterator[tuple[Place, Mapping[str, Any]]]:
    """Those that may have a path, which are two levels down at most."""
    for key, value in data.items():
        if isinstance(value, list) and not place:
            yield from (((key, index), table) for index, table in enumerate(value) if isinstance(table, dict))
        elif isinstance(value, dict):
            yield (*place, key), value
            yield from _tables(value, (key,)) if not place else ()
