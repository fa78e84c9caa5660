"""What each chip's datasheet allows. docs/chips.md names the sheets."""

from dataclasses import dataclass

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

    @property
    def longest_low(self) -> int:
        return max(self.zero_low[1], self.one_low[1])


_V5 = (220, 380), (580, 1000), (580, 1000), (580, 1000)
_SK6812 = (200, 400), (580, 1000), (800, 19_999), (200, 19_999), 1200, 80_000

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
    )
}
