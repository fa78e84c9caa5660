"""The LEDs that are physically there, apart from what any plan wants of them.

A plan only changes what is wanted. A wire that leaves the plan wants black, and stays until black has latched.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

from ..driver.chips import Chip
from ..gen2.symbols import RESET_STEPS
from ..plan.binding import DetectedStrip
from ..plan.plan import BoardKey, Plan, PlannedStrip
from ..render.power import PowerFacts


class Reach(Enum):
    #: Frames get to it.
    DRIVEN = "driven"
    #: They soon will, or it will be lost: its board is opening, or following an edit. Nobody is dimmed for it yet.
    EXPECTED = "expected"
    #: It does not answer, or its board does not. It may still be lit.
    LOST = "lost"


class _Gen2Key(NamedTuple):
    board: BoardKey
    port: int
    fixed_id: str
    #: How many others with that fixed ID the file has on the port before it.
    twins_before: int


class _PlainKey(NamedTuple):
    board: BoardKey
    port: int
    first_byte: int
    leds: int
    chip: Chip

    @property
    def end_byte(self) -> int:
        return self.first_byte + self.leds * self.chip.led_bytes


class _LeftBehindKey(NamedTuple):
    """Of a Gen2 strip on a board that has left the plan, while the plan looks for its fixed ID elsewhere."""

    key: Hashable
    frame: int


@dataclass(frozen=True, eq=False)
class Wire:
    """A Gen2 strip, or a plain strip's run of the LEDs on a port."""

    #: The same under every plan that means these LEDs.
    key: Hashable
    #: What the last plan that had it said of it.
    output: PlannedStrip
    supply: str | None
    #: Where it was found last, or else where the plan has it.
    board: BoardKey
    #: Of a plain one, the chip and length of all that its port then had.
    port_strip: tuple[Chip, int] | None = None
    #: Whether a plan has had it on a Y-cable. Taking the other strips out of the file does not change that.
    is_on_y_cable: bool = False
    #: Whether only trials have had it, so that its chip is a guess.
    is_a_guess: bool = False

    reach: Reach = Reach.EXPECTED
    #: Its strip on the board. None until it has been found.
    handle: int | None = None
    #: Of a Gen2 one, its last answer, and whether it still answers.
    detected: DetectedStrip | None = None
    answers: bool = False
    #: Whether its chip needs refreshing, and its board may not be doing that.
    may_starve: bool = False

    #: Once it has left the plan, the number of the first frame that has it black, and whether such a one has latched.
    black_from: int | None = None
    is_dark: bool = False

    @property
    def is_removed(self) -> bool:
        return self.black_from is not None

    @property
    def port(self) -> int:
        return self.output.table.port if self.detected is None else self.detected.port

    def latched(self, by_handle: Mapping[int, int]) -> int:
        """Its own among those numbers of frames, or 0."""
        return 0 if self.handle is None else by_handle.get(self.handle, 0)

    @property
    def address(self) -> tuple[BoardKey, int] | str:
        """Its fixed ID, or its board and port. If a name's address changes, the name means other LEDs."""
        return self.output.table.fixed_id or (self.board, self.port)


class Wires:
    """It never changes: each method that would returns a new one."""

    def __init__(self, plan: Plan, wires: Sequence[Wire]) -> None:
        self.plan = plan
        #: One for each of the plan's outputs, and then those that have been removed.
        self.all = wires
        self.planned, self.removed = wires[: len(plan.outputs)], wires[len(plan.outputs) :]
        self._by_name = {wire.output.name: wire for wire in self.planned}
        self._dark_supplies = {supply.name for supply in plan.supplies if supply.unknown == "dark"}

    @classmethod
    def of(cls, plan: Plan) -> "Wires":
        return cls(plan, _planned_wires(plan))

    def following(self, plan: Plan, next_frame: int) -> "Wires":
        """Under an edited plan."""
        before = {wire.key: wire for wire in self.all}
        planned, renamed_supplies = [], {}
        for new in _planned_wires(plan):
            old = before.pop(new.key, None)
            # One that was found on a board which has left the plan is turned off there, and looked for anew.
            if old is not None and old.board not in plan.board_keys.values():
                key = _LeftBehindKey(new.key, next_frame)
                before[key] = replace(old, key=key)
            elif old is not None:
                renamed_supplies[old.supply] = new.supply
                new = replace(
                    new,
                    board=old.board,
                    is_on_y_cable=old.is_on_y_cable or new.is_on_y_cable,
                    is_a_guess=old.is_a_guess and new.is_a_guess,
                    reach=old.reach,
                    handle=old.handle,
                    detected=old.detected,
                )
            planned.append(new)

        supplies = [supply.name for supply in plan.supplies]
        removed = [
            replace(
                old,
                supply=old.supply if old.supply in supplies else renamed_supplies.get(old.supply),
                black_from=old.black_from or next_frame,
            )
            for old in before.values()
        ]
        return Wires(plan, planned + removed)

    def darkened(self, latched: Mapping[int, int]) -> "Wires":
        """`latched` has, by handle, the number of a frame that has latched. Without news, it stays itself."""
        lit = (wire for wire in self.removed if not wire.is_dark)
        dark = {wire for wire in lit if wire.black_from and wire.latched(latched) >= wire.black_from}
        if not dark:
            return self
        return Wires(self.plan, [replace(wire, is_dark=True) if wire in dark else wire for wire in self.all])

    def is_written_off(self, wire: Wire) -> bool:
        """Whether a removed wire is out of reach, and no share is kept for it either.

        So it is if it was never found, or if its name now stands for other LEDs, as after a repair. Where unknown
        strips count as dark, those others have no share of their own, so they must have been found first.
        """
        successor = self._by_name.get(wire.output.name)
        is_replaced = successor is not None and successor.address != wire.address
        if successor is not None and successor.handle is None and successor.supply in self._dark_supplies:
            is_replaced = False
        return wire.is_removed and wire.reach is Reach.LOST and (wire.handle is None or is_replaced)

    def keeps_its_port(self, wire: Wire) -> bool:
        """Whether a removed wire goes on getting black, since its chip would light up if it were left or scanned."""
        if wire.is_a_guess:
            return False
        chip = wire.output.chip
        others = [other for other in self.planned if (other.board, other.port) == (wire.board, wire.port)]
        if not others:
            return bool(chip.refresh_ms) or chip.inverted or chip.reset_steps > RESET_STEPS
        # Where the file now says that the strip is shorter, or another chip, it is believed.
        return bool(chip.refresh_ms) and all(
            o.output.chip.refresh_ms and o.output.name != wire.output.name for o in others
        )

    def gain_needs_budget(self, wire: Wire) -> bool:
        """Whether a higher gain, under a picture that was budgeted for a lower one, could overload its supply."""
        return wire.is_on_y_cable and wire.supply in self.plan.overloadable_supplies

    def power_facts(self) -> dict[Hashable, PowerFacts]:
        counted = [old for old in self.removed if not self.is_written_off(old)]
        return {wire.key: self._power_facts(wire, counted) for wire in self.all}

    def _power_facts(self, wire: Wire, counted: Sequence[Wire]) -> PowerFacts:
        found = wire.detected
        beyond_break = max(0, wire.output.real_leds - found.answering) if found and not wire.is_removed else 0
        can_be_polled = found is not None and bool(found.id)
        return PowerFacts(
            output=wire.output,
            supply=None if self.is_written_off(wire) else wire.supply,
            gets_frames=wire.reach is not Reach.LOST,
            latches_with=wire.board if wire.reach is Reach.DRIVEN and not can_be_polled else None,
            # LEDs beyond a break have had no setup, and may come back.
            gain_counts=found is not None and found.is_addressed and wire.is_on_y_cable and not beyond_break,
            current_ma=found.current_ma if found else None,
            leds_beyond_break=beyond_break,
            leds_counted_elsewhere=max((_leds_in_common(old, wire) for old in counted), default=0),
            may_starve=wire.may_starve,
            is_removed=wire.is_removed,
            handle=found.handle if found else None,
        )


def _leds_in_common(removed: Wire, wire: Wire) -> int:
    """Of two plain wires, if both say the same of what those LEDs draw."""
    old, new = removed.key, wire.key
    if wire.is_removed or not (isinstance(old, _PlainKey) and isinstance(new, _PlainKey)):
        return 0
    if (old.board, old.port, removed.supply, _draw(old.chip)) != (new.board, new.port, wire.supply, _draw(new.chip)):
        return 0
    return max(0, min(old.end_byte, new.end_byte) - max(old.first_byte, new.first_byte)) // new.chip.led_bytes


def _draw(chip: Chip) -> Hashable:
    return chip.order, chip.bits, chip.channel_ma, chip.white_ma, chip.shared_current


def _planned_wires(plan: Plan) -> list[Wire]:
    wires: dict[PlannedStrip, Wire] = {}
    for name, ports in plan.outputs_by_port.items():
        board = plan.board_keys[name]
        for port, outputs in ports.items():
            twins: Counter[str] = Counter()
            first_byte = 0
            for output in outputs:
                key: Hashable
                if (fixed_id := output.table.fixed_id) is not None:
                    key = _Gen2Key(board, port, fixed_id, twins[fixed_id])
                    twins[fixed_id] += 1
                else:
                    # In another colour order, they are the same LEDs and draw the same.
                    chip = replace(output.chip, order="".join(sorted(output.chip.order)))
                    key = _PlainKey(board, port, first_byte, output.table.leds, chip)
                    first_byte += output.table.leds * chip.led_bytes
                wires[output] = Wire(
                    key=key,
                    output=output,
                    supply=output.supply,
                    board=board,
                    port_strip=plan.plain_strips[name].get(port),
                    is_on_y_cable=plan.shares_its_port(output),
                    is_a_guess=plan.is_trial,
                )
    return [wires[output] for output in plan.outputs]
