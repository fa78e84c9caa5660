"""The chips that a world may have."""

from typing import NamedTuple

import numpy as np

from icepixel_boards.virtual.leds.sheets import SHEETS
from tests.support.currents import CURRENTS, Currents

_SCANS_REST_NS = 300_000
_TIMES = ("t0h_ns", "t1h_ns", "period_ns", "reset_us")
#: Each [[chip]] table, with the part that it describes.
OWN_CHIPS = {
    "hungry": (
        "ws2812b",
        {"order": "GRB", **dict(zip(_TIMES, (300, 667, 1267, 300), strict=True)), "channel_ma": 33, "idle_ma": 2},
    ),
    "tm1814-bright": (
        "tm1814",
        {"order": "WRGB", **dict(zip(_TIMES, (367, 733, 1267, 300), strict=True)), "channel_ma": 24, "idle_ma": 3.5}
        | {"inverted": True, "refresh_ms": 100, "preamble": "20 20 20 20 DF DF DF DF"},
    ),
}


class Chip(NamedTuple):
    name: str
    #: Its name in a rig.
    part: str
    currents: Currents

    @property
    def sheet(self):
        return SHEETS[self.part]

    @property
    def needs_refreshing(self):
        return self.sheet.patience is not None

    @property
    def lights_when_left(self):
        """By itself, or in a scan of its port."""
        return self.needs_refreshing or self.sheet.inverted or self.sheet.reset > _SCANS_REST_NS

    @property
    def white_ma(self):
        """Of one LED, beyond its idle current."""
        return self.currents.lit_ma(self.sheet.order, np.full((1, len(self.sheet.order)), 255), 31)[0]

    @property
    def colours(self):
        """A pixel's channels on the canvas."""
        return [colour for colour in "RGBWC" if colour in self.sheet.order]

    @property
    def can_be_cut_short(self):
        """A trailer must follow the last LED."""
        return not self.sheet.framing.after


CHIPS = {name: Chip(name, name, currents) for name, currents in CURRENTS.items()} | {
    name: Chip(name, part, Currents(keys["channel_ma"], keys["idle_ma"])) for name, (part, keys) in OWN_CHIPS.items()
}
