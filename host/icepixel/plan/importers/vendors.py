"""What xLights' upload does to the props that share a port, which depends on the controller's vendor."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from .setup import ControllerSetup, Options, Prop, String
from .xml_file import Attributes

#: These join a model that agrees with the one before it to that one's string.
_JOINING_VENDORS = ("Falcon", "Advatek", "Minleon")
_JOINED = {"order", "group", "brightness", "gamma"}
#: These have one of each such setting for a whole port, which xLights takes from its first model.
_BY_PORT = {
    "HinksPix": {"order", "start_nulls", "reverse", "brightness", "gamma"},
    "HolidayCoro": {"order", "start_nulls", "reverse", "brightness"},
    "WLED": {"order", "start_nulls", "reverse"},
    "ESPixelStick": {"order", "start_nulls", "end_nulls", "group", "zigzag", "brightness", "gamma"},
    "SanDevices": {"order", "start_nulls", "reverse", "group", "brightness"},
}


class Member(NamedTuple):
    """A string on a port, and the options that its model sets."""

    prop: Prop
    string: String
    given: set[str]


def as_uploaded(members: Sequence[Member], controller: Attributes, setup: ControllerSetup) -> list[String]:
    """The strings of one port, in the order of their channels."""
    if by_port := _BY_PORT.get(controller.text("Vendor")):
        return _by_port(members, by_port, setup)
    strings = [members[0].string]
    for member in members[1:]:
        strings.append(_with(member.string, _inherited(member, strings, controller)))
    return strings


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


def _inherited(member: Member, earlier: Sequence[String], controller: Attributes) -> dict[str, Any]:
    vendor, before, string = controller.text("Vendor"), earlier[-1].options, member.string
    if vendor not in _JOINING_VENDORS:
        return {}
    agrees = all(key in _JOINED and getattr(string.options, key) == getattr(before, key) for key in member.given)
    source: Options
    if agrees and string.start == earlier[-1].stop and not (before.reverse or before.end_nulls or before.zigzag > 1):
        source, keys = before, _JOINED
    elif vendor == "Falcon" and controller.text("Model").endswith(("V4", "V5")):
        source, keys = before, {"order", "reverse", "group"}
    else:
        source, keys = earlier[0].options, {"order", "reverse", "brightness", "gamma"}
    return {key: getattr(source, key) for key in keys - member.given}


def _with(string: String, values: dict[str, Any]) -> String:
    options = replace(string.options, **values)
    return replace(string, options=options, leds=string.pixels * options.group)
