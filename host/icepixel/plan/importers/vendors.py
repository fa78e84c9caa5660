"""What xLights' upload does to the props that share a port, which depends on the controller's vendor."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from .setup import ControllerSetup, Prop, String
from .xml_file import Attributes

#: A Falcon joins a model to the string before it, if it sets none of these differently, and nothing else.
_JOINED = {"order", "group", "brightness", "gamma"}
#: These have one of each such setting for a whole port, which xLights takes from its first model.
_BY_PORT = {
    "Advatek": {"order", "start_nulls", "group", "zigzag", "reverse", "brightness"},
    "Minleon": {"order", "reverse", "group"},
    "HinksPix": {"order", "start_nulls", "reverse", "brightness", "gamma"},
    "HolidayCoro": {"order", "start_nulls", "reverse", "brightness"},
    "WLED": {"order", "start_nulls", "reverse"},
    "ESPixelStick": {"order", "start_nulls", "end_nulls", "group", "zigzag", "brightness", "gamma"},
    "SanDevices": {"order", "start_nulls", "reverse", "group", "brightness"},
}
_BY_PORT |= {"LOR": _BY_PORT["Advatek"], "RGB2Go": _BY_PORT["WLED"], "Wasatch Pixels": _BY_PORT["WLED"]}


class Member(NamedTuple):
    """A string on a port, and the options that its model sets."""

    prop: Prop
    string: String
    given: set[str]


def as_uploaded(members: Sequence[Member], controller: Attributes, setup: ControllerSetup) -> list[String]:
    """The strings of one port, in the order of their channels."""
    if by_port := _BY_PORT.get(controller.text("Vendor")):
        return _by_port(members, by_port, setup)
    if controller.text("Vendor") == "Falcon" and "PiCap" not in controller.text("Model"):
        return _as_a_falcon(members, is_new=controller.text("Model").endswith(("V4", "V5")))
    return [member.string for member in members]


def _by_port(members: Sequence[Member], keys: set[str], setup: ControllerSetup) -> list[String]:
    first, strings = members[0].string.options, []
    is_reversed = "reverse" in keys and first.reverse
    # Nulls are at the ends of the wire, which a reversed port runs through from its last prop to its first.
    nearest, farthest = (members[-1], members[0]) if is_reversed else (members[0], members[-1])
    for member in members:
        values = {key: getattr(first, key) for key in keys}
        for key, at_that_end in (("start_nulls", nearest), ("end_nulls", farthest)):
            if key in keys and member is not at_that_end:
                values[key] = 0
        for key in sorted(member.given & keys) if member is not members[0] else ():
            if getattr(member.string.options, key) != values[key]:
                setup.ignore(f"{key}, which that controller takes from a port's first prop", member.prop.name)
        string = _with(member.string, values)
        strings.append(replace(string, rank=-string.rank) if is_reversed else string)
    return strings


def _as_a_falcon(members: Sequence[Member], *, is_new: bool) -> list[String]:
    head, strings = members[0], [members[0].string]
    for member in members[1:]:
        before, first = strings[-1].options, strings[0].options
        if member.string.start == strings[-1].stop and _joins(member, head):
            source, keys = before, _JOINED
        elif is_new:
            head, source, keys = member, before, {"order", "reverse", "group"}
        else:
            head, source, keys = member, first, {"order", "reverse", "brightness", "gamma"}
        strings.append(_with(member.string, {key: getattr(source, key) for key in keys - member.given}))
    return strings


def _joins(member: Member, head: Member) -> bool:
    """`head` is the first model of the string. What it does not set counts as different."""
    own, heads = member.string.options, head.string.options
    alike = {key for key in head.given & (_JOINED | {"reverse"}) if getattr(own, key) == getattr(heads, key)}
    return member.given <= alike and not (heads.reverse or heads.end_nulls or heads.zigzag > 1)


def _with(string: String, values: dict[str, Any]) -> String:
    options = replace(string.options, **values)
    return replace(string, options=options, leds=string.pixels * options.group)
