"""Where the controller begins in the whole show, and the inputs that go with that."""

from dataclasses import replace
from typing import Any

from icepixel_common.userfile import Place

from ..listeners import INPUT_NAMES
from ..plan import Plan
from .earlier import Earlier
from .setup import ControllerSetup


def keep_start(setup: ControllerSetup, earlier: Earlier) -> bool:
    """FPP's file does not say what comes before its first string, so the file is believed. It changes `setup`.

    Returns whether the controller has stayed where it was, which a prop with the same channels in the show tells.
    """
    plan = earlier.plan
    starts = {
        name: output.area.start + output.area.columns * int(output.pixels[output.pixels >= 0].min())
        for name, output in earlier.strips.items()
        if output.table.imported and output.table.imported.port and output.pixels.max() >= 0
    }
    if not (starts and setup.props and plan.start_channel):
        return False
    before = plan.start_channel - 1
    has_stayed = any(
        starts.get(prop.name, starts.get(f"{prop.name} 1")) == setup.start + prop.strings[0].start - before
        for prop in setup.props
    )
    first = setup.start + min(string.start for prop in setup.props for string in prop.strings)
    start = before if has_stayed else first - min(starts.values())
    if 0 < (shift := setup.start - start) <= setup.start:
        setup.start, setup.channels = start, setup.channels + shift
        for prop in setup.props:
            prop.strings = [replace(string, start=string.start + shift) for string in prop.strings]
    setup.channels = max(setup.channels, plan.data.get("channels", 0))
    if setup.start != before:
        setup.notes.append(f"The controller is taken to start at the show's channel {setup.start + 1}. Check that.")
    return has_stayed


def canvas_keys(plan: Plan, setup: ControllerSetup, listen: str, *, has_stayed: bool) -> dict[Place, dict[str, Any]]:
    """`listen` is for an input that has to be added."""
    changes: dict[Place, dict[str, Any]] = {(): {"channels": setup.channels, "start_channel": setup.start + 1}}
    changes |= _moved_offsets(plan, setup.start, has_stayed=has_stayed)
    (name, keys), present = setup.input, {name for name in INPUT_NAMES if getattr(plan.inputs, name)}
    if name in present and setup.is_whole_layout:
        changes["input", name] = {"offset": None} | keys
    elif name not in present and (setup.is_whole_layout or not present & {"sacn", "artnet"}):
        changes["input", name] = {"listen": listen} | keys
    return changes


def _moved_offsets(plan: Plan, start: int, *, has_stayed: bool) -> dict[Place, dict[str, Any]]:
    inputs, changes = plan.inputs, dict[Place, dict[str, Any]]()
    offsets: dict[tuple[Place, str], int] = {(("input",), "file_offset"): inputs.file_offset}
    offsets |= {(("input", n), "offset"): table.offset for n in ("fpp", "ddp", "wled") if (table := getattr(inputs, n))}
    if plan.start_channel is not None:
        before = plan.start_channel - 1
    else:
        before = next((table.offset for table in (inputs.fpp, inputs.ddp) if table and table.offset), 0)
        # Files that were played from their first channel go on so.
        if start and inputs.file and not inputs.file_offset:
            changes["input",] = {"file_offset": 0}
        if start and inputs.wled and inputs.wled.folder and not inputs.wled.offset:
            changes["input", "wled"] = {"offset": 0}
    # Those that only said where the controller begins.
    changes |= {place: {key: start} for (place, key), offset in offsets.items() if offset and offset == before}
    for name in ("sacn", "artnet") if has_stayed and start != before else ():
        if table := getattr(inputs, name):  # its universes begin where they did
            changes["input", name] = {"offset": max(0, table.offset + start - before) or None}
    return changes
