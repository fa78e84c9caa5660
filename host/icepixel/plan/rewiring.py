"""Adds, moves and removes plain strips in an installation file, and keeps its chains whole."""

import tomllib
from collections.abc import Mapping
from typing import Any

import tomlkit

from ..errors import BadValue
from .editing import change_strip, index_of, rename_in_layouts, strips_in
from .toml_text import add_table, remove_table, set_keys, swap_tables

_WIRING = ("board", "port", "after")
_KEPT_IN_TRIALS = ("name", *_WIRING, "chip", "leds", "order", "supply", "gain", "pwm_hz", "update_at_once", "pwm_sync")


def put_strip(text: str, name: str | None, values: Mapping[str, Any]) -> str:
    """Change the strip of that name, or add one. `after`, or else `port`, puts it at that place in a chain."""
    strips = strips_in(text)
    if name is None:
        name = values["name"]
        text = add_table(text, "strip", values)
    elif any(key in values for key in _WIRING):
        own = strips[index_of(text, name)]
        values = {"after": None, "board": own["board"], "port": own.get("port"), **values}
        text = _unlinked(text, name)
        strips = strips_in(text)
    else:
        return change_strip(text, name, values)

    after, board = values.get("after"), values.get("board") or strips_in(text)[-1]["board"]
    has_fixed_id = {**strips_in(text)[index_of(text, name)], **values}.get("fixed_id") is not None
    # A Y-cable is no chain.
    for index, other in () if has_fixed_id else enumerate(strips):
        is_first_there = (other["board"], other.get("port")) == (board, values.get("port")) and "fixed_id" not in other
        if other["name"] != name and other["after"] == after and (after is not None or is_first_there):
            text = set_keys(text, ("strip", index), {"after": name, "board": None, "port": None})
    return change_strip(text, name, {**values, "board": None, "port": None} if after else values)


def remove_strip(text: str, name: str) -> str:
    text = rename_in_layouts(_unlinked(text, name), name, None)
    return remove_table(text, ("strip", index_of(text, name)))


def move_strip(text: str, name: str, by: int) -> str:
    """One place up or down in the file, and so on the canvas."""
    index = index_of(text, name)
    if not 0 <= index + by < len(strips_in(text)):
        raise BadValue(f"{name!r} is the {'first' if by < 0 else 'last'} strip already.")
    return swap_tables(text, "strip", *sorted((index, index + by)))


def bare_strip(text: str, name: str, values: Mapping[str, Any]) -> str:
    """For a trial: that strip ends its chain, and shows its channels as they are, pixel for LED."""
    data, strips = tomllib.loads(text), strips_in(text)
    own = strips[index_of(text, name)]
    followers, behind = {strip["after"]: strip["name"] for strip in strips}, [name]
    while behind[-1] in followers and len(behind) <= len(strips):
        behind.append(followers[behind[-1]])
    kept = {key: own[key] for key in _KEPT_IN_TRIALS if own.get(key) is not None}
    others = [table for table, strip in zip(data["strip"], strips, strict=True) if strip["name"] not in behind]
    # End to end, so that none shares the tried strip's channels.
    others = [{key: value for key, value in table.items() if key != "channel"} for table in others]
    data["strip"] = [*others, {"port": 0, **kept, "gamma": 1, **values}]
    return tomlkit.dumps({key: value for key, value in data.items() if key not in ("layout", "channels")})


def _unlinked(text: str, name: str) -> str:
    """The strip behind it takes its place."""
    strips = strips_in(text)
    own = strips[index_of(text, name)]
    place = {"after": own["after"]} if own["after"] else {key: own.get(key) for key in _WIRING}
    for index, strip in enumerate(strips):
        if strip["after"] == name:
            text = set_keys(text, ("strip", index), place)
    return text
