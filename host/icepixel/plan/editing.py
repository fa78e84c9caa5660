"""Changes an installation file, and leaves the rest of its text exactly as it is."""

import re
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit

from icepixel_common.userfile import TomlFile, lines_of_places, normal_name, read_text

from ..driver.chips import GEN2_CHIP
from ..errors import Error
from .binding import Sighting
from .loader import load_plan
from .plan import Output, Plan
from .saving import save_text
from .schema import FORMAT_VERSION

#: From a file's text to its new text.
Edit = Callable[[str], str]


def edit_file(path: Path, edit: Edit) -> Plan:
    """Apply `edit` to the file, or to a new one. If the result has a mistake, the file stays as it is."""
    exists = path.exists()
    plan = load_plan(path, edit(TomlFile(path).text if exists else f"version = {FORMAT_VERSION}\n"))
    if not exists or plan.text != read_text(path):
        save_text(path, plan.text)
    return plan


def _changed(text: str, by_lines: str, change: Callable[[Any], None]) -> str:
    """`by_lines` if that is `text` with `change` made, and else tomlkit's version.

    tomlkit copes with every way to write TOML, but it moves [[tables]] of one kind together, away from their comments.
    """
    wanted = tomllib.loads(text)
    change(wanted)
    with suppress(tomllib.TOMLDecodeError):
        if tomllib.loads(by_lines) == wanted:
            return by_lines
    document = tomlkit.parse(text)
    change(document)
    return tomlkit.dumps(document)


def add_table(text: str, key: str, values: Mapping[str, Any]) -> str:
    given = {name: value for name, value in values.items() if value is not None}
    appended = f"{text.rstrip()}\n\n[[{key}]]\n{tomlkit.dumps(given)}".lstrip("\n")
    return _changed(text, appended, lambda data: data.setdefault(key, []).append(given))


def _set_keys(text: str, key: str, index: int, values: Mapping[str, Any]) -> str:
    lines = text.split("\n")
    start = stop = lines_of_places(text).get((key, index), 0)
    # The table ends with its last key. Comments below that belong to what follows.
    for number, line in enumerate(lines[start:], start + 1):
        if re.match(r"\s*\[+\s*[A-Za-z_\"']", line):
            break
        stop = number if line.strip() and not line.lstrip().startswith("#") else stop
    by_lines = ""
    with suppress(tomlkit.exceptions.TOMLKitError):
        table = tomlkit.parse("".join(f"{line}\n" for line in lines[start:stop]))
        table.update(values)
        by_lines = "\n".join([*lines[:start], tomlkit.dumps(table).removesuffix("\n"), *lines[stop:]])
    return _changed(text, by_lines, lambda data: data[key][index].update(values))


def change_strip(text: str, name: str, values: Mapping[str, Any]) -> str:
    data = tomllib.loads(text)
    try:
        index = [normal_name(strip["name"]) for strip in data["strip"]].index(name)
        for number, layout in enumerate(data.get("layout", []) if "name" in values else ()):
            members = [values["name"] if normal_name(member) == name else member for member in layout["strips"]]
            if members != layout["strips"]:
                text = _set_keys(text, "layout", number, {"strips": members})
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise Error(f"The file has changed, and strip {name!r} is not to be found. Reload the page.") from error
    return _set_keys(text, "strip", index, values)


def replace_strip(text: str, output: Output, strip: Sighting) -> str:
    """Give a scanned strip the name and the channels of one that is missing, however long it is."""
    table = output.table
    new = {"board": strip.board, "port": strip.port, "fixed_id": strip.fixed_id[: table.leds]}
    new["cut_off"] = max(0, table.leds - strip.leds)
    old = table.model_dump() | {"board": output.board}
    return change_strip(text, output.name, {key: value for key, value in new.items() if value != old[key]})


def add_strip(text: str, plan: Plan | None, strip: Sighting, values: Mapping[str, Any]) -> str:
    """Add a scanned strip at the end, where it moves no other strip's channels. `values` has at least its name."""
    supply = values.get("supply")
    if supply is None and plan is not None and len(plan.supplies) > 1:
        # Its neighbours' supply is the likeliest. Without a supply the file would not load.
        nearby = plan.wiring.get(strip.board, {})
        neighbours = nearby.get(strip.port) or next(iter(nearby.values()), None)
        supply = neighbours[0].supply if neighbours else plan.supplies[0].name
    found = {
        "board": strip.board,
        "port": strip.port,
        "chip": GEN2_CHIP.name,
        "leds": strip.leds,
        "fixed_id": strip.fixed_id,
    }
    return add_table(text, "strip", {"name": values["name"], **found, **values, "supply": supply})
