"""FPP's ci-universes.json, which xLights' Upload Input sends."""

import tomllib
from typing import Annotated, NamedTuple

import pydantic
from pydantic import Field

from ...errors import Error
from ..toml_text import set_keys
from .xlights_networks import universe_keys

_PROTOCOLS = {0: "sacn", 1: "sacn", 2: "artnet", 3: "artnet", 9: "artnet"}
_LAST_UNIVERSE = 63_999


class _Entry(pydantic.BaseModel):
    type: int
    id: int = Field(ge=0, le=_LAST_UNIVERSE)
    count: Annotated[int, Field(alias="universeCount", ge=1, le=_LAST_UNIVERSE)] = 1
    channels: int = Field(alias="channelCount", ge=1, le=512)
    start_channel: int = Field(alias="startChannel", ge=1, le=2**32)


class _Block(pydantic.BaseModel):
    universes: list[_Entry] | None = None


class _File(pydantic.BaseModel):
    blocks: list[_Block] = Field(alias="channelInputs")


class Universes(NamedTuple):
    input: str
    keys: dict[str, object]
    #: That of the first, in the whole show.
    start_channel: int


def universes_in(data: object) -> Universes | None:
    """None for DDP, which has none."""
    try:
        entries = [entry for block in _File.model_validate(data).blocks for entry in block.universes or ()]
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        raise Error(f"These are not FPP's inputs: {' '.join(map(str, problem['loc']))}: {problem['msg']}.") from None
    if not entries:
        return None
    entries.sort(key=lambda entry: entry.start_channel)
    protocols, sizes = {_PROTOCOLS.get(entry.type) for entry in entries}, dict[int, int]()
    for entry in entries:
        if entry.id <= next(reversed(sizes), -1) or entry.id + entry.count > _LAST_UNIVERSE + 1:
            raise Error("The controller's universes are out of order. Number them upwards in xLights, or take DDP.")
        sizes |= dict.fromkeys(range(entry.id, entry.id + entry.count), entry.channels)
    if (protocol := protocols.pop()) is None or protocols:
        raise Error("The controller's universes must all be E1.31, or all be Art-Net.")
    return Universes(protocol, universe_keys(sizes), entries[0].start_channel)


def with_input(text: str, universes: Universes | None, listen: str) -> str:
    """An input that the file has keeps its address."""
    data, name = tomllib.loads(text), universes.input if universes else "ddp"
    keys: dict[str, object] = {} if name in data.get("input", {}) else {"listen": listen}
    if universes is not None:
        offset = max(0, data.get("start_channel", 0) - universes.start_channel)
        keys |= universes.keys | {"offset": offset or None}
    return set_keys(text, ("input", name), keys)
