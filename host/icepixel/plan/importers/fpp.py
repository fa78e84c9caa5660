"""FPP's co-pixelStrings.json, or a BeagleBone cape's co-bbbStrings.json."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import pydantic
from pydantic import Field

from icepixel_common.userfile import read_json

from ...errors import Error
from ..schema import MAX_CHANNELS, MAX_PIXELS
from .setup import ControllerSetup, Options, Prop, String

_Count = Annotated[int, Field(ge=0, le=MAX_PIXELS)]


class _Object(pydantic.BaseModel):
    """FPP has many more keys. One of ours in other letters would pass for such a one, so case is ignored."""

    model_config = pydantic.ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True, extra="allow")

    @pydantic.model_validator(mode="before")
    @classmethod
    def _in_lower_case(cls, data: Any) -> Any:
        return {key.strip().lower(): value for key, value in data.items()} if isinstance(data, dict) else data


class _String(_Object):
    description: str = ""
    startchannel: int = Field(ge=0, le=MAX_CHANNELS)
    pixelcount: _Count
    groupcount: _Count = 0
    zigzag: _Count = 0
    reverse: bool = False
    nullnodes: _Count = 0
    endnulls: _Count = 0
    colororder: str = "RGB"
    brightness: int = 100
    gamma: float = 1


class _Port(_Object):
    portnumber: int = Field(ge=0, le=10_000)
    protocol: str = "ws2811"
    differentialtype: int = 0
    virtualstrings: list[_String]
    virtualstringsb: list[_String] = []
    virtualstringsc: list[_String] = []
    virtualstringsd: list[_String] = []
    virtualstringse: list[_String] = []
    virtualstringsf: list[_String] = []

    @property
    def further_receivers(self) -> list[_String]:
        return [string for letter in "bcdef" for string in getattr(self, f"virtualstrings{letter}")]


class _Cape(_Object):
    enabled: bool = True
    outputs: list[_Port] = []


class _File(_Object):
    channeloutputs: list[_Cape]


def read_strings(path: Path) -> ControllerSetup:
    """The canvas runs from the first channel that a string has to the last."""
    try:
        capes = [cape for cape in _File.model_validate(read_json(path)).channeloutputs if cape.outputs]
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        where = " ".join(map(str, problem["loc"]))
        raise Error(f"{path} is not FPP's file of pixel strings: {where}: {problem['msg']}.") from None
    capes.sort(key=lambda cape: not cape.enabled)
    setup, strings = ControllerSetup(path.name, 0, ("ddp", {})), []
    for cape in capes:
        for port in cape.outputs:
            smart = port.differentialtype or any(string.pixelcount for string in port.further_receivers)
            for number, entry in enumerate([*port.virtualstrings, *port.further_receivers], 1):
                if not entry.pixelcount:
                    continue
                name, string = entry.description.strip() or f"port {port.portnumber + 1}.{number}", _string(port, entry)
                strings.append(string)
                if cape is not capes[0] or smart:
                    setup.leave_out(name, "is behind a smart receiver" if smart else "is on a second cape")
                else:
                    setup.props.append(Prop(name, [string]))
    if not strings:
        raise Error(f"{path} has no string with pixels.")
    first = min(string.start for string in strings)
    setup.channels = max(string.stop for string in strings) - first
    setup.input = ("ddp", {"offset": first} if first else {})
    for prop in setup.props:
        prop.strings = [replace(string, start=string.start - first) for string in prop.strings]
    return setup


def _string(port: _Port, entry: _String) -> String:
    order = entry.colororder.strip().upper()
    order = "W" if order == "ONE" else order
    options = Options(
        port.protocol.strip().lower(),
        order,
        entry.nullnodes,
        entry.endnulls,
        max(1, entry.groupcount),
        max(1, entry.zigzag),
        entry.reverse,
        entry.brightness / 100 if 0 <= entry.brightness <= 100 else 1,
        entry.gamma,
    )
    return String(port.portnumber, entry.startchannel, entry.pixelcount, max(1, len(order)), options)
