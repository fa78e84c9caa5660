"""The tables of an installation file. docs/installation-file.md describes every key."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from icepixel_common.userfile import Lowercase, Name, Table, repeated
from icepixel_gateware.protocol import PORTS

from ..board.board import MAX_WATCHDOG_S
from ..driver.chips import Chip
from ..gen2.setup import MAX_GAIN
from .listeners import Inputs, Web

FORMAT_VERSION = 1
MAX_PIXELS = 4_000_000
MAX_CHANNELS = 5 * MAX_PIXELS
MAX_BOARDS = 256


Count = Annotated[int, Field(ge=1, le=MAX_PIXELS)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Gamma = Annotated[float, Field(ge=0.1, le=10)]
Pair = Field(min_length=2, max_length=2)
Triple = Field(min_length=3, max_length=3)
Gain = Annotated[list[Annotated[int, Field(ge=0, le=MAX_GAIN)]], Triple, repeated(3)]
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
    shared_current: bool = False
    current_varies: bool = False
    bits: int = 8
    inverted: bool = False
    refresh_ms: float | None = None
    preamble: str = ""
    trailer: str = ""
    first_byte_max: int = 255

    @classmethod
    def describing(cls, chip: Chip) -> dict[str, Any]:
        """The keys that make that chip."""
        values = {key: getattr(chip, key) for key in cls.model_fields}
        values |= {"preamble": chip.preamble.hex(" "), "trailer": chip.trailer.hex(" ")}
        return {key: value for key, value in values.items() if value != cls.model_fields[key].default}


class SupplyTable(Table):
    name: Name
    limit_ma: float = Field(gt=0)
    unknown: Annotated[Literal["white", "dark"], Lowercase] = "white"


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
    view: Annotated[Literal["front", "back", "left", "right", "top", "bottom"] | None, Lowercase] = None
    at: Annotated[list[Annotated[float, Field(ge=-1e6, le=1e6)]], Pair] | None = None
    size: Annotated[list[Annotated[float, Field(ge=0, le=1e6)]], Pair] | None = None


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
    skip: list[Annotated[list[int], Pair, repeated(2)]] = []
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
