"""Matches the wires with the strips that the boards have."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..link.punctuality import LinkHealth
from ..plan.binding import DetectedStrip, bind
from ..plan.plan import BoardKey
from .controller import BoardSnapshot
from .messages import Assignment, BoardAssignment, Inventory, Wiring
from .wires import Reach, Wire, Wires


class BoardView(NamedTuple):
    """As much of a board's snapshot as decides where the wires are. It changes seldom."""

    #: None unless the board is online.
    inventory: Inventory | None = None
    is_lost: bool = False
    #: Whether it may be failing to refresh its chips.
    is_stalled: bool = False

    @classmethod
    def of(cls, board: BoardSnapshot) -> "BoardView":
        inventory = board.inventory if board.state.is_online else None
        # Every change costs a new map and a frame for all boards. On a busy host, that would stall more of them.
        starves = board.link >= LinkHealth.STALLED and any(chip.refresh_ms for chip, _ in board.wiring.plain.values())
        return cls(inventory, board.state.is_lost, board.state.is_lost or starves)


Views = Mapping[BoardKey, BoardView]


def detected_strips(views: Views) -> dict[DetectedStrip, BoardKey]:
    return {strip: key for key, view in views.items() if view.inventory for strip in view.inventory.detected}


def with_gen2_found(wires: Wires, views: Views) -> Wires:
    """With each Gen2 wire where its strip answers."""
    boards = detected_strips(views)
    by_handle = {strip.handle: strip for strip in boards}

    def bound(group: Sequence[Wire], free: Sequence[DetectedStrip]) -> dict[Wire, DetectedStrip]:
        gen2 = {wire.output: wire for wire in group if wire.port_strip is None}
        staying = {output: by_handle[wire.handle] for output, wire in gen2.items() if wire.handle in by_handle}
        return {gen2[output]: strip for output, strip in bind(list(gen2), free, staying).items()}

    found = bound(wires.planned, [strip for strip, board in boards.items() if board in wires.plan.board_keys.values()])
    # A removed one stays with its strip, even if a wire of the plan has that now too.
    found |= {wire: by_handle[wire.handle] for wire in wires.removed if wire.handle in by_handle}
    taken = set(found.values())
    found |= bound([wire for wire in wires.removed if wire not in found], [s for s in boards if s not in taken])

    def located(wire: Wire) -> Wire:
        if wire in found:
            return replace(
                wire, board=boards[found[wire]], handle=found[wire].handle, detected=found[wire], answers=True
            )
        if wire.handle in by_handle:  # its strip has turned out to be another's
            return replace(
                wire, board=wires.plan.board_keys[wire.output.board], handle=None, detected=None, answers=False
            )
        return replace(wire, answers=False) if wire.answers else wire

    return Wires(wires.plan, list(map(located, wires.all)))


def with_reach(wires: Wires, views: Views, wirings: Mapping[BoardKey, Wiring]) -> Wires:
    """With each plain wire's strip, and for every wire whether frames get to it."""
    current = current_inventories(views, wirings)
    # Any board that is about to scan may find a strip which is new in the file.
    is_settling = any(key not in current and not views.get(key, BoardView()).is_lost for key in wirings)

    def reach(wire: Wire) -> Reach:
        inventory = current.get(wire.board)
        if views.get(wire.board, BoardView()).is_lost:
            return Reach.LOST
        if inventory is None:
            # A missing strip stays lost meanwhile. If expected, it would be booked frames that it never acknowledges.
            is_missing = wire.port_strip is None and wire.reach is Reach.LOST and not wire.answers
            return Reach.LOST if is_missing else Reach.EXPECTED
        if wire.port_strip is not None:
            if wire.port not in inventory.wiring.plain:
                return Reach.EXPECTED  # there is no room for this port until the removed wires are dark
            return Reach.DRIVEN if wire.port in inventory.plain else Reach.LOST
        if wire.answers:
            return Reach.DRIVEN
        if wire.handle is None:
            is_port_taken = any(old.address == (wire.board, wire.port) and not old.is_dark for old in wires.removed)
            return Reach.EXPECTED if is_settling or is_port_taken else Reach.LOST
        # A lone strip that has vanished is still drawn on, to show its picture the moment that it has power.
        # Under a power limit it is not: another might be plugged in there.
        return Reach.LOST if wires.plan.supplies or wire.is_removed else Reach.DRIVEN

    def updated(wire: Wire) -> Wire:
        now, handle = reach(wire), wire.handle
        if wire.port_strip is not None and now is Reach.DRIVEN:
            handle = current[wire.board].plain[wire.port]
        is_unfed = now is Reach.LOST or views.get(wire.board, BoardView()).is_stalled
        may_starve = bool(wire.output.chip.refresh_ms) and is_unfed
        if (now, handle, may_starve) == (wire.reach, wire.handle, wire.may_starve):
            return wire
        return replace(wire, reach=now, handle=handle, may_starve=may_starve, is_dark=wire.is_dark and not may_starve)

    return Wires(wires.plan, list(map(updated, wires.all)))


def current_inventories(views: Views, wirings: Mapping[BoardKey, Wiring]) -> dict[BoardKey, Inventory]:
    """Those of the boards that are online, and have caught up with their wiring."""
    return {
        key: view.inventory
        for key, view in views.items()
        if view.inventory and view.inventory.wiring == wirings.get(key)
    }


def assignments(wires: Wires, inventories: Mapping[BoardKey, Inventory]) -> dict[BoardKey, BoardAssignment]:
    plan = wires.plan
    indexes = {output: index for index, output in enumerate(plan.outputs)}
    removed = {wire.handle for wire in wires.removed if wire.reach is Reach.DRIVEN}
    strips: dict[BoardKey, dict[int, Assignment]] = defaultdict(dict)
    # The removed ones first, so that a wire of the plan on the same strip takes their place.
    for wire in (*wires.removed, *wires.planned):
        if wire.reach is not Reach.DRIVEN or wire.handle is None:
            continue
        output = wire.output
        if wire.is_removed:
            strips[wire.board][wire.handle] = Assignment((), None, wires.gain_needs_budget(wire), has_removed_leds=True)
        elif output.table.after is None:
            chain = [output] if wire.port_strip is None else plan.outputs_by_port[output.board][output.table.port]
            strips[wire.board][wire.handle] = Assignment(
                [indexes[member] for member in chain], output, wires.gain_needs_budget(wire), wire.handle in removed
            )
    is_searching = any(
        not wires.is_written_off(wire) for wire in wires.all if wire.port_strip is None and not wire.answers
    )
    return {key: BoardAssignment(found.epoch, strips[key], is_searching) for key, found in inventories.items()}
