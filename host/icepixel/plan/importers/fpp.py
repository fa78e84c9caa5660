"""FPP's co-pixelStrings.json, or a BeagleBone cape's co-bbbStrings.json. xLights uploads the same."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import pydantic
from pydantic import Field

from icepixel_common.userfile import read_json

from ...errors import Error
from ..schema import MAX_CHANNELS, MAX_PIXELS
from .setup import SMART_RECEIVER, ControllerSetup, Options, Prop, Reason, String

_Count = Annotated[int, Field(ge=0, le=MAX_PIXELS)]
_SECOND_CAPE = Reason("is on a second cape", "Import that cape's file by itself.")
_NO_PIXELS = Reason("is a serial or another output without pixels", "Keep a controller for it.")
#: They say nothing about the LEDs.
_BOOKKEEPING = {
    *("type", "subtype", "startchannel", "channelcount", "outputcount", "pinoutversion", "serialinuse", "device"),
    *("expansiontype", "description"),
}
_USUAL_TM1814_MA = 38


class _Object(pydantic.BaseModel):
    """FPP has many more keys. One of ours in other letters would pass for such a one, so case is ignored."""

    model_config = pydantic.ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True, extra="allow")

    @pydantic.model_validator(mode="before")
    @classmethod
    def _in_lower_case(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {key.strip().lower(): value for key, value in data.items() if value is not None}

    @property
    def other_keys(self) -> dict[str, Any]:
        """Those that are set."""
        return {key: value for key, value in (self.model_extra or {}).items() if value not in (0, "", "0", [], {})}


class _String(_Object):
    description: str = ""
    startchannel: int = Field(default=0, ge=0, le=MAX_CHANNELS)
    pixelcount: _Count
    groupcount: _Count = 0
    zigzag: _Count = 0
    reverse: bool = False
    nullnodes: _Count = 0
    endnulls: _Count = 0
    colororder: str = "RGB"
    brightness: int = 100
    gamma: float = 1

    @pydantic.model_validator(mode="after")
    def _has_a_start(self) -> "_String":
        if self.pixelcount and "startchannel" not in self.model_fields_set:
            raise ValueError("startchannel is missing")
        return self


class _Port(_Object):
    """Serial ports and expansion headers are in the same lists, without strings."""

    portnumber: int | None = Field(default=None, ge=0, le=10_000)
    protocol: str = "ws2811"
    differentialtype: int = 0
    virtualstrings: list[_String] = []
    virtualstringsb: list[_String] = []
    virtualstringsc: list[_String] = []
    virtualstringsd: list[_String] = []
    virtualstringse: list[_String] = []
    virtualstringsf: list[_String] = []

    @property
    def further_receivers(self) -> list[_String]:
        return [string for letter in "bcdef" for string in getattr(self, f"virtualstrings{letter}")]

    @property
    def strings(self) -> list[_String]:
        return [*self.virtualstrings, *self.further_receivers]


class _Block(_Object):
    enabled: bool = True
    #: 1 is for chips of 400 kHz.
    pixeltiming: int = 0
    outputs: list[_Port | None] = []

    @property
    def ports(self) -> list[tuple[int, _Port]]:
        """Each with its number."""
        listed = ((index, port) for index, port in enumerate(self.outputs) if port is not None)
        return [(index if port.portnumber is None else port.portnumber, port) for index, port in listed]

    @property
    def has_strings(self) -> bool:
        return any(string.pixelcount for _, port in self.ports for string in port.strings)


class _File(_Object):
    channeloutputs: list[_Block]


def prop_and_string(description: str) -> tuple[str, int | None]:
    """xLights calls the strings of one prop Tree-str-1, Tree-str-2 and so on."""
    found = re.fullmatch(r"(.+)-str-(\d{1,5})", description)
    return (found[1], int(found[2])) if found else (description, None)


def read_strings(path: Path) -> ControllerSetup:
    return strings_in(read_json(path), path.name)


def strings_in(data: object, name: str) -> ControllerSetup:
    """The canvas runs from the first channel that a string has to the last."""
    try:
        blocks = _File.model_validate(data).channeloutputs
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        where = " ".join(str(step)[:40] for step in problem["loc"])
        raise Error(f"{name} is not FPP's file of pixel strings: {where}: {problem['msg']}.") from None
    setup, strings = ControllerSetup(name, 0, 0, ("ddp", {}), is_whole_layout=False), []
    capes = sorted((block for block in blocks if block.has_strings), key=lambda cape: not cape.enabled)
    for block in blocks:
        _name_other_outputs(block, setup)
    for cape in capes:
        strings += _read_cape(cape, setup, is_first=cape is capes[0])
    setup.names_chips = any(cape.other_keys.get("type") == "BBShiftString" for cape in capes)
    if not strings:
        raise Error(
            "\n".join([f"{name} has no string with pixels. Give the props ports, and try again.", *setup.report()])
        )
    setup.start = min(string.start for string in strings)
    setup.channels = max(string.stop for string in strings) - setup.start
    setup.input = ("ddp", {"offset": setup.start} if setup.start else {})
    for prop in setup.props:
        prop.strings = [replace(string, start=string.start - setup.start) for string in prop.strings]
    setup.props = _joined(setup.props)
    return setup


def _read_cape(cape: _Block, setup: ControllerSetup, *, is_first: bool) -> list[String]:
    strings, kind = [], str(cape.other_keys.get("type", "the cape"))
    for key, value in cape.other_keys.items():
        if key not in _BOOKKEEPING and (key, value) != ("tm1814milliamps", _USUAL_TM1814_MA):
            setup.ignore(key, kind)
    if is_first and not cape.enabled:
        setup.notes.append("The strings were switched off in FPP. Here they are on.")
    for number, port in cape.ports:
        is_smart = port.differentialtype or any(string.pixelcount for string in port.further_receivers)
        for rank, entry in enumerate(port.strings):
            if not entry.pixelcount:
                continue
            name = entry.description.strip() or f"port {number + 1}.{rank + 1}"
            strings.append(replace(_string(number, _protocol(port, cape), entry), rank=rank))
            if is_smart or not is_first:
                setup.leave_out(name, SMART_RECEIVER if is_smart else _SECOND_CAPE)
                continue
            setup.props.append(Prop(name, strings[-1:]))
            for key in (port.other_keys | entry.other_keys).keys() - _BOOKKEEPING:
                setup.ignore(key, name)
    return strings


def _name_other_outputs(block: _Block, setup: ControllerSetup) -> None:
    if not block.enabled:
        return
    kind = str(block.other_keys.get("type", "output"))
    for index, port in block.ports:
        keys = port.other_keys
        if not port.strings and keys.get("startchannel") and str(keys.get("outputtype")).lower() != "off":
            setup.leave_out(f"{kind} {index + 1}", _NO_PIXELS)
    if not block.outputs and block.other_keys.get("channelcount", -1) != -1:
        setup.leave_out(kind, _NO_PIXELS)


def _joined(props: list[Prop]) -> list[Prop]:
    """The strings of one prop, as its layout in xLights has them."""
    groups: dict[object, list[tuple[int, Prop]]] = {}
    for prop in props:
        name, number = prop_and_string(prop.name)
        groups.setdefault(prop if number is None else name, []).append((number or 0, prop))
    joined = []
    for group, members in groups.items():
        members.sort(key=lambda member: member[0])
        if len(members) > 1 and [number for number, _ in members] == list(range(1, len(members) + 1)):
            joined.append(Prop(str(group), [prop.strings[0] for _, prop in members]))
        else:
            joined += [prop for _, prop in members]
    return joined


def _protocol(port: _Port, cape: _Block) -> str:
    protocol = port.protocol.strip().lower() or "ws2811"
    return "ws2811 slow" if cape.pixeltiming == 1 and protocol == "ws2811" else protocol


def _string(port: int, protocol: str, entry: _String) -> String:
    order = entry.colororder.strip().upper()
    order = "W" if order == "ONE" else order
    options = Options(
        protocol=protocol,
        order=order,
        start_nulls=entry.nullnodes,
        end_nulls=entry.endnulls,
        group=max(1, entry.groupcount),
        zigzag=max(1, entry.zigzag),
        reverse=entry.reverse,
        brightness=entry.brightness / 100 if 0 <= entry.brightness <= 100 else 1,
        gamma=entry.gamma,
    )
    return String(port, entry.startchannel, entry.pixelcount, max(1, len(order)), options)
