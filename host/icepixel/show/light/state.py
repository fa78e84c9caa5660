"""What WLED's clients have set, and how a request of its JSON API changes that. The names are WLED's."""

import random
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeVar

import numpy as np
import pydantic
from pydantic import Field

from ...errors import BadValue
from ...inputs.led_map import NEUTRAL_CCT
from .effects import EFFECTS
from .segments import ALL, Group, Segments
from .single_leds import rgbw, set_leds

Byte = Annotated[int, Field(ge=0, le=255)]
Rgbw = tuple[Byte, Byte, Byte, Byte]
#: In tenths of a second.
Duration = Annotated[int, Field(ge=0, le=65535)]

_KELVIN_RANGE = 1900, 10091
#: A client may send back a state from when there were more, or pad it as WLED's presets do.
_SPARE_SEGMENTS = 1000


class _Values(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(frozen=True)


class Segment(_Values):
    on: bool = True
    bri: Byte = 255
    col: tuple[Rgbw, Rgbw, Rgbw] = (255, 160, 0, 0), (0, 0, 0, 0), (0, 0, 0, 0)
    cct: Byte = NEUTRAL_CCT
    fx: int = Field(default=0, ge=0, lt=len(EFFECTS))
    sx: Byte = 128
    ix: Byte = 128
    rev: bool = False
    frz: bool = False
    #: Whether it shows the state's `leds`, which lasts until it is thawed.
    shows_leds: bool = Field(default=False, exclude=True)


class State(_Values):
    on: bool = False
    bri: Byte = 255
    transition: Duration = 0
    #: This change's own transition.
    tt: Duration | None = Field(default=None, exclude=True)
    #: 1 ignores streams until they stop, and 2 until it is changed.
    lor: int = Field(default=0, ge=0, le=2, exclude=True)
    #: A client has said that it is streaming, so its last picture stays however long it pauses.
    live: bool = Field(default=False, exclude=True)
    #: The file that plays in place of the segments' colours and effects.
    preset: str | None = None
    #: By name, so that they stay with their strips when the installation file changes.
    segments: dict[str, Segment] = {}
    #: Four bytes for each, as clients have set them one by one.
    leds: bytes = Field(default=b"", exclude=True)

    def segment(self, name: str) -> Segment:
        return self.segments.get(name) or Segment()

    def to_be_saved(self) -> "State":
        """Single LEDs are not, so their segments must not come back frozen."""
        thawed = {
            name: each.model_copy(update={"frz": False}) for name, each in self.segments.items() if each.shows_leds
        }
        return self.model_copy(update={"segments": self.segments | thawed})


_ValuesT = TypeVar("_ValuesT", bound=_Values)


def changed(state: State, request: object, layout: Segments, presets: Mapping[int, str]) -> State:
    """Keys that mean nothing here are skipped, since clients send back whole states. A bad value changes nothing."""
    if not isinstance(request, dict):
        raise BadValue("The body must be a JSON object.")
    segments, preset = dict(state.segments), state.preset
    frozen_anew, switched_on = set(), set()
    requests = _segment_requests(request.get("seg"), layout.groups)
    for (_, name, _), keys in requests:
        old = segments.get(name) or Segment()
        values = _values(old, keys, Segment.model_fields.keys() - {"col", "shows_leds"})
        if keys.get("col") is not None:
            values["col"] = _colours(keys["col"], old.col)
        if isinstance(cct := values.get("cct"), int) and cct > 255:
            warmest, coolest = _KELVIN_RANGE
            values["cct"] = (min(max(cct, warmest), coolest) - warmest) >> 5
        # As in WLED. Hyperion asks for effect 25 to identify a light, and takes a refusal for a broken one.
        if isinstance(fx := values.get("fx"), int) and fx >= len(EFFECTS):
            values["fx"] = 0
        if keys.get("i") is not None:
            values |= {"on": True, "frz": True, "shows_leds": True}
        elif old.shows_leds and (values.get("frz") is False or values.keys() & {"col", "fx"}):
            values |= {"frz": False, "shows_leds": False}
        if keys.get("on") == "t" and not state.on:
            values["on"] = True  # it looks off
        segments[name] = _with(old, values)
        preset = None if values.keys() & {"col", "fx"} or values.get("shows_leds") else preset
        if "frz" in values:
            frozen_anew.add(name)
        if values.get("on"):
            switched_on.add(name)

    values = {"tt": None} | _values(state, request, {"on", "bri", "transition", "tt", "lor", "live"})
    values["leds"] = _leds(state, request.get("seg"), requests, layout)
    if switched_on and not state.on and "on" not in values:
        # The main switch goes on for them alone.
        others = (group.name for group in layout.groups if group.name not in switched_on)
        segments |= {name: _with(segments.get(name) or Segment(), {"on": False}) for name in others}
        values["on"] = True
    if values.get("bri"):  # as in WLED, the main brightness is also a switch, and a toggle does not undo that
        values["on"] = True if request.get("on") == "t" and not state.on else values.get("on", True)
    if (number := request.get("ps")) is not None:
        preset = _preset(number, presets, state.preset)
        values = {"on": True} | values if preset else values
    new = _with(state, values | {"segments": segments, "preset": preset})
    if new.on and not state.on:  # as in WLED, switching on thaws
        thawed = {
            name: _with(segments[name], {"frz": False, "shows_leds": False}) for name in segments.keys() - frozen_anew
        }
        new = new.model_copy(update={"segments": segments | thawed})
    return new.model_copy(update={"live": False}) if "on" in values and not new.on and "live" not in values else new


def _segment_requests(seg: object, groups: Sequence[Group]) -> list[tuple[Group, dict[str, Any]]]:
    """A list without IDs goes through the segments in turn. One object without an ID is for all."""
    if isinstance(seg, dict) and "id" not in seg:
        return [(group, seg) for group in groups]
    listed = [] if seg is None else seg if isinstance(seg, list) else [seg]
    if len(listed) > len(groups) + _SPARE_SEGMENTS:
        raise BadValue(f"seg: has {len(listed):,} segments, and there are {len(groups):,}.")
    if not all(isinstance(keys, dict) and isinstance(keys.get("id", 0), int) for keys in listed):
        raise BadValue("seg: must be an object or a list of them, with whole numbers as IDs.")
    by_place, by_id = dict(enumerate(groups)), {group.id: group for group in groups}
    if [group.name for group in groups] == [ALL]:
        by_id[0] = groups[0]  # what simple clients take for granted
    found = (
        (by_id.get(keys["id"]) if "id" in keys else by_place.get(place), keys) for place, keys in enumerate(listed)
    )
    return [(group, keys) for group, keys in found if group is not None]


def _leds(state: State, seg: object, requests: Sequence[tuple[Group, dict[str, Any]]], layout: Segments) -> bytes:
    """They count from their segment's start. Without an ID they count through all, as mapping tools expect."""
    if not (setting := [(group, keys) for group, keys in requests if keys.get("i") is not None]):
        return state.leds
    if len(setting) > len(layout.groups):
        raise BadValue("i: is given twice for one segment.")
    leds = np.frombuffer(state.leds.ljust(4 * layout.leds.count, b"\0"), np.uint8).reshape(-1, 4).copy()
    for group, _ in setting:
        for _, start, stop in () if state.segment(group.name).shows_leds else group.spans:
            leds[start:stop] = 0
    if isinstance(seg, dict) and "id" not in seg:
        set_leds(leds, seg["i"], layout.plan.inputs.wled.offset // 3 if layout.plan.inputs.wled else 0)
    else:
        for group, keys in setting:
            own = np.concatenate([np.arange(start, stop) for _, start, stop in group.spans])
            set_leds(values := leds[own], keys["i"])
            leds[own] = values
    return leds.tobytes()


def _values(old: _Values, request: Mapping[str, Any], keys: set[str]) -> dict[str, Any]:
    """With WLED's shorthands worked out: "t" toggles, and "~", "~-", "~10" and "~-10" step."""
    values = {key: request[key] for key in keys if request.get(key) is not None}
    for key, value in values.items():
        before = getattr(old, key)
        if isinstance(before, bool) and value == "t":
            values[key] = not before
        elif type(before) is int and isinstance(value, str) and (step := re.fullmatch(r"~(-?)(\d{0,3})", value)):
            stepped = before + int(step[1] + (step[2] or "1"))
            values[key] = stepped % len(EFFECTS) if key == "fx" else min(max(stepped, 0), 255)
    if values.get("bri") == 0:  # it switches off, and the brightness is kept for switching on
        del values["bri"]
        values.setdefault("on", False)
    return values


def _colours(given: object, old: Sequence[Rgbw]) -> list[object]:
    if not isinstance(given, list):
        raise BadValue("col: must be a list of up to three colours.")
    colours: list[object] = list(old)
    for place, colour in enumerate(given[: len(old)]):
        if isinstance(colour, str) and (values := rgbw(colour)):
            colours[place] = values
        elif isinstance(colour, dict):
            colours[place] = [colour.get(key, before) for key, before in zip("rgbw", old[place], strict=True)]
        elif not isinstance(colour, list):
            raise BadValue('col: write a colour as [255, 160, 0] or "FFA000", with white as an optional fourth.')
        elif colour:
            colours[place] = [*colour, 0, 0, 0][:4]
    return colours


def _preset(number: object, presets: Mapping[int, str], playing: str | None) -> str | None:
    """As text, "~" is the next, "~-" the one before and "r" any other. "2~5~" and the like keep within those."""
    if isinstance(number, str) and re.fullmatch(r"\d{1,3}", number, re.ASCII):
        number = int(number)
    if isinstance(number, str) and (step := re.fullmatch(r"(?:(\d{1,3})~(\d{1,3}))?(?:~(-?)(\d{0,3})|~?r)", number)):
        names = [presets[n] for n in sorted(presets) if step[1] is None or int(step[1]) <= n <= int(step[2])]
        if names and step[3] is None:
            return random.choice([name for name in names if name != playing] or names)
        if names:
            by = int(step[3] + (step[4] or "1"))
            return names[(names.index(playing) + by) % len(names)] if playing in names else names[-1 if by < 0 else 0]
    if not isinstance(number, int) or (number > 0 and number not in presets):
        raise BadValue("ps: there is no such preset. /presets.json lists them.")
    return presets.get(number)


def _with(old: _ValuesT, values: Mapping[str, Any]) -> _ValuesT:
    try:
        return old.model_validate(dict(old) | dict(values))
    except pydantic.ValidationError as error:
        raise BadValue("; ".join(f"{found['loc'][0]}: {found['msg']}" for found in error.errors())) from error
