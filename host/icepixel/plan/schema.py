"""The tables of an installation file. The page's forms are made from them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from icepixel_common.userfile import Lowercase, Name, Table, repeated
from icepixel_gateware.protocol import PORTS

from ..board.board import MAX_WATCHDOG_S
from ..driver.chips import Chip
from ..gen2.setup import MAX_GAIN
from .keys import key
from .listeners import Inputs, Web
from .player_tables import PlayerTable, PlaylistTable, ScheduleTable

FORMAT_VERSION = 1
MAX_PIXELS = 4_000_000
MAX_CHANNELS = 5 * MAX_PIXELS
MAX_BOARDS = 256


Count = Annotated[int, Field(ge=1, le=MAX_PIXELS)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Gamma = Annotated[float, Field(ge=0.1, le=10)]
Pair = Field(min_length=2, max_length=2)
TwoOrThree = Field(min_length=2, max_length=3)
Triple = Field(min_length=3, max_length=3)
Gain = Annotated[list[Annotated[int, Field(ge=0, le=MAX_GAIN)]], Triple, repeated(3)]
PwmRate = Literal[1250, 2500, 10000, 20000]


class BoardTable(Table):
    name: Name = key("Name")
    url: str | None = key(
        "Which board", "Its serial number or URL. A single board needs none.", default=None, control="url"
    )
    sync: Annotated[Literal["leader", "follower"] | None, Lowercase] = key(
        "On the sync wire", default=None, group="More"
    )
    watchdog_s: float | None = key(
        "Watchdog",
        "Seconds without the computer, after which it turns its LEDs off.",
        default=None,
        ge=0.1,
        le=MAX_WATCHDOG_S,
        group="More",
    )


class ChipTable(Table):
    name: Annotated[Name, Lowercase] = key("Name")
    order: str = key("Colour order", "On the wire, such as GRB.")
    t0h_ns: float = key("High of a 0, ns")
    t1h_ns: float = key("High of a 1, ns")
    period_ns: float = key("A whole bit, ns")
    reset_us: float = key("Reset, µs")
    channel_ma: float = key("A colour, mA", default=20, group="Current")
    white_ma: float | None = key("White, mA", default=None, group="Current")
    idle_ma: float = key("A dark LED, mA", default=1, group="Current")
    shared_current: bool = key("Its colours share one current", default=False, group="Current")
    current_varies: bool = key("Some strips draw more", default=False, group="Current")
    bits: int = key("Bits a colour", default=8, group="More")
    inverted: bool = key("Its line rests high", default=False, group="More")
    refresh_ms: float | None = key("Refresh every, ms", default=None, group="More")
    preamble: str = key("Bytes before a frame", "In hexadecimal.", default="", group="More")
    trailer: str = key("Bytes after a frame", "In hexadecimal.", default="", group="More")
    first_byte_max: int = key("Highest first byte", default=255, group="More")

    @classmethod
    def describing(cls, chip: Chip) -> dict[str, Any]:
        """The keys that make that chip."""
        values = {name: getattr(chip, name) for name in cls.model_fields}
        values |= {"preamble": chip.preamble.hex(" "), "trailer": chip.trailer.hex(" ")}
        return {name: value for name, value in values.items() if value != cls.model_fields[name].default}


class SupplyTable(Table):
    name: Name = key("Name")
    limit_ma: float = key("Limit, mA", "1 A is 1000 mA. Bright pictures are dimmed to fit.", gt=0)
    unknown: Annotated[Literal["white", "dark"], Lowercase] = key(
        "Strips not reached yet count as",
        "Choose dark only if they cannot be lit from before.",
        default="white",
        group="More",
    )


class Matrix(Table):
    width: Count = key("Width")
    height: Count = key("Height")
    serpentine: bool = key("Every second line runs back", default=False)
    rotate: Literal[0, 90, 180, 270] = key("Turned clockwise by", default=0)
    mirror: bool = key("Mirrored", default=False)


class Imported(Table):
    """By this, an update knows what it may change."""

    name: Name
    #: The show's, from 1. Without one, the strip's port is our choice.
    port: int | None = Field(default=None, ge=1)
    #: The optional keys that the show has set.
    keys: list[str] = []


class Arrangement(Table):
    """How a run of LEDs lies on the canvas."""

    name: Name = key("Name")
    channel: int | None = key(
        "First channel", "If empty, it follows the strip before it.", default=None, ge=1, le=MAX_CHANNELS, group="More"
    )
    matrix: Matrix | None = key("Matrix", default=None, group="Shape")
    ledmap: str | None = key("Or a WLED ledmap", default=None, control="file", group="Shape")
    points: str | None = key(
        "Or a file of points", "CSV, JSON or an xLights custom model.", default=None, control="file", group="Shape"
    )
    view: Annotated[Literal["front", "back", "left", "right", "top", "bottom"] | None, Lowercase] = key(
        "Points are seen from", default=None, group="Shape"
    )
    at: Annotated[list[Annotated[float, Field(ge=-1e6, le=1e6)]], TwoOrThree] | None = key(
        "Top left corner, in LED pitches", default=None, parts={"Across": 0, "Down": 0, "Away": 0}, group="Shape"
    )
    size: Annotated[list[Annotated[float, Field(ge=0, le=1e6)]], TwoOrThree] | None = key(
        "Size, in LED pitches", default=None, parts={"Wide": 0, "High": 0, "Deep": 0}, group="Shape"
    )
    imported: Imported | None = None


class StripTable(Arrangement):
    board: Name | None = key("Board", default=None, control="board")
    port: int = key("Port", ge=0, lt=PORTS, control="port")
    chip: Annotated[str, Lowercase] = key("Chip", control="chip")
    after: Name | None = key("Place in the chain", default=None, control="chain")
    leds: Count = key("LEDs")
    order: str | None = key("Colour order", default=None)
    supply: Name | None = key("Supply", default=None, control="supply")
    group: Count = key("LEDs a pixel", default=1, group="More")
    zigzag: Count = key("Zigzag every", default=1, group="More")
    brightness: Fraction = key("Brightness, 0 to 1", default=1, group="More")
    gamma: Gamma | None = key("Its own gamma", default=None, group="More")
    reverse: bool = key("Reversed", default=False, group="More")
    skip: list[Annotated[list[int], Pair, repeated(2)]] = key(
        "LEDs that stay dark", "Counted from 0, as in: 0, 10-19", default=[], group="More"
    )
    white_from_rgb: bool = key("Make its white from RGB pixels", default=False, group="More")
    fixed_id: Annotated[str, AfterValidator(lambda text: "".join(text.split()))] | None = key(
        "Fixed ID", "As a scan finds it.", default=None, group="Gen2"
    )
    cut_off: int = key("LEDs cut off", default=0, ge=0, group="Gen2")
    gain: Gain | None = key(
        "Gain, from 0 (half current) to 31",
        default=None,
        parts=dict.fromkeys(("Red", "Green", "Blue"), MAX_GAIN),
        group="Gen2",
    )
    pwm_hz: PwmRate | None = key("PWM rate, Hz", default=None, group="Gen2")
    update_at_once: bool | None = key("LEDs update at once", default=None, group="Gen2")
    pwm_sync: bool | None = key("PWM in step", default=None, group="Gen2")

    @property
    def setup(self) -> dict[str, Any]:
        """The Gen2 setup keys that are given."""
        values = {name: getattr(self, name) for name in ("gain", "pwm_hz", "update_at_once", "pwm_sync")}
        return {name: value for name, value in values.items() if value is not None}


class LayoutTable(Arrangement):
    strips: list[Name] = key(
        "Strips", "Tick them in the order of the picture's wiring.", min_length=1, control="strips"
    )


class Colour(Table):
    gamma: Gamma = key("Gamma", "2.2 looks natural. Set it here or in your show software, never in both.", default=1)
    brightness: Fraction = key("Brightness, 0 to 1", default=1)
    white_point: Annotated[list[Fraction], Triple] = key(
        "White point, 0 to 1", default=[1, 1, 1], parts=dict.fromkeys(("Red", "Green", "Blue"), 1)
    )
    dither: bool = key("Dither, for smoother dark levels", default=False)
    interpolate: bool = key("Blend from each picture to the next", default=False)
    dither_hz: float = key("Slowest dither pattern, Hz", default=25, ge=1, le=1000, group="More")
    linear_slope: float = key("Slope of the curve's start", default=1, ge=0, le=100, group="More")
    linear_cutoff: float = key("End of that straight start", default=0, ge=0, lt=1, group="More")


class Document(Table):
    """The top level. Entries of the lists are checked one by one, so that a bad one does not hide the rest."""

    version: Literal[1] = 1
    channels: int = key(
        "Channels at least", "The canvas is this long even if the strips take fewer.", default=0, ge=0, le=MAX_CHANNELS
    )
    start_channel: int | None = key(
        "Start channel", "Where the canvas begins in the whole show's sequences.", default=None, ge=1, le=2**32
    )
    board: list[Any] = Field(default=[], max_length=MAX_BOARDS)
    strip: list[Any] = Field(default=[], max_length=MAX_BOARDS * PORTS * 15)
    layout: list[Any] = []
    supply: list[Any] = []
    chip: list[Any] = []
    playlist: list[Any] = []
    schedule: list[Any] = Field(default=[], max_length=1000)
    player: PlayerTable = PlayerTable()
    colour: Colour = Colour()
    input: Inputs = Inputs()
    web: Web | None = None


#: The tables of which a file has a list.
LISTED_TABLES: dict[str, type[Table]] = {
    "board": BoardTable,
    "supply": SupplyTable,
    "strip": StripTable,
    "layout": LayoutTable,
    "chip": ChipTable,
    "playlist": PlaylistTable,
    "schedule": ScheduleTable,
}


def names_in(data: Mapping[str, Any], kind: str) -> list[str]:
    """Those of one list's tables, as they are written. The schedule's entries have only their numbers, from 1."""
    return [str(n) if kind == "schedule" else table["name"] for n, table in enumerate(data.get(kind, []), 1)]
