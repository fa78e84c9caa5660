"""The [input] and [web] tables of an installation file."""

import ipaddress
from bisect import bisect_right
from itertools import accumulate
from typing import Annotated, ClassVar, Literal, NamedTuple

from pydantic import AfterValidator, Field

from icepixel_common.userfile import Lowercase, Table, repeated

DEFAULT_PORTS = {"ddp": 4048, "sacn": 5568, "artnet": 6454, "opc": 7890, "fpp": 32320, "wled": 21324, "web": 8080}
INPUT_NAMES = tuple(name for name in DEFAULT_PORTS if name != "web")


class Address(NamedTuple):
    host: str
    port: int

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.host).is_loopback

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str, default_port: int = 0) -> Address:
    host, separator, port = text.strip().rpartition(":")
    if not separator or port.endswith("]"):
        host, port = text.strip(), str(default_port)
    try:
        ip = ipaddress.ip_address("127.0.0.1" if host.lower() == "localhost" else host.strip("[]"))
        if 0 <= int(port) <= 65535 and (ip.version == 4 or host.startswith("[")):
            return Address(str(ip), int(port))
    except ValueError:
        pass
    raise ValueError(f'{text!r} is no address to listen on. Write an IP address and a port, as in "0.0.0.0:4048".')


def _network(text: str) -> str:
    try:
        return str(ipaddress.ip_network(text.strip(), strict=False))
    except ValueError:
        raise ValueError(f'{text!r} is no IP address, nor a network such as "192.168.1.0/24".') from None


def _address(text: str) -> str:
    parse_address(text)
    return text


def _ends_used(sizes: list[int]) -> list[int]:
    if not (sizes and sizes[0] and sizes[-1]):
        raise ValueError("must be 1 to 512. In a list, only a universe between others may have 0.")
    return sizes


class Listener(Table):
    listen: Annotated[str, AfterValidator(_address)] = "127.0.0.1"


class Input(Listener):
    #: How many of the sender's channels come before this canvas.
    offset: int = Field(default=0, ge=0, lt=2**32)
    priority: int = 0


class UniverseInput(Input):
    universe: int
    #: Of each universe, or of each in turn. The last number then stands for the rest too.
    channels: Annotated[list[Annotated[int, Field(ge=0, le=512)]], repeated(1), AfterValidator(_ends_used)] = [510]

    def span(self, universe: int) -> tuple[int, int]:
        """Its first channel on the canvas, from 0, and how many it has."""
        index, sizes = universe - self.universe, self.channels
        listed = min(max(0, index), len(sizes) - 1)
        return sum(sizes[:listed]) + (index - listed) * sizes[listed] - self.offset, sizes[listed]

    def universe_at(self, channel: int) -> int:
        """The one that has that channel of the canvas, or would."""
        starts = [*accumulate(self.channels[:-1], initial=-self.offset)]
        listed = max(0, bisect_right(starts, channel) - 1)
        return self.universe + listed + (channel - starts[listed]) // self.channels[listed]

    def universes(self, canvas_channels: int) -> range:
        """Those that reach a canvas of that size."""
        return range(self.universe_at(0), self.universe_at(canvas_channels - 1) + 1)


class SacnInput(UniverseInput):
    last_universe: ClassVar[int] = 63999
    universe: int = Field(default=1, ge=1, le=last_universe)
    #: For data that names no sync address, as xLights sends it.
    sync_universe: int | None = Field(default=None, ge=1, le=last_universe)
    multicast: bool | None = None
    interface: Annotated[str, AfterValidator(lambda text: str(ipaddress.IPv4Address(text)))] | None = None


class ArtnetInput(UniverseInput):
    last_universe: ClassVar[int] = 32767
    universe: int = Field(default=0, ge=0, le=last_universe)


Folder = Annotated[str, Field(pattern=r"^[^\x00]+$")]


class FppInput(Input):
    folder: Folder = "sequences"


class WledInput(Input):
    folder: Folder | None = None


class Inputs(Table):
    ddp: Input | None = None
    sacn: SacnInput | None = None
    artnet: ArtnetInput | None = None
    opc: Input | None = None
    fpp: FppInput | None = None
    wled: WledInput | None = None
    allow: list[Annotated[str, AfterValidator(_network)]] | None = None
    timeout_s: float = Field(default=2.5, ge=0.05, le=3600)
    when_idle: Annotated[Literal["hold", "fade", "play"], Lowercase] = "hold"
    fade_s: float = Field(default=2, ge=0, le=3600)
    file: str | None = None
    file_offset: int = Field(default=0, ge=0, lt=2**32)


class Web(Listener):
    token: str | None = Field(default=None, min_length=12, pattern=r"^[!-~]+$")
    hosts: list[Annotated[str, Lowercase]] = []
