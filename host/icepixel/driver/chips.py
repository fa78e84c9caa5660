"""How to drive each kind of LED. docs/chips.md gives the sources of the figures."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

from icepixel_common.userfile import suggest
from icepixel_gateware.protocol import CLOCK_HZ, MAX_LEVELS_PER_LED, MAX_PERIOD_TICKS, MIN_PERIOD_TICKS, STEPS_PER_US

from ..errors import BadValue

_TICK_NS = 1e9 / CLOCK_HZ
_MAX_RESET_US = 100_000
#: So that the watchdog's job for 15 ports fits into its memory.
_MAX_FRAMING_BYTES = 16
#: In the order of a pixel's columns. Beside C, which is cool white, W is warm.
COLOURS = "RGBWC"


def colours_of(columns: int) -> str:
    """The letters of a pixel with that many channels."""
    return "W" if columns == 1 else COLOURS[:columns]


@dataclass(frozen=True, kw_only=True)
class Chip:
    """A kind of LED. Times are rounded to the nearest 33.3 ns.

    `order` has one letter for each value on the wire: some order of RGB, RGBW or RGBWC, with an X for each value that
    is always 0; or one W or more for a white-only chip. The currents are the worst case for one LED, and matter only
    to power limits.
    """

    name: str = "custom"
    order: str = "GRB"
    t0h_ns: float = 300
    t1h_ns: float = 667
    period_ns: float = 1267
    reset_us: float = 300
    channel_ma: float = 20
    #: For each W or C. By default the same as `channel_ma`.
    white_ma: float | None = None
    idle_ma: float = 1
    #: Whether an LED's colours are in series, so that it draws only as much as the brightest of them.
    shared_current: bool = False
    #: Whether a strip's maker chooses the current, so that it may be higher than `channel_ma`.
    current_varies: bool = False
    #: Whether it speaks the Gen2 protocol.
    gen2: bool = False
    #: Whether its line rests high. Its pulses and its times are then lows, and its reset is a high.
    inverted: bool = False
    #: For a chip that must not be left without data: the board sends it its picture again at least this often.
    refresh_ms: float | None = None
    #: Of each value: 8, or 16 with the high byte first.
    bits: int = 8
    #: Sent before the first LED's values, and after the last one's. Hexadecimal text will do.
    preamble: bytes = b""
    trailer: bytes = b""
    #: For a chip that takes an LED's first byte for a command if it is higher.
    first_byte_max: int = 255

    def __post_init__(self) -> None:
        self._check_format()
        for name in ("t0h_ns", "t1h_ns", "period_ns", "reset_us", "channel_ma", "white_ma", "idle_ma"):
            value = getattr(self, name)
            if not (isinstance(value, Real) and 0 <= float(value) < math.inf) and (name, value) != (
                "white_ma",
                None,
            ):
                raise BadValue(f"{name} must be a number, 0 or more; not {value!r}.")
        zero_high, one_high, period = self.ticks
        if not MIN_PERIOD_TICKS <= period <= MAX_PERIOD_TICKS:
            bounds = f"{MIN_PERIOD_TICKS * _TICK_NS:.0f} to {MAX_PERIOD_TICKS * _TICK_NS:.0f}"
            raise BadValue(f"period_ns must be {bounds}, not {self.period_ns}.")
        if not 0 < zero_high < one_high < period:
            raise BadValue(
                f"Times must rise in steps of at least 34 ns from 0 to t0h_ns ({self.t0h_ns}), "
                f"t1h_ns ({self.t1h_ns}) and period_ns ({self.period_ns})."
            )
        if not 1 <= self.reset_us <= _MAX_RESET_US:
            raise BadValue(f"reset_us must be 1 to {_MAX_RESET_US:,}, not {self.reset_us}.")
        if self.refresh_ms is not None and not (isinstance(self.refresh_ms, Real) and 0 < self.refresh_ms < math.inf):
            raise BadValue(f"refresh_ms must be a number above 0, or None; not {self.refresh_ms!r}.")
        for name in ("inverted", "shared_current", "current_varies"):
            if (value := getattr(self, name)) not in (False, True):
                raise BadValue(f"{name} must be True or False, not {value!r}.")
        if self.gen2 and self.inverted:
            raise BadValue("A Gen2 chip answers on a line that rests low, so it cannot be inverted.")

    def _check_format(self) -> None:
        order = self.order.strip().upper() if isinstance(self.order, str) else ""
        object.__setattr__(self, "order", order)
        has_colours = sorted(order.replace("X", "")) in [sorted(COLOURS[:count]) for count in (3, 4, 5)]
        if not (has_colours and len(order) <= MAX_LEVELS_PER_LED) and order not in ("W", "WW", "WWW", "WWWW"):
            raise BadValue(
                f"order must have each of R, G and B once, and W at most once, such as GRB; not {order!r}. "
                f"C may join W, and X fill it up to {MAX_LEVELS_PER_LED} letters."
            )
        if self.bits not in (8, 16) or not isinstance(self.bits, int):
            raise BadValue(f"bits must be 8 or 16, not {self.bits!r}.")
        if not (isinstance(self.first_byte_max, int) and 0 < self.first_byte_max <= 255):
            raise BadValue(f"first_byte_max must be 1 to 255, not {self.first_byte_max!r}.")
        for name in ("preamble", "trailer"):
            value = getattr(self, name)
            try:
                object.__setattr__(self, name, bytes.fromhex(value) if isinstance(value, str) else b"".join([value]))
            except (TypeError, ValueError):
                raise BadValue(f'{name} must be bytes, or text such as "00 1F"; not {value!r}.') from None
        if len(self.preamble + self.trailer) > _MAX_FRAMING_BYTES:
            raise BadValue(f"preamble and trailer may have {_MAX_FRAMING_BYTES} bytes together.")
        if self.gen2 and (sorted(order) != list("BGR") or self.bits != 8 or self.is_framed):
            raise BadValue(f"A Gen2 chip has a byte each for red, green and blue, and nothing else; not {order}.")

    @cached_property
    def colours(self) -> str:
        """The columns of a strip's pixels: RGB, RGBW, RGBWC or W."""
        return "".join(colour for colour in COLOURS if colour in self.order)

    @cached_property
    def led_bytes(self) -> int:
        return len(self.order) * self.bits // 8

    @cached_property
    def is_framed(self) -> bool:
        """Whether its frames are more than the LEDs' values as they are."""
        return bool(self.preamble or self.trailer or self.first_byte_max < 255)

    def frame_bytes(self, leds: int) -> int:
        return len(self.preamble) + leds * self.led_bytes + len(self.trailer)

    def led_ma(self, channels_ma: Iterable[float]) -> float:
        """What one LED draws above idle, if its channels draw those by themselves."""
        return float(max(channels_ma) if self.shared_current else sum(channels_ma))

    @cached_property
    def ticks(self) -> tuple[int, int, int]:
        """T0H, T1H and the period, in the gateware's clock cycles."""
        return round(self.t0h_ns / _TICK_NS), round(self.t1h_ns / _TICK_NS), round(self.period_ns / _TICK_NS)

    @cached_property
    def reset_steps(self) -> int:
        return math.ceil(self.reset_us * STEPS_PER_US)


GEN2_CHIP = Chip(
    name="ys-ia5050rgb12-rg",
    t1h_ns=867,
    period_ns=1200,
    reset_us=250,
    channel_ma=15.5,
    idle_ma=0.5,
    gen2=True,
)
_SK6812 = Chip(name="sk6812", period_ns=1200, reset_us=80)
_UCS8903 = Chip(name="ucs8903", order="RGB", bits=16, t0h_ns=400, t1h_ns=867, period_ns=1300, reset_us=1500)
# Well within the 450 ms after which a TM1814 starts its own patterns, and seldom in the way of a show's frames.
_REFRESH_MS = 100
_TM = Chip(inverted=True, t0h_ns=367, t1h_ns=733, refresh_ms=_REFRESH_MS, idle_ma=3.5)

CHIPS = {
    chip.name: chip
    for chip in (
        GEN2_CHIP,
        Chip(
            name="ys-ic5050rgbw-bwc",
            order="GRBW",
            t1h_ns=767,
            period_ns=1200,
            reset_us=200,
            channel_ma=8,
            white_ma=16.5,
            idle_ma=0.29,
        ),
        Chip(
            name="xl-3030rgbc-ws2812b",
            t0h_ns=267,
            t1h_ns=867,
            period_ns=2000,
            reset_us=100,
            channel_ma=12,
            idle_ma=0.4,
        ),
        Chip(
            name="xl-5050uwc-ws2812b",
            order="WWW",
            t1h_ns=833,
            period_ns=1233,
            reset_us=100,
            channel_ma=12,
            idle_ma=0.5,
        ),
        Chip(name="ws2812b"),
        Chip(name="ws2811", order="RGB"),
        Chip(name="ws2813", t0h_ns=367, t1h_ns=767, period_ns=1367),
        Chip(name="ws2815", channel_ma=15, idle_ma=2.1, shared_current=True),
        _SK6812,
        replace(_SK6812, name="sk6812-rgbw", order="GRBW"),
        Chip(name="ws2812", t0h_ns=367, t1h_ns=700),
        Chip(name="ws2811-400", order="RGB", t0h_ns=500, t1h_ns=1200, period_ns=2500),
        Chip(name="ws2814", order="WRGB"),
        Chip(name="ucs1903", order="RGB", t0h_ns=500, t1h_ns=2000, period_ns=2500, reset_us=50),
        Chip(name="ucs2903", order="RGB", t0h_ns=267, t1h_ns=1000, reset_us=50, current_varies=True),
        Chip(name="ucs2904", order="RGBW"),
        Chip(name="gs8208", order="RGB", t1h_ns=933, reset_us=320, refresh_ms=_REFRESH_MS, channel_ma=18, idle_ma=2.5),
        Chip(name="apa106", order="RGB", t0h_ns=367, t1h_ns=1367, period_ns=1733, reset_us=80),
        Chip(name="ws2805", order="RGBWC"),
        Chip(name="fw1906", order="GRBCWX", first_byte_max=254),
        Chip(name="ws2816", bits=16),
        replace(_UCS8903, current_varies=True),
        replace(_UCS8903, name="ucs8904", order="RGBW"),
        Chip(name="sm16825e", order="RGBWC", bits=16, t1h_ns=900, period_ns=1200, trailer=b"\0\0\0\x1f", channel_ma=11),
        replace(_TM, name="tm1814", order="WRGB", preamble=b"\x07" * 4 + b"\xf8" * 4, channel_ma=10.5),
        replace(_TM, name="tm1914", order="RGB", preamble=bytes.fromhex("FF FF F5 00 00 0A")),
        Chip(
            name="tm1829",
            order="RGB",
            inverted=True,
            t1h_ns=800,
            period_ns=1233,
            reset_us=500,
            first_byte_max=254,
            channel_ma=41,
            idle_ma=4.2,
        ),
    )
}


def find_chip(chip: str | Chip, order: str | None = None) -> Chip:
    """The chip of that name, in another colour order if one is given."""
    if not isinstance(chip, Chip):
        name = str(chip).strip().lower()
        if name not in CHIPS:
            raise BadValue(f"Unknown chip {chip!r}. {suggest(name, CHIPS)} For other parts, give their timing.")
        chip = CHIPS[name]
    if order is None:
        return chip
    if sorted(str(order).strip().upper()) != sorted(chip.order):
        raise BadValue(f"order must be the letters {chip.order} rearranged, for {chip.name}; not {order!r}.")
    return replace(chip, order=order)
