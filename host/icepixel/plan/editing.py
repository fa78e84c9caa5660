"""The changes that scans and the page make to an installation file."""

import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from icepixel_common.userfile import TomlFile, normal_name, read_text

from ..driver.chips import GEN2_CHIP
from ..errors import Error
from .binding import Sighting
from .loader import load_plan
from .plan import Output, Plan
from .saving import save_text
from .schema import FORMAT_VERSION
from .toml_text import add_table, set_keys

#: From a file's text to its new text.
Edit = Callable[[str], str]


def edit_file(path: Path, edit: Edit) -> Plan:
    """Apply `edit` to the file, or to a new one. If the result has a mistake, the file stays as it is."""
    exists = path.exists()
    plan = load_plan(path, edit(TomlFile(path).text if exists else f"version = {FORMAT_VERSION}\n"))
    if not exists or plan.text != read_text(path):
        save_text(path, plan.text)
    return plan


def change_strip(text: str, name: str, values: Mapping[str, Any]) -> str:
    data = tomllib.loads(text)
    try:
        index = [normal_name(strip["name"]) for strip in data["strip"]].index(name)
        for number, layout in enumerate(data.get("layout", []) if "name" in values else ()):
            members = [values["name"] if normal_name(member) == name else member for member in layout["strips"]]
            if members != layout["strips"]:
                text = set_keys(text, "layout", number, {"strips": members})
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise Error(f"The file has changed, and strip {name!r} is not to be found. Reload the page.") from error
    return set_keys(text, "strip", index, values)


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
