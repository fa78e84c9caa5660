"""Keeps each supply within its limit. docs/colour-and-power.md explains the rules."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..plan.plan import Plan

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

# Covers the rounding of sums, so that a picture exactly at the limit passes.
_EPSILON_MA = 1e-7
#: Dithering goes on at the limit as long as rounding up takes no more than this share of it.
_DITHER_SHARE = 0.25


class Verdict(NamedTuple):
    """For each output, what its levels are multiplied by, and whether they must then be rounded down."""

    scales: Floats
    round_down: Flags
    #: Some outputs must wait for others to go darker. The next frame completes the change.
    unfinished: bool


class Limiter:
    """Works on currents above idle, one for each output."""

    def __init__(self, plan: Plan) -> None:
        outputs = plan.outputs
        self._supplies = []
        full = np.array([output.channel_ma(trust_gain=False).sum() * output.table.leds for output in outputs])
        for supply in plan.supplies:
            members = np.array([index for index, output in enumerate(outputs) if output.supply == supply.name], int)
            budget = supply.limit_ma - sum(outputs[index].idle_ma for index in members)
            self._supplies.append((members, budget))
            full[members] *= budget / max(budget, full[members].sum())
        #: The most that each output draws with the last frame, and with the one before. LEDs may have been
        #: left lit, so at first each has its share of the supply.
        self._last = self._earlier = full

    def take_over(self, other: "Limiter") -> None:
        """Go on from where the limiter of the same installation with fewer strips was."""
        self._last = self._earlier = np.pad(other._last, (0, len(self._last) - len(other._last)))

    def doubt(self, outputs: Flags) -> None:
        """Those outputs may not have got the last frame."""
        self._last = np.where(outputs, np.maximum(self._last, self._earlier), self._last)

    def judge(
        self, wanted: Floats, one_step: Floats, groups: NDArray[np.intp], held: Flags, dithering: bool
    ) -> Verdict:
        """`one_step` is what rounding up can add. A group latches at one moment. `held` outputs get no frame."""
        scales, round_down, unfinished = np.ones(len(wanted)), np.zeros(len(wanted), bool), False
        drawn = self._last.copy()
        for members, budget in self._supplies:
            active = members[~held[members]]
            budget = max(0.0, budget - self._last[members[held[members]]].sum())
            _, group = np.unique(groups[active], return_inverse=True)
            want, slack, before = (np.bincount(group, values[active]) for values in (wanted, one_step, self._last))

            if dithering and slack.sum() <= _DITHER_SHARE * budget:
                down = np.maximum(before, slack).sum() > budget
            else:
                down = np.maximum(before, want + slack).sum() > budget
            slack = slack * (not down)
            scale = 1.0 if want.sum() + slack.sum() <= budget + _EPSILON_MA else (budget - slack.sum()) / want.sum()

            # Groups latch at different moments, so any mixture of the old and the new frame must fit too.
            taken = np.maximum(before, slack)
            rise = np.maximum(0, scale * want + slack - taken)
            spare = max(0.0, budget - taken.sum())
            allowed = scale * want
            if rise.sum() > spare + 2 * _EPSILON_MA:
                allowed = allowed - rise * (1 - spare / rise.sum())
                unfinished = True
            scales[active] = np.divide(allowed, want, out=np.ones(len(want)), where=want > 0)[group]
            round_down[active] = down
            drawn[active] = scales[active] * wanted[active] + one_step[active] * (not down)
        self._earlier, self._last = self._last, drawn
        return Verdict(scales, round_down, unfinished)
