"""Finds the strips of a file that are a show's props under another name, and marks them as those.

Names are all that a show and a file have in common, so this comes first, and the update then goes by the marks alone.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from ..loader import load_plan
from ..plan import Plan, PlannedStrip
from ..refitting import refitted
from ..schema import Arrangement
from ..tables import put_table
from ..toml_text import edit_tables
from .earlier import HEADING, SHAPE_KEYS, Earlier
from .fpp import prop_and_string
from .ports import Run


class _Traits(NamedTuple):
    """What a new name does not change."""

    show_port: int | None
    #: On the canvas.
    start: int
    pixels: int


def recognised(plan: Plan, runs: Sequence[Run]) -> Plan:
    if plan.text.startswith(HEADING) and not any(output.table.imported for output in plan.outputs):
        return load_plan(plan.path, _with_marks(plan, runs))
    names, earlier = {run.name for run in runs}, Earlier(plan)
    gone = [output for name, output in earlier.strips.items() if name not in names]
    new = [run for run in runs if run.name not in earlier.strips and run.name not in plan.names]
    text, props = plan.text, {run.prop.name for run in runs}
    for output, run in _pairs(gone, new):
        text = _renamed(plan, text, "strip", output.table, run.name)
        layout = earlier.layout_of.get(output.name)
        is_first = layout is not None and layout.strips[0] == output.name and run.prop.name not in plan.names
        if is_first and layout and layout.imported and layout.imported.name not in props:
            text = _renamed(plan, text, "layout", layout, run.prop.name)
    return plan if text == plan.text else load_plan(plan.path, text)


def _pairs(gone: Sequence[PlannedStrip], new: Sequence[Run]) -> list[tuple[PlannedStrip, Run]]:
    """By less and less evidence, as long as that fits only one of each."""
    left_gone, left_new = {output: _traits_of(output) for output in gone}, {run: _traits_of_run(run) for run in new}
    evidence: list[Callable[[_Traits], Hashable]] = [
        lambda traits: traits,
        lambda traits: (traits.show_port, traits.pixels),
        lambda traits: traits.show_port and (traits.show_port, traits.start),
    ]
    pairs = []
    for key_of in evidence:
        groups: dict[Hashable, tuple[list[PlannedStrip], list[Run]]] = {}
        for output, traits in left_gone.items():
            groups.setdefault(key_of(traits), ([], []))[0].append(output)
        for run, traits in left_new.items():
            groups.setdefault(key_of(traits), ([], []))[1].append(run)
        for key, (outputs, runs) in groups.items():
            if key is not None and len(outputs) == len(runs) == 1:
                pairs.append((outputs[0], runs[0]))
                del left_gone[outputs[0]], left_new[runs[0]]
    return pairs


def _traits_of(output: PlannedStrip) -> _Traits:
    pixels, area, mark = set(output.pixels.tolist()) - {-1}, output.area, output.table.imported
    return _Traits(mark.port if mark else None, area.start + area.columns * min(pixels, default=0), len(pixels))


def _traits_of_run(run: Run) -> _Traits:
    return _Traits(run.show_port, run.string.start, run.string.pixels)


def _renamed(plan: Plan, text: str, kind: str, table: Arrangement, name: str) -> str:
    """A name that its owner has given stays."""
    assert table.imported is not None
    keys: dict[str, object] = {"imported": table.imported.model_dump(exclude_defaults=True) | {"name": name}}
    if table.name == table.imported.name:
        keys["name"] = name
    return refitted(plan.path, text, put_table(text, kind, table.name, keys)).text


def _with_marks(plan: Plan, runs: Sequence[Run]) -> str:
    """The first two releases left none. A strip is a prop if it has its name, or else just its channels."""
    earlier, changes = Earlier(plan), {}
    by_name = {run.name: run for run in runs}
    names = {output: " ".join(str(part) for part in prop_and_string(output.name) if part) for output in plan.outputs}
    by_channels = {_traits_of_run(run)[1:]: run for run in runs if run.name not in names.values()}
    for output, name in names.items():
        if name in by_name:
            mark = {"name": name, "port": earlier.port_of(output) + 1}
        elif run := by_channels.pop(_traits_of(output)[1:], None):
            mark = {"name": run.name, "port": run.show_port}
        else:
            continue
        changes[earlier.places[output.name]] = {"imported": mark | {"keys": _shape_keys(output.table)}}
    props = {run.prop.name for run in runs}
    for index, layout in enumerate(earlier.layouts):
        if layout.name in props:
            changes["layout", index] = {"imported": {"name": layout.name, "keys": _shape_keys(layout)}}
    return edit_tables(plan.text, changes)


def _shape_keys(table: Arrangement) -> list[str] | None:
    """Of all other keys, nobody knows whether the show or the owner has set them."""
    return [key for key in SHAPE_KEYS if key in table.model_fields_set and key != "view"] or None
