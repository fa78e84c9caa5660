"""The controllers in xlights_networks.xml, and the channels that each has."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from ...errors import Error
from .xml_file import Attributes, read_xml

_INPUTS = {"ddp": "ddp", "e131": "sacn", "artnet": "artnet", "opc": "opc"}
_BY_UNIVERSE = ("sacn", "artnet")
_MAX_UNIVERSES = 128_000


class Universe(NamedTuple):
    address: str
    number: int
    #: Counted from 0, through the whole show.
    start: int
    channels: int


@dataclass(eq=False)
class Controller:
    name: str
    protocol: str
    start: int
    settings: Attributes
    keeps_channel_numbers: bool = False
    universes: list[Universe] = field(default_factory=list)
    #: Of all of them.
    channels: int = 0

    @property
    def problem(self) -> str | None:
        """Why none of our inputs can take its place."""
        name, numbers = _INPUTS.get(self.protocol.lower()), [universe.number for universe in self.universes]
        if name is None:
            return f"xLights reaches it by {self.protocol[:40]!r}, which is no input of ours."
        if name == "opc" and max(numbers, default=0) > 1:
            return "xLights sends it an OPC channel above 1, which here means a single strip."
        if name in _BY_UNIVERSE and not all(0 < after - before < 1000 for before, after in pairwise(numbers)):
            return "Its universes are out of order, or far apart."
        return None

    def input(self) -> tuple[str, dict[str, Any]]:
        name = "ddp" if self.problem else _INPUTS[self.protocol.lower()]
        if name in _BY_UNIVERSE and self.universes:
            return name, universe_keys({universe.number: universe.channels for universe in self.universes})
        return name, {"offset": self.start * self.keeps_channel_numbers} if self.start else {}


def universe_keys(channels: dict[int, int]) -> dict[str, Any]:
    """For an input, from each universe's size."""
    *others, last = sizes = [channels.get(number, 0) for number in range(min(channels), max(channels) + 1)]
    alike = len(set(others)) <= 1 and last <= sizes[0]
    return {"universe": min(channels), "channels": sizes[0] if alike else sizes}


def read_controllers(path: Path) -> list[Controller]:
    root = read_xml(path)
    if root.tag != "Networks":
        raise Error(f"{path} is no list of xLights' controllers: it starts with <{root.tag[:40]}>, not <Networks>.")
    controllers: list[Controller] = []
    uses, universes = Counter[str](), 0

    def begin(name: str, protocol: str, settings: Attributes) -> None:
        start = controllers[-1].start + controllers[-1].channels if controllers else 0
        stem = name
        while name in uses:
            uses[stem] += 1
            name = f"{stem} {uses[stem]}"
        uses[name] = 1
        controllers.append(Controller(name, protocol, start, settings))

    def add(network: Element) -> None:
        nonlocal universes
        controller = controllers[-1]
        keys, start = Attributes(network, controller.name), controller.start + controller.channels
        controller.keeps_channel_numbers = bool(keys.whole("KeepChannelNumbers"))
        size, count = max(0, keys.whole("MaxChannels")), max(0, keys.whole("NumUniverses", default=1))
        if (universes := universes + max(1, count)) > _MAX_UNIVERSES:
            raise Error(f"{path} has more than {_MAX_UNIVERSES:,} universes. Is it damaged?")
        first = keys.whole("BaudRate") if keys.text("BaudRate").strip().isdigit() else 0
        controller.universes += [
            Universe(keys.text("ComPort"), first + n, start + n * size, size) for n in range(count)
        ]
        controller.channels += count * size
        controller.settings.notes += keys.notes

    following = None
    for element in root:
        keys = Attributes(element, element.get("Name", ""))
        if element.tag == "Controller":
            begin(keys.text("Name").strip() or "Unnamed", keys.text("Protocol", "Type"), keys)
            for network in element.findall("network"):
                add(network)
        elif element.tag == "network":
            # Old files have no controllers. Universes that follow each other at one address make one.
            kind, address = keys.text("NetworkType"), keys.text("ComPort")
            if (kind, address, keys.text("BaudRate").strip()) != following:
                begin(keys.text("Description").strip() or f"{kind} {address}".strip(), kind, keys)
            add(element)
            following = kind, address, str(sum(last.number + 1 for last in controllers[-1].universes[-1:]))
    return controllers
