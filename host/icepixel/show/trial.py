"""A strip that is lit as it would be, with all others dark, so that its length or colour order can be seen."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from icepixel_common.userfile import normal_name

from ..plan.plan import Plan
from ..plan.rewiring import bare_strip
from ..plan.tables import put_table
from .patterns import TEST_LEVEL
from .players.player import Canvas

#: For LEDs that are only counted. A thousand of them draw about half an ampere.
_GLOW = 6


class TrialRequest(NamedTuple):
    #: The strip that is changed, or None for a new one.
    strip: str | None
    keys: Mapping[str, Any]
    #: Light the LEDs up to this one, from 1, and blink that.
    led: int | None = None
    #: Light this colour of each LED, from 0, as they follow each other on the wire.
    colour: int = 0

    @property
    def name(self) -> str:
        return normal_name(str(self.keys.get("name") or self.strip))

    def edit(self, text: str) -> str:
        length = {} if self.led is None else {"leds": self.led}
        return bare_strip(put_table(text, "strip", self.strip, self.keys), self.name, length)


class Trial(NamedTuple):
    request: TrialRequest
    #: The file's plan, with the request's edit.
    plan: Plan
    #: The end of its lease.
    ends: float


def paint_trial(request: TrialRequest, plan: Plan, is_lit: bool) -> Canvas:
    output = next(output for output in plan.outputs if output.name == request.name)
    area, chip = output.area, output.chip
    on_the_wire = chip.order.replace("X", "")
    column = chip.colours.index(on_the_wire[request.colour % len(on_the_wire)])

    canvas = np.zeros(plan.channels, np.uint8)
    pixels = canvas[area.start : area.stop].reshape(-1, area.columns)
    if request.led is None:
        pixels[:, column] = TEST_LEVEL
    else:
        pixels[:, column] = _GLOW
        pixels[-1] = 2 * TEST_LEVEL if is_lit else 0
    return canvas
