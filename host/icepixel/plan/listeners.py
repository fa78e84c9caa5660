"""The [input] and [web] tables of an installation file."""

import ipaddress
import re
from bisect import bisect_right
from itertools import accumulate
from typing import Annotated, ClassVar, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field

from icepixel_common.userfile import Lowercase, Name, Table, repeated

from .keys import key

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
    raise ValueError('is no address to listen on. Write an IP address and a port, as in "0.0.0.0:4048".')


def _network(text: str) -> str:
    try:
        return str(ipaddress.ip_network(text.strip(), strict=False))
    except ValueError:
        raise ValueError(f'{text!r} is no IP address, nor a network such as "192.168.1.0/24".') from None


def _address(text: str) -> str:
    parse_address(text)
    return text


def _token(text: str) -> str:
    if not re.fullmatch(r"[!-~]{12,}", text):
        raise ValueError("must have at least 12 characters, and no spaces or accents.")
    return text


def _segments(value: object) -> object:
    """One message for all that is wrong, where pydantic would give one for each form that it might have had."""
    if isinstance(value, str) and value.strip().lower() == "one":
        return "one"
    lists = value.values() if isinstance(value, dict) and all(map(str.strip, value)) else [None]
    if not all(
        isinstance(names, list) and all(isinstance(name, str) and name.strip() for name in names) for names in lists
    ):
        raise ValueError('must be "one", or give each light a name and a list of its strips and layouts.')
    return value


def _ends_used(sizes: list[int]) -> list[int]:
    if not (sizes and sizes[0] and sizes[-1]):
        raise ValueError("must be 1 to 512. In a list, only a universe between others may have 0.")
    return sizes


class Listener(Table):
    listen: Annotated[str, AfterValidator(_address)] = key(
        "Listen on", "An IP address, and a port if it is not the usual one.", default="127.0.0.1", control="address"
    )


class Input(Listener):
    offset: int = key(
        "Channels to skip", "How many of the sender's come before ours.", default=0, ge=0, lt=2**32, group="More"
    )
    priority: int = key("Priority", "The highest input wins.", default=0, group="More")

    @property
    def has_offset(self) -> bool:
        """Without one, the file's `start_channel` may count."""
        return "offset" in self.model_fields_set


class UniverseInput(Input):
    universe: int
    channels: Annotated[list[Annotated[int, Field(ge=0, le=512)]], repeated(1), AfterValidator(_ends_used)] = key(
        "Channels in each", "Or a number for each universe in turn. The last stands for the rest.", default=[510]
    )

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
    universe: int = key("First universe", default=1, ge=1, le=last_universe)
    sync_universe: int | None = key(
        "Sync universe",
        "For data that names none, as xLights sends it.",
        default=None,
        ge=1,
        le=last_universe,
        group="More",
    )
    multicast: bool | None = key(
        "Multicast", "By default on, unless only this computer can send.", default=None, group="More"
    )
    interface: Annotated[str, AfterValidator(lambda text: str(ipaddress.IPv4Address(text)))] | None = key(
        "Multicast network", "This computer's address on it.", default=None, group="More"
    )


class ArtnetInput(UniverseInput):
    last_universe: ClassVar[int] = 32767
    universe: int = key("First universe", default=0, ge=0, le=last_universe)


Folder = Annotated[str, Field(pattern=r"^[^\x00]+$")]


class FppInput(Input):
    folder: Folder = key("Folder", "Where sequences are kept.", default="sequences")


class WledInput(Input):
    folder: Folder | None = key("Folder", "Its files are the presets.", default=None)
    segments: Annotated[Literal["one"] | dict[Name, list[Name]] | None, BeforeValidator(_segments)] = key(
        "Lights", "Home Assistant makes six entities of each.", default=None, control="segments"
    )


class Inputs(Table):
    ddp: Input | None = None
    sacn: SacnInput | None = None
    artnet: ArtnetInput | None = None
    opc: Input | None = None
    fpp: FppInput | None = None
    wled: WledInput | None = None
    allow: list[Annotated[str, AfterValidator(_network)]] | None = key(
        "Who may send", "Addresses and networks, such as 192.168.1.0/24. If empty, anyone may.", default=None
    )
    timeout_s: float = key("Stopped after", "Seconds without a frame.", default=2.5, ge=0.05, le=3600)
    when_idle: Annotated[Literal["hold", "fade", "play"], Lowercase] = key(
        "Once all have stopped", "Hold the picture, fade it out, or play a file.", default="hold"
    )
    fade_s: float = key("Seconds of the fade", default=2, ge=0, le=3600)
    file: str | None = key("File to play", "A sequence or an image.", default=None, control="file")
    file_offset: int = key("Channels of it to skip", default=0, ge=0, lt=2**32, group="More")


class Web(Listener):
    token: Annotated[str, AfterValidator(_token)] | None = key(
        "Token", "Changes need it. Write it down: the page never shows it.", default=None, control="secret"
    )
    hosts: list[Annotated[str, Lowercase]] = key(
        "Other names", "By which this computer is reached, such as lights.lan.", default=[]
    )
