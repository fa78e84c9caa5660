"""What each chip draws, by docs/chips.md. It shares no table with the driver."""

from typing import NamedTuple

import numpy as np

from tests.support.rigs import GEN2


class Currents(NamedTuple):
    #: In mA: a channel at full, and a dark LED.
    channel: float = 20
    idle: float = 1
    white: float | None = None
    #: Its colours are in series, so the largest decides.
    shared: bool = False

    def lit_ma(self, order, levels, gains=31):
        """For each LED, beyond its idle current. `levels` has a row of 0 to 255 for each, in that `order`."""
        full = [
            0 if colour == "X" else self.white if colour == "W" and self.white else self.channel for colour in order
        ]
        channels = levels / 255 * np.array(full) * (15.5 + gains / 2) / 31
        return channels.max(axis=1) if self.shared else channels.sum(axis=1)


_TWENTY_MA = (
    *("ws2812b", "ws2811", "ws2813", "sk6812", "sk6812-rgbw", "ws2812", "ws2811-400", "ws2814", "ucs1903", "ucs2903"),
    *("ucs2904", "apa106", "ws2805", "fw1906", "ws2816", "ucs8903", "ucs8904"),
)
CURRENTS = dict.fromkeys(_TWENTY_MA, Currents()) | {
    GEN2: Currents(15.5, 0.5),
    "ys-ic5050rgbw-bwc": Currents(8, 0.29, white=16.5),
    "xl-3030rgbc-ws2812b": Currents(12, 0.4),
    "xl-5050uwc-ws2812b": Currents(12, 0.5),
    "ws2815": Currents(15, 2.1, shared=True),
    "gs8208": Currents(18, 2.5),
    "sm16825e": Currents(11, 1),
    "tm1814": Currents(10.5, 3.5),
    "tm1829": Currents(41, 4.2),
    "tm1914": Currents(20, 3.5),
}


def wire_levels(seen):
    """What a virtual strip has latched: a row for each LED, in the wire's order, and from 0 to 255 with 16 bits too."""
    values = np.frombuffer(seen._latched, f">u{seen.sheet.bits // 8}").reshape(seen.leds, -1)
    return values / (257 if seen.sheet.bits == 16 else 1)


def wire_gains(seen):
    return seen._setup[:, None] >> np.array([16, 8, 0]) & 31 if seen.sheet.gen2 else 31


def current_ma(seen):
    currents = CURRENTS[seen.sheet.name]
    return seen.leds * currents.idle + currents.lit_ma(seen._order, wire_levels(seen), wire_gains(seen)).sum()
