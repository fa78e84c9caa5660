"""The tables of an installation file. docs/installation-file.md describes every key."""

import ipaddress
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field

from icepixel_common.userfile import Lowercase, Name, Table
from icepixel_gateware.protocol import PORTS

from ..board.board import MAX_WATCHDOG_S
from ..gen2.setup import MAX_GAIN

FORMAT_VERSION = 1
MAX_PIXELS = 4_000_000
MAX_CHANNELS = 5 * MAX_PIXELS
MAX_BOARDS = 256
DEFAULT_PORTS = {"ddp": 4048, "sacn": 5568, "artnet": 6454, "opc": 7890, "web": 8080}


def _repeated(count: int) -> BeforeValidator:
    """Lets one number stand for a list of them."""
    return BeforeValidator(lambda value: [value] * count if isinstance(value, int | float) else value)


Count = Annotated[int, Field(ge=1, le=MAX_PIXELS)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Gamma = Annotated[float, Field(ge=0.1, le=10)]
Pair = Field(min_length=2, max_length=2)
Triple = Field(min_length=3, max_length=3)
Gain = Annotated[list[Annotated[int, Field(ge=0, le=MAX_GAIN)]], Triple, _repeated(3)]
PwmRate = Literal[1250, 2500, 10000, 20000]


class BoardTable(Table):
    name: Name
    url: str | None = None
    sync: Annotated[Literal["leader", "follower"] | None, Lowercase] = None
    watchdog_s: float | None = Field(default=None, ge=0.1, le=MAX_WATCHDOG_S)


class ChipTable(Table):
    name: Annotated[Name, Lowercase]
    order: str
    t0h_ns: float
    t1h_ns: float
    period_ns: float
    reset_us: float
    channel_ma: float = 20
    white_ma: float | None = None
    idle_ma: float = 1


class SupplyTable(Table):
    name: Name
    limit_ma: float = Field(gt=0)


class Matrix(Table):
    width: Count
    height: Count
    serpentine: bool = False
    rotate: Literal[0, 90, 180, 270] = 0
    mirror: bool = False


class Arrangement(Table):
    """How a run of LEDs lies on the canvas."""

    name: Name
    channel: int | None = Field(default=None, ge=1, le=MAX_CHANNELS)
    matrix: Matrix | None = None
    ledmap: str | None = None
    points: str | None = None
    at: Annotated[list[Annotated[float, Field(ge=-1e6, le=1e6)]], Pair] | None = None


class StripTable(Arrangement):
    board: Name | None = None
    port: int = Field(ge=0, lt=PORTS)
    chip: Annotated[str, Lowercase]
    leds: Count
    order: str | None = None
    after: Name | None = None
    group: Count = 1
    zigzag: Count = 1
    brightness: Fraction = 1
    gamma: Gamma | None = None
    reverse: bool = False
    skip: list[Annotated[list[int], Pair, _repeated(2)]] = []
    white_from_rgb: bool = False
    supply: Name | None = None
    fixed_id: Annotated[str, AfterValidator(lambda text: "".join(text.split()))] | None = None
    cut_off: int = Field(default=0, ge=0)
    gain: Gain | None = None
    pwm_hz: PwmRate | None = None
    update_at_once: bool | None = None
    pwm_sync: bool | None = None

    @property
    def setup(self) -> dict[str, Any]:
        """The Gen2 setup keys that are given."""
        values = {key: getattr(self, key) for key in ("gain", "pwm_hz", "update_at_once", "pwm_sync")}
        return {key: value for key, value in values.items() if value is not None}


class LayoutTable(Arrangement):
    strips: list[Name] = Field(min_length=1)


class Colour(Table):
    gamma: Gamma = 1
    white_point: Annotated[list[Fraction], Triple] = [1, 1, 1]
    linear_slope: float = Field(default=1, ge=0, le=100)
    linear_cutoff: float = Field(default=0, ge=0, lt=1)
    brightness: Fraction = 1
    dither: bool = False
    dither_hz: float = Field(default=25, ge=1, le=1000)
    interpolate: bool = False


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


class Listener(Table):
    listen: Annotated[str, AfterValidator(_address)] = "127.0.0.1"


class Input(Listener):
    #: How many of the sender's channels come before this canvas.
    offset: int = Field(default=0, ge=0, lt=2**32)
    priority: int = 0


class UniverseInput(Input):
    universe: int
    channels: int = Field(default=510, ge=1, le=512)

    def universes(self, canvas_channels: int) -> range:
        """Those that reach a canvas of that size."""
        stop = -(-(self.offset + canvas_channels) // self.channels)
        return range(self.universe + self.offset // self.channels, self.universe + stop)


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


class Inputs(Table):
    ddp: Input | None = None
    sacn: SacnInput | None = None
    artnet: ArtnetInput | None = None
    opc: Input | None = None
    allow: list[Annotated[str, AfterValidator(_network)]] | None = None
    timeout_s: float = Field(default=2.5, ge=0.05, le=3600)
    when_idle: Annotated[Literal["hold", "fade", "play"], Lowercase] = "hold"
    fade_s: float = Field(default=2, ge=0, le=3600)
    file: str | None = None
    file_offset: int = Field(default=0, ge=0, lt=2**32)


class Web(Listener):
    token: str | None = Field(default=None, min_length=12, pattern=r"^[!-~]+$")
    hosts: list[Annotated[str, Lowercase]] = []


class Document(Table):
    """The top level. Entries of the lists are checked one by one, so that a bad one does not hide the rest."""

    version: Literal[1] = 1
    #: The canvas has at least this many.
    channels: int = Field(default=0, ge=0, le=MAX_CHANNELS)
    board: list[Any] = Field(default=[], max_length=MAX_BOARDS)
    strip: list[Any] = Field(default=[], max_length=MAX_BOARDS * PORTS * 15)
    layout: list[Any] = []
    supply: list[Any] = []
    chip: list[Any] = []
    colour: Colour = Colour()
    input: Inputs = Inputs()
    web: Web | None = None
