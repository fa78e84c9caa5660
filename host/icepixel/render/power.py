"""The rule that keeps each supply within its limit. See docs/colour-and-power.md."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..plan.plan import PlannedStrip
from ..plan.schema import SupplyTable
from .colour import FULL
from .ledger import Flags, Floats, Ledger

# Covers the rounding of sums, so that a picture exactly at the limit passes.
_EPSILON_MA = 1e-6
#: Dithering goes on at the limit as long as rounding up takes no more than this share of it.
_DITHER_SHARE = 0.25
#: The part that the Gen2 chip's currents are for. Weaker ones get no credit, since no sheet gives their maximum.
_GEN2_NOMINAL_MA = 12
#: The limit of wires that are on no supply. It is finite, so that it can be multiplied by 0.
_NO_LIMIT_MA = 1e15


class PowerFacts(NamedTuple):
    """What the limit must know of one wire."""

    output: PlannedStrip
    supply: str | None
    gets_frames: bool = True
    #: Wires that have the same, other than None, change their pictures at the same moment.
    latches_with: Hashable = None
    #: Whether its gain may lower its budget. Only if it is addressed: after a reboot it has full gain, but no data.
    gain_counts: bool = False
    #: The nominal current that it reports.
    current_ma: int | None = None
    #: These keep whatever they showed.
    leds_beyond_break: int = 0
    #: Until its first picture, these are in the share of a removed wire: the same LEDs as the file had them before.
    leds_counted_elsewhere: int = 0
    #: Whether its chip may be going without frames, and so playing patterns of its own.
    may_starve: bool = False
    #: Whether it has left the plan.
    is_removed: bool = False
    #: Differs from before if another strip has taken its place.
    handle: int | None = None

    def channel_ma(self, *, trust_gain: bool) -> Floats:
        return self.output.channel_ma(trust_gain=trust_gain) * max(1, (self.current_ma or 0) / _GEN2_NOMINAL_MA)


class Allocation(NamedTuple):
    """For each wire, what its levels are multiplied by, whether they must not be dithered up, and what it draws."""

    scales: Floats
    round_down: Flags
    draws: Floats
    #: Some wires must wait until others are known to have gone darker.
    is_held_back: bool


class Load(NamedTuple):
    """The most that a supply may be carrying."""

    draw_ma: float
    #: The part of it that is kept for wires whose picture is not known, or cannot be changed.
    unknown_ma: float
    #: Whether those that cannot be changed leave nothing for the others.
    is_used_up: bool


class PowerLimiter:
    """It works on currents above idle, one for each wire, and on all supplies at once. It has no state."""

    def __init__(self, supplies: Sequence[SupplyTable], facts: Sequence[PowerFacts]) -> None:
        self.facts = facts
        #: For each wire and each value of an LED, the current of a level of 1.
        self.weights = [wire.channel_ma(trust_gain=wire.gain_counts) / FULL for wire in facts]
        self.gets_frames = np.array([wire.gets_frames for wire in facts], bool)
        self._limits = np.array([*(supply.limit_ma for supply in supplies), _NO_LIMIT_MA])
        self._groups = _Groups(supplies, facts)

        leds = np.array([wire.output.table.leds for wire in facts])
        led_ma = np.array([wire.output.chip.led_ma(wire.channel_ma(trust_gain=False)) for wire in facts])
        self._white = leds * led_ma
        self._idle = np.array([0 if wire.is_removed else wire.output.idle_ma for wire in facts])
        #: What dithering can add to levels that have been scaled.
        self._one_step = np.array([_one_step_ma(w.output, row) for w, row in zip(facts, self.weights, strict=True)])
        # A starving chip that gets no frames is simply unknown. One that gets some needs room for both.
        starving = np.array([wire.may_starve for wire in facts], bool) & self.gets_frames
        #: What may be drawn whatever we send.
        self._uncontrolled = led_ma * [wire.leds_beyond_break for wire in facts] + self._white * starving
        #: By supply, what that and the idle current leave.
        self._room = self._limits - self._groups.totals(self._idle + self._uncontrolled)
        self._unscaled = Allocation(np.ones(len(facts)), np.zeros(len(facts), bool), self._white, is_held_back=False)
        dark_supplies = {supply.name for supply in supplies if supply.unknown == "dark"}
        #: What it counts as until a frame of ours has latched on it.
        self._at_first = led_ma * [_leds_lit_at_first(wire, dark_supplies) for wire in facts]

    def allocate(self, ledger: Ledger, wanted: Floats, *, dithered: bool) -> Allocation:
        """How much of the `wanted` currents the next frame may draw.

        Groups latch at different moments, so any mixture of old and new frames must fit: the most that each group
        may be drawing, added up, stays within the budget. No wire goes below both its last frame and its target.

        With 1,000 mA, let a sign stay at 200 while 700 move from tree A to tree B on another board. The sign keeps
        its 200 and A goes dark, but B gets only the 100 that are spare. It gets the rest once A has latched.
        """
        groups, possible = self._groups, ledger.possible(self._unknown_ma(ledger))
        if (groups.totals(np.maximum(possible.max(axis=0), wanted)) <= self._room).all():
            return self._unscaled._replace(draws=wanted)  # even the brightest frames of all wires fit together

        held = groups.sums(possible).max(axis=0)
        budget = np.maximum(0, self._room - groups.by_supply(held * ~groups.gets_frames))

        wanted = wanted * self.gets_frames
        scale, slack = self._scale_to_fit(wanted, budget, dithered=dithered)
        target = np.minimum(wanted, scale * wanted + slack)
        # Going down is always safe, and so is staying. Only what rises needs room.
        floor = np.minimum(target, ledger.latest)
        share = self._share_of_rise(floor, target - floor, held * groups.gets_frames, budget)
        draws = floor + share * (target - floor)

        is_short = draws < target - _EPSILON_MA
        scales = np.minimum(scale, _ratio(draws, wanted, where=is_short))
        return Allocation(scales, is_short | ((scale < 1) & (slack == 0)), draws, bool(is_short.any()))

    def loads(self, ledger: Ledger, last_frame: Floats) -> tuple[Floats, list[Load]]:
        """The most that each wire and each supply may be drawing. `last_frame` has that frame's exact currents."""
        groups = self._groups
        if len(self._limits) == 1:  # without a supply, no ledger is kept
            return self._idle + last_frame, []
        possible = np.where(ledger.settled & self.gets_frames, last_frame, ledger.possible(self._unknown_ma(ledger)))
        most = possible.max(axis=0)
        draws = groups.by_supply(groups.sums(possible).max(axis=0)) + groups.totals(self._idle + self._uncontrolled)
        unknown = groups.totals(most * (ledger.unknown | ~self.gets_frames) + self._uncontrolled)
        frozen = groups.totals(most * ~self.gets_frames + self._uncontrolled)
        is_used_up = (frozen > 0) & (groups.totals(self._idle) + frozen >= 0.99 * self._limits)
        loads = list(map(Load, draws.tolist(), unknown.tolist(), is_used_up.tolist()))
        return self._idle + np.minimum(most + self._uncontrolled, self._white), loads[:-1]

    def _unknown_ma(self, ledger: Ledger) -> Floats:
        return np.where(ledger.has_latched, self._white, self._at_first)

    def _scale_to_fit(self, wanted: Floats, budget: Floats, *, dithered: bool) -> tuple[Floats, Floats]:
        """For each wire, its supply's one factor, and the room that is kept for dithering up after scaling."""
        groups = self._groups
        total = groups.totals(wanted)
        is_over = total > budget + _EPSILON_MA
        slack = self._one_step * ((wanted > 0) & dithered)
        total_slack = groups.totals(slack)
        dithers_on = is_over & (total_slack <= _DITHER_SHARE * budget)
        scale = _ratio(budget - total_slack * dithers_on, total, where=is_over)
        return scale[groups.supply_of_wire], slack * dithers_on[groups.supply_of_wire]

    def _share_of_rise(self, floor: Floats, rise: Floats, held: Floats, budget: Floats) -> Floats:
        """For each wire, how much of its rise fits now, from 0 to 1. `held` is by group."""
        groups, supply = self._groups, self._groups.supply_of_group
        # A group that could take it all by itself gives it all up when it latches.
        held = np.minimum(held, budget[supply])
        spare = budget - groups.by_supply(held)
        group_floor, group_rise = groups.sums(np.stack([floor, rise]))
        # A group may move what it holds among its own wires, unless unknown ones claim more than there is.
        own_room = np.maximum(0, held - group_floor) * (spare >= -_EPSILON_MA)[supply]
        lacking = np.maximum(0, group_rise - own_room)
        total_lacking, spare = groups.by_supply(lacking), np.maximum(0, spare)
        met = _ratio(spare, total_lacking, where=total_lacking > spare + _EPSILON_MA)
        granted = group_rise - lacking * (1 - met[supply])
        return _ratio(granted, group_rise, where=group_rise > 0)[groups.group_of_wire]


class _Groups:
    """A group is the wires of one supply that latch together."""

    def __init__(self, supplies: Sequence[SupplyTable], facts: Sequence[PowerFacts]) -> None:
        numbers: dict[str | None, int] = {supply.name: number for number, supply in enumerate(supplies)}
        self._supply_count = len(supplies) + 1
        self.supply_of_wire = np.array([numbers.get(wire.supply, len(supplies)) for wire in facts], np.intp)
        groups: dict[Hashable, list[int]] = {}
        for index, wire in enumerate(facts):
            is_alone = wire.latches_with is None or not wire.gets_frames
            groups.setdefault(index if is_alone else (wire.supply, wire.latches_with), []).append(index)
        sizes = np.array([len(group) for group in groups.values()], np.intp)
        #: The wires group by group, and where each group starts among them.
        self._members = np.array([index for group in groups.values() for index in group], np.intp)
        self._starts = np.cumsum(sizes) - sizes
        self.group_of_wire = np.arange(len(sizes)).repeat(sizes)[np.argsort(self._members)]
        self.supply_of_group = self.supply_of_wire[self._members[self._starts]]
        self.gets_frames = np.array([facts[group[0]].gets_frames for group in groups.values()], bool)

    def sums(self, by_wire: Floats) -> Floats:
        """By group, for each row."""
        return np.asarray(np.add.reduceat(by_wire[..., self._members], self._starts, axis=-1))

    def by_supply(self, by_group: Floats) -> Floats:
        return np.bincount(self.supply_of_group, by_group, self._supply_count).astype(float, copy=False)

    def totals(self, by_wire: Floats) -> Floats:
        """By supply."""
        return np.bincount(self.supply_of_wire, by_wire, self._supply_count).astype(float, copy=False)


def _one_step_ma(output: PlannedStrip, weights: Floats) -> float:
    return 0 if output.chip.bits == 16 else 256 * output.table.leds * output.chip.led_ma(weights)


def _leds_lit_at_first(wire: PowerFacts, dark_supplies: set[str]) -> int:
    if wire.output.chip.refresh_ms:
        return wire.output.table.leds
    if wire.supply in dark_supplies:
        return 0
    return wire.output.table.leds - wire.leds_counted_elsewhere


def _ratio(part: Floats, whole: Floats, *, where: Flags) -> Floats:
    """1 elsewhere."""
    return np.asarray(np.divide(part, whole, out=np.ones(len(whole)), where=where))
