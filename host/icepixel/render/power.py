"""The gate that every frame passes, which keeps each supply within its limit. See docs/colour-and-power.md."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..plan.plan import Output, Plan
from .colour import FULL
from .ledger import Flags, Floats, Indexes, Ledger

# Covers the rounding of sums, so that a picture exactly at the limit passes.
_EPSILON_MA = 1e-6
#: Dithering goes on at the limit as long as rounding up takes no more than this share of it.
_DITHER_SHARE = 0.25
#: The part that the Gen2 chip's currents are for. Weaker ones get no credit, since no sheet gives their maximum.
_GEN2_NOMINAL_MA = 12


class Placement(NamedTuple):
    """What is known of an output's strip."""

    board: str
    gets_frames: bool = True
    #: Whether it is asked if it is still there. Those that are not latch together with the others of their board.
    asked: bool = False
    #: Only a strip that takes no data after a reboot cannot be lit at full gain.
    gain_counts: bool = False
    #: The nominal current that it reports.
    current_ma: int | None = None
    #: These keep whatever they showed.
    leds_beyond_break: int = 0
    #: Differs from before if this is another strip.
    strip: Hashable = None


class Verdict(NamedTuple):
    """For each output, what its levels are multiplied by, whether they must be rounded down, and what it draws."""

    scales: Floats
    round_down: Flags
    draws: Floats
    #: Some outputs must wait until others are known to have gone darker.
    held_back: bool


class Load(NamedTuple):
    """The most that a supply may be carrying, and the part of that which no frame has yet been able to change."""

    draw_ma: float
    unknown_ma: float
    used_up: bool


class _Supply(NamedTuple):
    #: Its outputs, with those that latch together side by side; where each such group starts; each output's group.
    members: Indexes
    starts: Indexes
    group: Indexes
    idle_ma: float
    beyond_breaks_ma: float
    limit_ma: float

    @property
    def budget_ma(self) -> float:
        return self.limit_ma - self.idle_ma - self.beyond_breaks_ma

    def by_group(self, values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values[..., self.members], self.starts, axis=-1))


def _channel_ma(output: Output, placement: Placement, *, trust_gain: bool) -> Floats:
    return output.channel_ma(trust_gain=trust_gain) * max(1, (placement.current_ma or 0) / _GEN2_NOMINAL_MA)


class Gate:
    """The rules for one placement of the strips. It works on currents above idle, one for each output."""

    def __init__(self, plan: Plan, placements: Sequence[Placement]) -> None:
        placed = list(zip(plan.outputs, placements, strict=True))
        #: For each output and wire byte of an LED, the current of a level of 1.
        self.weights = [_channel_ma(output, place, trust_gain=place.gain_counts) / FULL for output, place in placed]
        self.gets_frames = np.array([place.gets_frames for place in placements], bool)
        leds = np.array([output.table.leds for output in plan.outputs])
        led_ma = np.array([_channel_ma(output, place, trust_gain=False).sum() for output, place in placed])
        self._worst = leds * led_ma
        self._beyond_breaks = led_ma * [place.leds_beyond_break for place in placements]
        #: What rounding up can add.
        self._one_step = 256 * leds * [weights.sum() for weights in self.weights]
        self._idle = np.array([output.idle_ma for output in plan.outputs])

        groups: dict[str | None, dict[Hashable, list[int]]] = {supply.name: {} for supply in plan.supplies}
        for index, (output, place) in enumerate(placed if plan.supplies else ()):
            moment = place.board if place.gets_frames and not place.asked else index
            groups[output.supply].setdefault(moment, []).append(index)
        self._supplies = []
        for supply in plan.supplies:
            sizes = np.array([len(group) for group in groups[supply.name].values()], np.intp)
            members = np.array([index for group in groups[supply.name].values() for index in group], np.intp)
            starts, group = np.cumsum(sizes) - sizes, np.arange(len(sizes)).repeat(sizes)
            fixed = float(self._idle[members].sum()), float(self._beyond_breaks[members].sum())
            self._supplies.append(_Supply(members, starts, group, *fixed, supply.limit_ma))

    def judge(self, ledger: Ledger, wanted: Floats, dithering: bool) -> Verdict:
        """How much of the `wanted` currents may be shown, whichever of the ledger's frames are still on the LEDs."""
        scales, round_down, held_back = np.ones(len(wanted)), np.zeros(len(wanted), bool), False
        possible, columns = ledger.possible(self._worst), np.stack([wanted, self._one_step, ledger.latest])
        for supply in self._supplies:
            active = self.gets_frames[supply.members[supply.starts]]
            held = supply.by_group(possible).max(axis=0)
            budget = max(0.0, supply.budget_ma - held[~active].sum())
            want, slack, latest = supply.by_group(columns) * active
            # A group that could take it all by itself gives it all up when it latches.
            held = np.minimum(held * active, budget)

            steady = dithering and slack.sum() <= _DITHER_SHARE * budget
            down = np.maximum(held, slack if steady else want + slack).sum() > budget + _EPSILON_MA
            slack = slack * (not down)
            fits = want.sum() + slack.sum() <= budget + _EPSILON_MA
            allowed = want if fits else want * (budget - slack.sum()) / want.sum()

            # Groups latch at different moments, so any mixture of old and new frames must fit.
            taken = np.maximum(held, slack)
            if (spare := budget - taken.sum()) < -_EPSILON_MA:
                taken = latest  # too much may be held already, and only going no higher than last time is safe
            rise = np.maximum(0, allowed + slack - taken)
            if rise.sum() > max(0, spare) + 2 * _EPSILON_MA:
                allowed, held_back = allowed - rise * (1 - max(0, spare) / rise.sum()), True
            scales[supply.members] = np.divide(allowed, want, out=np.ones(len(want)), where=want > 0)[supply.group]
            round_down[supply.members] = down
        draws = np.minimum(scales * wanted + self._one_step * ~round_down, 255 * self._one_step)
        return Verdict(scales, round_down, draws, held_back)

    def loads(self, ledger: Ledger, last_frame: Floats) -> tuple[Floats, list[Load]]:
        """The most that each output and each supply may be drawing. `last_frame` has that frame's exact currents."""
        if not self._supplies:
            return self._idle + last_frame, []
        exact = ledger.settled & self.gets_frames
        possible = np.where(exact, last_frame, ledger.possible(self._worst))
        most = possible.max(axis=0)
        out_of_hand = most * (ledger.unknown | ~self.gets_frames) + self._beyond_breaks
        loads = []
        for supply in self._supplies:
            draw_ma = supply.idle_ma + supply.beyond_breaks_ma + supply.by_group(possible).max(axis=0).sum()
            unknown_ma = out_of_hand[supply.members].sum()
            used_up = supply.idle_ma + unknown_ma >= 0.99 * supply.limit_ma and unknown_ma > 0
            loads.append(Load(float(draw_ma), float(unknown_ma), bool(used_up)))
        return self._idle + np.minimum(most + self._beyond_breaks, self._worst), loads
