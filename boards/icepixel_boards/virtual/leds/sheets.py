"""What each chip's datasheet allows. docs/chips.md names the sheets."""

from dataclasses import dataclass, replace

from .framing import COMMANDS, PLAIN, SM16825E, TM1814, TM1914, Framing

Window = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Sheet:
    name: str
    order: str
    zero_high: Window
    one_high: Window
    zero_low: Window
    one_low: Window
    least_period: int
    #: A low longer than this latches.
    reset: int
    gen2: bool = False
    #: Whether its line rests high. Highs and lows then swap their meanings, here and in the symbols that it gets.
    inverted: bool = False
    bits: int = 8
    framing: Framing = PLAIN
    #: After so long without a frame, it plays patterns of its own.
    patience: int | None = None

    @property
    def pixel_bytes(self) -> int:
        return len(self.order) * self.bits // 8

    @property
    def longest_low(self) -> int:
        return max(self.zero_low[1], self.one_low[1])


_V5 = (220, 380), (580, 1000), (580, 1000), (580, 1000)
_SK6812 = (200, 400), (580, 1000), (800, 19_999), (200, 19_999), 1200, 80_000


def _around(*typical: int) -> tuple[Window, Window, Window, Window]:
    """Older sheets give T0H, T1H, T0L and T1L, each with 150 ns either way."""
    zero_high, one_high, zero_low, one_low = ((time - 150, time + 150) for time in typical)
    return zero_high, one_high, zero_low, one_low


_UCS8903 = Sheet("ucs8903", "RGB", (360, 440), (720, 880), (850, 100_000), (400, 100_000), 1250, 1_500_000, bits=16)
_TM1814 = Sheet("tm1814", "WRGB", (310, 410), (650, 1000), (250, 126_000), (250, 126_000), 1250, 200_000, inverted=True)
_MS = 1_000_000

SHEETS = {
    sheet.name: sheet
    for sheet in (
        Sheet(
            "ys-ia5050rgb12-rg",
            "GRB",
            (200, 400),
            (750, 1000),
            (800, 19_999),
            (200, 19_999),
            1200,
            250_000,
            True,
        ),
        Sheet("ys-ic5050rgbw-bwc", "GRBW", (200, 400), (650, 1000), (800, 19_999), (200, 19_999), 1200, 200_000),
        Sheet(
            "xl-3030rgbc-ws2812b",
            "GRB",
            (200, 350),
            (650, 1000),
            (1550, 30_000),
            (1100, 30_000),
            1750,
            100_000,
        ),
        # This sheet limits neither the lows nor the shortest high; those are its relatives' limits.
        Sheet("xl-5050uwc-ws2812b", "WWW", (200, 469), (581, 1000), (200, 19_999), (200, 19_999), 1200, 100_000),
        Sheet("ws2812b", "GRB", *_V5, 1160, 280_000),
        Sheet("ws2811", "RGB", *_V5, 1250, 280_000),
        Sheet("ws2813", "GRB", *_V5, 1250, 280_000),
        Sheet("ws2815", "GRB", (220, 380), (580, 840), (900, 5000), (600, 5000), 1250, 280_000),
        Sheet("sk6812", "GRB", *_SK6812),
        Sheet("sk6812-rgbw", "GRBW", *_SK6812),
        Sheet("ws2812", "GRB", *_around(350, 700, 800, 600), 1250, 50_000),
        Sheet("ws2811-400", "RGB", *_around(500, 1200, 2000, 1300), 2500, 50_000),
        Sheet("ucs1903", "RGB", *_around(500, 2000, 2000, 500), 2500, 24_000),
        Sheet("ucs2903", "RGB", *_around(250, 1000, 1000, 250), 1250, 24_000),
        # A quarter and three quarters of 1,250 ns. The sheet has no tolerances, so these are 100 ns.
        Sheet(
            "gs8208", "RGB", (212, 412), (837, 1037), (837, 10_000), (212, 10_000), 1000, 300_000, patience=500 * _MS
        ),
        _UCS8903,
        replace(_TM1814, framing=TM1814, patience=450 * _MS),
        Sheet(
            "tm1829",
            "RGB",
            (150, 450),
            (600, 1000),
            (200, 19_999),
            (200, 19_999),
            1200,
            500_000,
            inverted=True,
            framing=COMMANDS,
        ),
        # The rest follow other drivers, for want of a sheet.
        Sheet("ws2814", "WRGB", *_V5, 1250, 280_000),
        Sheet("ucs2904", "RGBW", *_V5, 1250, 280_000),
        Sheet("apa106", "RGB", *_around(350, 1350, 1350, 350), 1700, 50_000),
        Sheet("ws2805", "RGBWC", *_V5, 1250, 280_000),
        Sheet("fw1906", "GRBCWX", *_V5, 1250, 280_000, framing=COMMANDS),
        Sheet("ws2816", "GRB", *_V5, 1250, 280_000, bits=16),
        replace(_UCS8903, name="ucs8904", order="RGBW"),
        Sheet(
            "sm16825e",
            "RGBWC",
            (200, 400),
            (800, 1000),
            (800, 19_999),
            (200, 19_999),
            1200,
            200_000,
            bits=16,
            framing=SM16825E,
        ),
        replace(_TM1814, name="tm1914", order="RGB", framing=TM1914, patience=450 * _MS),
    )
}
