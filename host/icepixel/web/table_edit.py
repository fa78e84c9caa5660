"""A change of one table of the file, as a form of the page asks for it."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import JsonValue, model_validator

from icepixel_common.userfile import Name, Table, normal_name, suggest

from ..plan.editing import channel_for_new_strip
from ..plan.plan import Plan
from ..plan.tables import feed_strips, put_table
from ..plan.toml_text import set_keys
from ..show.service import Service
from .forms import FORMS, TABLES

#: More would not be told apart in a form.
_MOST_PREVIEWED = 5000

#: The loader checks their values. Null removes a key.
Keys = dict[str, JsonValue]


def check_keys(table: str, keys: Keys) -> None:
    known = [field["key"] for field in FORMS[table]]
    for key, value in keys.items():
        if key not in known:
            raise ValueError(f"there is no key {key[:100]!r}. {suggest(key, known)}")
        if isinstance(value, list) and any(_is_or_has_null(each) for each in value):
            raise ValueError(f"{key} must not have null in it.")


def _is_or_has_null(value: JsonValue) -> bool:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return value is None or any(map(_is_or_has_null, inner))


class TableEdit(Table):
    table: Literal[tuple(TABLES)]  # type: ignore[valid-type]
    name: Name | None = None
    #: Null removes the table.
    keys: Keys | None
    #: For a supply: strips to put on it.
    strips: list[Name] = []

    @model_validator(mode="after")
    def _has_known_keys(self) -> Self:
        check_keys(self.table, self.keys or {})
        return self

    @property
    def new_name(self) -> str:
        return normal_name(str((self.keys or {}).get("name") or self.name))

    def apply(self, service: Service, text: str) -> str:
        keys, plan = self.keys, service.file.plan
        if keys is not None and self.name is None and self.table == "strip":
            keys = keys | {"channel": keys.get("channel") or channel_for_new_strip(plan)}
        if keys is not None and self.name is None and self.table == "board":
            text = naming_the_board_in_use(service, text)
        text = put_table(text, self.table, self.name, keys)
        return feed_strips(text, self.new_name, self.strips) if self.strips and self.table == "supply" else text

    def preview(self, before: Plan, plan: Plan, notes: Sequence[str]) -> dict[str, Any]:
        """For a strip or a layout: its channels, and the places of its LEDs along the wire."""
        outputs = [output for output in plan.outputs if self.new_name in (output.name, output.area.name)]
        if self.table not in ("strip", "layout") or not outputs:
            return {"notes": notes}
        area, pixels = outputs[0].area, np.concatenate([output.pixels for output in outputs])
        places = area.positions[pixels[pixels >= 0]]
        places = places[~np.isnan(places[:, 0])]
        shared = [
            other.name
            for other in plan.areas
            if other is not area and other.start < area.stop and area.start < other.stop
        ]
        starts = {other.name: other.start for other in before.areas}
        return {
            "notes": notes,
            "channels": [area.start + 1, area.stop],
            "shared_with": shared,
            "moves": [a.name for a in plan.areas if a is not area and a.start != starts.get(a.name, a.start)],
            "places": places[:: len(places) // _MOST_PREVIEWED + 1].astype(float).round(2).tolist(),
        }


def naming_the_board_in_use(service: Service, text: str) -> str:
    """A single board needs no URL, but a second is about to come."""
    written, running = service.file.plan.boards, service.engine.status().boards
    if len(written) == len(running) == 1 and not written[0].url and running[0].url:
        return set_keys(text, ("board", 0), {"url": running[0].url})
    return text
