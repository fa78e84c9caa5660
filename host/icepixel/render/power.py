"""The gate that every frame passes, which keeps each supply within its limit. See docs/colour-and-power.md."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..plan.plan import Output, Plan
from .colour import FULL
from .ledger import Flags, Floats, Ledger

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

        # All supplies are worked out at once, on groups of outputs that latch together.
        supplies = {supply.name: number for number, supply in enumerate(plan.supplies)}
        groups: dict[tuple[int, Hashable], list[int]] = {}
        for index, (output, place) in enumerate(placed if plan.supplies else ()):
            moment = place.board if place.gets_frames and not place.asked else index
            groups.setdefault((supplies[output.supply or ""], moment), []).append(index)
        sizes = np.array([len(group) for group in groups.values()], np.intp)
        #: The outputs group by group, where each group starts, each output's group, and each group's supply.
        self._members = np.array([index for group in groups.values() for index in group], np.intp)
        self._starts = np.cumsum(sizes) - sizes
        self._group = np.arange(len(sizes)).repeat(sizes)[np.argsort(self._members)]
        self._supply = np.array([supply for supply, _ in groups], np.intp)
        self._limits = np.array([supply.limit_ma for supply in plan.supplies], float)
        self._fixed = self._by_supply(self._by_group(self._idle + self._beyond_breaks))

    def judge(self, ledger: Ledger, wanted: Floats, dithering: bool) -> Verdict:
        """How much of the `wanted` currents may be shown, whichever of the ledger's frames are still on the LEDs."""
        if not len(self._members):
            return Verdict(np.ones(len(wanted)), np.zeros(len(wanted), bool), wanted, False)
        total, supply = self._by_supply, self._supply
        active = self.gets_frames[self._members[self._starts]]
        held = self._by_group(ledger.possible(self._worst)).max(axis=0)
        budget = np.maximum(0, self._limits - self._fixed - total(held * ~active))
        want, slack, latest = self._by_group(np.stack([wanted, self._one_step, ledger.latest])) * active
        # A group that could take it all by itself gives it all up when it latches.
        held = np.minimum(held * active, budget[supply])

        steady = dithering & (total(slack) <= _DITHER_SHARE * budget)
        down = total(np.maximum(held, slack + want * ~steady[supply])) > budget + _EPSILON_MA
        slack = slack * ~down[supply]
        room = budget - total(slack)
        allowed = want * _share(room, total(want), where=total(want) > room + _EPSILON_MA)[supply]

        # Groups latch at different moments, so any mixture of old and new frames must fit.
        taken = np.maximum(held, slack)
        spare = budget - total(taken)
        # Where too much may be held already, only going no higher than last time is safe.
        taken = np.where(spare[supply] < -_EPSILON_MA, latest, taken)
        rise, spare = np.maximum(0, allowed + slack - taken), np.maximum(0, spare)
        held_back = total(rise) > spare + 2 * _EPSILON_MA
        allowed = allowed - rise * (1 - _share(spare, total(rise), where=held_back))[supply]

        scales, round_down = _share(allowed, want, where=want > 0)[self._group], down[supply][self._group]
        draws = np.minimum(scales * wanted + self._one_step * ~round_down, 255 * self._one_step)
        return Verdict(scales, round_down, draws, bool(held_back.any()))

    def loads(self, ledger: Ledger, last_frame: Floats) -> tuple[Floats, list[Load]]:
        """The most that each output and each supply may be drawing. `last_frame` has that frame's exact currents."""
        if not len(self._limits):
            return self._idle + last_frame, []
        exact = ledger.settled & self.gets_frames
        possible = np.where(exact, last_frame, ledger.possible(self._worst))
        most = possible.max(axis=0)
        out_of_hand = most * (ledger.unknown | ~self.gets_frames) + self._beyond_breaks
        draws = self._fixed + self._by_supply(self._by_group(possible).max(axis=0))
        idle, unknown = (self._by_supply(self._by_group(values)) for values in (self._idle, out_of_hand))
        used_up = (idle + unknown >= 0.99 * self._limits) & (unknown > 0)
        loads = list(map(Load, draws.tolist(), unknown.tolist(), used_up.tolist()))
        return self._idle + np.minimum(most + self._beyond_breaks, self._worst), loads

    def _by_group(self, values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values[..., self._members], self._starts, axis=-1))

    def _by_supply(self, values: Floats) -> Floats:
        return np.bincount(self._supply, values, len(self._limits)).astype(float, copy=False)


def _share(part: Floats, whole: Floats, *, where: Flags) -> Floats:
    """1 elsewhere."""
    return np.asarray(np.divide(part, whole, out=np.ones(len(whole)), where=where))
