"""The changes that scans and the page make to an installation file."""

import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from icepixel_common.userfile import TomlFile, normal_name

from ..driver.chips import GEN2_CHIP
from ..errors import Error
from .binding import DetectedStrip
from .chains import with_inherited_ports
from .history import History
from .loader import load_plan
from .plan import Plan, PlannedStrip
from .schema import FORMAT_VERSION
from .toml_text import add_table, remove_table, set_keys

#: From a file's text to its new text.
Edit = Callable[[str], str]


def edit_file(path: Path, edit: Edit) -> Plan:
    """Apply `edit` to the file, or to a new one. If the result has a mistake, the file stays as it is."""
    before = TomlFile(path).text if path.exists() else None
    plan = load_plan(path, edit(f"version = {FORMAT_VERSION}\n" if before is None else before))
    if plan.text != before:
        History(path).replace(plan.text)
    return plan


def strips_in(text: str) -> list[dict[str, Any]]:
    """The [[strip]] tables, each with its board and port, and with names as the plan spells them."""
    try:
        data = tomllib.loads(text)
        strips = with_inherited_ports(data.get("strip", []))
        strips = [{"board": data["board"][0]["name"], "after": None} | strip for strip in strips]
        return [s | {key: s[key] and normal_name(s[key]) for key in ("name", "after", "board")} for s in strips]
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise Error("The file has a mistake that was made by hand. Mend that first.") from error


def index_of(text: str, name: str) -> int:
    for index, strip in enumerate(strips_in(text)):
        if strip["name"] == name:
            return index
    raise Error(f"The file has no strip {name!r}. Reload the page.")


def change_strip(text: str, name: str, values: Mapping[str, Any]) -> str:
    """None removes a key. Layouts and chains follow a new name."""
    index = index_of(text, name)
    if values.get("name", name) != name:
        text = rename_in_layouts(text, name, values["name"])
        for number, strip in enumerate(strips_in(text)):
            if strip["after"] == name:
                text = set_keys(text, ("strip", number), {"after": values["name"]})
    return set_keys(text, ("strip", index), values)


def rename_in_layouts(text: str, name: str, new: str | None) -> str:
    """None takes the strip out, and with the last one its layout."""
    for number, layout in reversed(list(enumerate(tomllib.loads(text).get("layout", [])))):
        members = layout.get("strips", [])
        renamed = [new if normal_name(str(member)) == name else member for member in members]
        if renamed != members:
            left, place = [member for member in renamed if member is not None], ("layout", number)
            text = set_keys(text, place, {"strips": left}) if left else remove_table(text, place)
    return text


def replace_strip(text: str, output: PlannedStrip, strip: DetectedStrip) -> str:
    """Give a scanned strip the name and the channels of one that is missing, however long it is."""
    table = output.table
    new = {"board": strip.board, "port": strip.port, "fixed_id": strip.fixed_id[: table.leds]}
    new["cut_off"] = max(0, table.leds - strip.leds)
    old = table.model_dump() | {"board": output.board}
    return change_strip(text, output.name, {key: value for key, value in new.items() if value != old[key]})


def add_strip(
    text: str, plan: Plan | None, strip: DetectedStrip, values: Mapping[str, Any], *, follows: bool = False
) -> str:
    """Add a scanned strip at the end, where it moves no other strip's channels.

    `values` has at least its name. It `follows` if another has been added since `plan` was loaded.
    """
    supply = values.get("supply")
    if supply is None and plan is not None and len(plan.supplies) > 1:
        # Its neighbours' supply is the likeliest. Without a supply the file would not load.
        nearby = plan.outputs_by_port.get(strip.board, {})
        neighbours = nearby.get(strip.port) or next(iter(nearby.values()), None)
        supply = neighbours[0].supply if neighbours else plan.supplies[0].name
    found = {
        "board": strip.board,
        "port": strip.port,
        "chip": GEN2_CHIP.name,
        "leds": strip.leds,
        "fixed_id": strip.fixed_id,
    }
    keys = {"name": values["name"], **found, **values, "supply": supply}
    return add_table(text, "strip", keys | {"channel": channel_for_new_strip(plan) if plan and not follows else None})


def channel_for_new_strip(plan: Plan) -> int | None:
    """The first one behind all strips. None if a strip at the end of the file gets that anyway."""
    end = max((area.stop for area in plan.areas), default=0)
    return end + 1 if plan.areas and plan.areas[-1].stop < end else None
