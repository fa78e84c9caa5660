"""Mistakes and changes in an installation file, put for someone who has never seen the file."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from icepixel_common.userfile import Mistake, Place

from .schema import LISTED_TABLES, names_in

_TITLES = {"": "The canvas", "colour": "Colour", "input": "The inputs", "web": "The page", "player": "The player"}
_MOST_NAMES = 8


class Complaint(NamedTuple):
    """`table` and `name` are as `tables.put_table` takes them."""

    table: str
    name: str | None
    key: str
    message: str

    @property
    def subject(self) -> str:
        if self.table == "schedule" and self.name is not None:
            return f"Entry {self.name} of the schedule"
        return _title(self.table) if self.name is None else f"{self.table.capitalize()} {self.name!r}"

    def __str__(self) -> str:
        return f"{self.subject}, {self.key}: {self.message}" if self.key else f"{self.subject}: {self.message}"


def complaint(mistake: Mistake, data: Mapping[str, Any]) -> Complaint:
    place = mistake.place
    if len(place) > 1 and isinstance(place[1], int):
        table = data[str(place[0])][place[1]]
        name = table.get("name") if isinstance(table, dict) else None
        name = place[1] + 1 if place[0] == "schedule" else name
        return Complaint(str(place[0]), str(name or "without a name")[:100], _key(place[2:]), mistake.message)
    depth = 2 if place[:1] == ("input",) and len(place) > 2 and isinstance(place[2], str) else min(1, len(place) - 1)
    return Complaint(".".join(map(str, place[:depth])), None, _key(place[depth:]), mistake.message)


def with_names(message: str, data: Mapping[str, Any]) -> str:
    """In place of the numbers by which a message counts tables."""

    def named(found: re.Match[str]) -> str:
        with suppress(LookupError, TypeError):
            return f"{found[1]} {str(data[found[1]][int(found[2]) - 1]['name'])[:100]!r}"
        return found[0]

    return re.sub(r"(?<=: )(\w+) #(\d+)", named, message)


def differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    """A sentence for each kind of change between two files without mistakes. It has keys, and never their values."""
    sentences = []
    for kind in LISTED_TABLES:
        old, new = (dict(zip(names_in(data, kind), data.get(kind, []), strict=True)) for data in (before, after))
        for was, name in zip(list(old), list(new), strict=False):
            if was not in new and name not in old and _place_of(old[was]) == _place_of(new[name]):
                sentences.append(f"Renamed {kind} {was!r} to {name!r}.")
                old = {name if key == was else key: table for key, table in old.items()}
                old[name] = old[name] | {"name": name}
        deeds: dict[tuple[str, str], list[str]] = {}
        for name in new | old:
            if name not in old or name not in new:
                deeds.setdefault(("Added" if name in new else "Removed", ""), []).append(name)
            elif keys := _changed_keys(old[name], new[name]):
                deeds.setdefault(("Changed", f": {keys}"), []).append(name)
        sentences += [f"{deed} {kind} {listed(names)}{keys}." for (deed, keys), names in deeds.items()]
        if not deeds and list(old) != list(new):
            sentences.append(f"Changed the order of the {kind} list.")
    old, new = _single_tables(before), _single_tables(after)
    for kind in new | old:
        title = _title(kind)[0].lower() + _title(kind)[1:]
        if "." in kind and (kind not in old or kind not in new):
            sentences.append(f"{'Added' if kind in new else 'Removed'} {title}.")
        elif keys := _changed_keys(old.get(kind, {}), new.get(kind, {})):
            sentences.append(f"Changed {title}: {keys}.")
    return sentences


def listed(names: list[str]) -> str:
    first = ", ".join(map(repr, names[:_MOST_NAMES]))
    return first if len(names) <= _MOST_NAMES else f"{first} and {len(names) - _MOST_NAMES} more"


def _place_of(table: Mapping[str, Any]) -> list[object]:
    return [table.get("port"), table.get("url"), table.get("items"), len(table.get("strips", ()))]


def _title(kind: str) -> str:
    return _TITLES.get(kind) or kind.replace(".", " ").capitalize()


def _key(place: Place) -> str:
    return " ".join(step[:100] for step in place if isinstance(step, str))


def _changed_keys(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    return ", ".join(key for key in {**new, **old} if old.get(key) != new.get(key) and key != "imported")


def _single_tables(data: Mapping[str, Any], kind: str = "") -> dict[str, Mapping[str, Any]]:
    tables: dict[str, Mapping[str, Any]] = {}
    own = {}
    for key, value in data.items():
        if isinstance(value, dict) and kind in ("", "input"):
            tables |= _single_tables(value, f"{kind}.{key}".lstrip("."))
        elif kind or key not in LISTED_TABLES:
            own[key] = value
    return {kind: own} | tables
