"""Adds, changes and removes any table of an installation file, and keeps the others in step with it."""

import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from icepixel_common.userfile import Place, normal_name

from ..driver.chips import CHIPS
from ..errors import BadValue
from .arrangements import KINDS, PLACING_KEYS
from .chains import wire_format
from .editing import strips_in
from .refitting import with_skips_moved
from .rewiring import put_strip, remove_strip
from .schema import LISTED_TABLES, names_in
from .toml_text import Values, add_table, edit_tables, remove_table, set_keys, swap_tables
from .wording import listed

#: The table and the key that name one, where that is not a strip.
_USED_BY = {"playlist": ("schedule", "show")}


def put_table(text: str, kind: str, name: str | None, values: Values | None) -> str:
    """`kind` is a list such as "supply", or a table such as "input.ddp"; "" is the top of the file.

    In a list, `name` says which to change, and without one a table is added. Without `values`, the table is removed.
    """
    if kind not in LISTED_TABLES:
        place = tuple(filter(None, kind.split(".")))
        if values is None and not kind.startswith("input."):
            raise BadValue("That cannot be removed. Empty its fields instead.")
        return remove_table(text, place) if values is None else set_keys(text, place, values)
    data = tomllib.loads(text)
    tables, names = data.get(kind, []), [_name(kind, each) for each in names_in(data, kind)]
    if name is not None and name not in names:
        raise BadValue(f"There is no {kind} {name!r}. Reload the page.")
    if values is None:
        if name is None:
            raise BadValue(f"Say which {kind} to remove.")
        return remove_strip(text, name) if kind == "strip" else _remove(text, kind, names, name)

    if kind == "schedule":
        return add_table(text, kind, values) if name is None else set_keys(text, (kind, names.index(name)), values)
    if shapes := [key for key in KINDS if values.get(key) is not None]:  # in place of the one that it has
        values = {**dict.fromkeys(KINDS if shapes == ["points"] else (*KINDS, "view")), **values}
    new_name = _checked_name(text, kind, name, values.get("name", name))
    if kind == "strip":
        _check_wiring(values)
        values = {**values, "name": new_name} if "name" in values else values
        text = _chain_following(text, name, values.get("chip"))
        return put_strip(text, name, _strip_values(tables[names.index(name)] if name else {}, values))
    if name is None:
        text = add_table(_naming_the_only_one(text, kind, names), kind, values)
    else:
        text = set_keys(_with_references_to(text, kind, name, new_name), (kind, names.index(name)), values)
    return _arranged_by_layout(text, values.get("strips")) if kind == "layout" else text


def raise_entry(text: str, number: int) -> str:
    """Move an entry of the schedule, counted from 1, up by one."""
    if not 1 < number <= len(tomllib.loads(text).get("schedule", [])):
        raise BadValue("That entry cannot go any higher.")
    return swap_tables(text, "schedule", number - 2, number - 1)


def feed_strips(text: str, supply: str, strips: Sequence[str]) -> str:
    """Put those strips on that supply."""
    wanted = set(strips)
    places = (("strip", index) for index, strip in enumerate(strips_in(text)) if strip["name"] in wanted)
    return edit_tables(text, {place: {"supply": supply} for place in places})


def _name(kind: str, written: str) -> str:
    return normal_name(written).lower() if kind == "chip" else normal_name(written)


def _checked_name(text: str, kind: str, old: str | None, new: object) -> str:
    if not isinstance(new, str) or not new.strip():
        raise BadValue(f"A {kind} needs a name.")
    name, data = _name(kind, new), tomllib.loads(text)
    if name != old and (not name.isprintable() or len(name) > 100):
        raise BadValue("A name must be one line of at most 100 characters.")
    rivals = ("strip", "layout") if kind in ("strip", "layout") else (kind,)
    if name != old and any(_name(kind, table["name"]) == name for rival in rivals for table in data.get(rival, [])):
        raise BadValue(f"The name {name!r} is taken. Choose another.")
    return name


def _check_wiring(values: Values) -> None:
    """Chains are rearranged by these before the loader sees them."""
    for key in ("board", "after"):
        if not isinstance(values.get(key), str | None):
            raise BadValue(f"{key}: must be a name.")


def _chain_following(text: str, name: str | None, chip: object) -> str:
    """A chain has one timing, so a chip of another could never be given to its strips one by one."""
    if name is None or not isinstance(chip, str):
        return text
    strips = strips_in(text)
    own = next(strip for strip in strips if strip["name"] == name)
    old, new = (CHIPS.get(each.strip().lower()) for each in (own["chip"], chip))
    if old is None or new is None or wire_format(old) == wire_format(new):
        return text
    return edit_tables(
        text,
        {
            ("strip", index): {"chip": chip, "order": None}
            for index, strip in enumerate(strips)
            if (strip["board"], strip["port"]) == (own["board"], own["port"]) and "fixed_id" not in strip
        },
    )


def _strip_values(old: Mapping[str, Any], values: Values) -> Values:
    if old.get("skip") and type(values.get("leds")) is int and "skip" not in values:
        spans = [span if isinstance(span, list) else [span, span] for span in old["skip"]]
        if (moved := with_skips_moved(spans, old["leds"], values["leds"])) != spans:
            return {**values, "skip": moved or None}
    return values


def _remove(text: str, kind: str, names: Sequence[str], name: str) -> str:
    if kind == "board" and len(names) == 1:
        raise BadValue("An installation needs a board. Change this one instead.")
    if kind == "supply" and len(names) == 1:
        text = _with_references_to(text, kind, name, None)
    users = _users(text, kind, name) if kind != "layout" and not (kind == "chip" and name in CHIPS) else {}
    if users and kind == "playlist":
        raise BadValue(f"The playlist {name!r} is in the schedule. Change or remove those entries first.")
    if users:
        names_in_use = listed(list(users.values()))
        raise BadValue(f"The {kind} {name!r} still has strips: {names_in_use}. Change or remove those first.")
    return remove_table(text, (kind, names.index(name)))


def _users(text: str, kind: str, name: str) -> dict[Place, str]:
    """The strips that name that board, supply or chip, or the schedule's entries that name that playlist."""
    data, (user, key) = tomllib.loads(text), _USED_BY.get(kind, ("strip", kind))
    tables = enumerate(zip(names_in(data, user), data.get(user, []), strict=True))
    return {(user, index): own for index, (own, table) in tables if key in table and _name(kind, table[key]) == name}


def _with_references_to(text: str, kind: str, name: str, new_name: str | None) -> str:
    if name == new_name:
        return text
    _, key = _USED_BY.get(kind, ("strip", kind))
    return edit_tables(text, {place: {key: new_name} for place in _users(text, kind, name)})


def _naming_the_only_one(text: str, kind: str, names: Sequence[str]) -> str:
    """Strips need not name their board or supply until there is a second."""
    if kind not in ("board", "supply") or len(names) != 1:
        return text
    strips = enumerate(tomllib.loads(text).get("strip", []))
    silent = (("strip", index) for index, s in strips if kind not in s and not (kind == "board" and "after" in s))
    return edit_tables(text, {place: {kind: names[0]} for place in silent})


def _arranged_by_layout(text: str, members: object) -> str:
    """Its strips give up their own shapes and channels."""
    if not isinstance(members, list):
        return text
    places = (("strip", index) for index, strip in enumerate(strips_in(text)) if strip["name"] in members)
    return edit_tables(text, dict.fromkeys(places, dict.fromkeys(PLACING_KEYS)))
