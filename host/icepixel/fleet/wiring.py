"""What each board must drive: the plan's strips, and removed ones until they are dark."""

import math
from collections import defaultdict
from collections.abc import Mapping

from icepixel_gateware.protocol import MAX_DATA_BYTES, PORTS

from ..board.session import MAX_FRAME_BYTES
from ..driver.chips import Chip
from ..plan.plan import BoardKey
from .messages import Inventory, Wiring
from .wires import Reach, Wire, Wires

_Plain = dict[int, tuple[Chip, int]]


def without_finished(wires: Wires, online: Mapping[BoardKey, Inventory]) -> Wires:
    """Without the removed wires that need nothing more from us, or that we can do nothing for."""

    planned_boards = wires.plan.board_keys.values()

    def is_finished(wire: Wire) -> bool:
        if wire.port_strip is not None and wire.reach is Reach.LOST and wire.board in online:
            return True  # its gateware cannot drive it
        if wire.board not in planned_boards:
            needs_us = wire.output.chip.refresh_ms and wire.board in online and not online[wire.board].can_repeat
            return (wire.is_dark and not needs_us) or wires.is_written_off(wire)
        return wire.is_dark and not (wires.keeps_its_port(wire) and _fits(wires, wire.board))

    unfinished = [wire for wire in wires.removed if not is_finished(wire)]
    # A removed board keeps all its wires until it is let go of as a whole. It then goes on repeating by itself.
    leaving_boards = {wire.board for wire in unfinished}.difference(planned_boards)
    staying = [wire for wire in wires.removed if wire in unfinished or wire.board in leaving_boards]
    return Wires(wires.plan, [*wires.planned, *staying])


def wirings(wires: Wires, before: Mapping[BoardKey, Wiring], *, listens: bool) -> dict[BoardKey, Wiring]:
    """For the plan's boards, and then for those that have left it and still have wires."""
    plan = wires.plan
    tables = {plan.board_keys[table.name]: table for table in plan.boards}
    for wire in wires.removed:
        if wire.board not in tables:
            tables[wire.board] = before[wire.board].table.model_copy(update={"sync": None})

    fixed_ids: dict[BoardKey, set[str]] = defaultdict(set)
    y_cables: dict[BoardKey, set[int]] = defaultdict(set)
    for wire in wires.all:
        # Where the plan has it, so that a strip which is moved does not change any board's wiring.
        home = wire.board if wire.is_removed else plan.board_keys[wire.output.board]
        if wire.output.table.fixed_id is not None:
            fixed_ids[home].add(wire.output.table.fixed_id)
        if wire.is_on_y_cable:
            y_cables[home].add(wire.output.table.port)
    holds_gains = any(map(wires.gain_needs_budget, wires.all))

    return {
        board: Wiring(
            table=table,
            # Where there is no room for both, the removed ones go dark first.
            plain=_plain(wires, board) if _fits(wires, board) else _removed_plain(wires, board),
            fixed_ids=frozenset(fixed_ids[board]),
            listens=listens,
            addressed_ports=range(PORTS) if plan.supplies else frozenset(y_cables[board]),
            holds_gains=holds_gains,
        )
        for board, table in tables.items()
    }


def _plain(wires: Wires, board: BoardKey) -> _Plain:
    names = (name for name, key in wires.plan.board_keys.items() if key == board)
    plain = {port: strip for name in names for port, strip in wires.plan.plain_strips[name].items()}
    for port, (old_chip, old_leds) in _removed_plain(wires, board).items():
        # A shorter strip is filled up with black.
        chip, leds = plain.get(port, (old_chip, old_leds))
        covering = math.ceil(old_leds * old_chip.led_bytes / chip.led_bytes)
        plain[port] = chip, max(leds, min(covering, (MAX_DATA_BYTES - chip.frame_bytes(0)) // chip.led_bytes))
    for wire in wires.removed:
        if wire.board == board and wire.answers and not wire.is_dark:
            plain.pop(wire.port, None)  # a strip with an ID takes black only while its port is listened to
    return plain


def _removed_plain(wires: Wires, board: BoardKey) -> _Plain:
    """By port, the longest that it has had."""
    strips = [(wire.port, wire.port_strip) for wire in wires.removed if wire.board == board and wire.port_strip]
    return dict(sorted(strips, key=lambda entry: entry[1][0].led_bytes * entry[1][1]))


def _fits(wires: Wires, board: BoardKey) -> bool:
    """Whether one frame can have both the plan's strips and the removed ones."""
    if not _removed_plain(wires, board):
        return True
    sizes = {port: chip.frame_bytes(leds) for port, (chip, leds) in _plain(wires, board).items()}
    for wire in wires.all:
        if wire.board == board and wire.port_strip is None:
            sizes[wire.port] = max(sizes.get(wire.port, 0), wire.output.chip.frame_bytes(wire.output.table.leds))
    return sum(sizes.values()) <= MAX_FRAME_BYTES
