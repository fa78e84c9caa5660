"""Logs what has changed with the boards and strips."""

import logging

from ..fleet.pacing import Boards, has_leader
from ..fleet.wires import Reach, Wire, Wires
from ..plan.plan import BoardKey

_log = logging.getLogger("icepixel")


def is_alone(key: BoardKey, boards: Boards) -> bool:
    """Whether a follower starts its frames without its leader."""
    board = boards[key]
    return board.wiring.table.sync == "follower" and (board.readings.is_alone or not has_leader(boards))


def log_boards(before: Boards, now: Boards) -> None:
    for key, board in now.items():
        name, was_lost = board.wiring.table.name, key in before and before[key].state.is_lost
        if board.state.is_lost and not was_lost:
            _log.warning("board %r is out, and will be retried: %s", name, board.failure)
        elif was_lost and board.state.is_online:
            _log.warning("board %r is back", name)
        if board.wiring.table.sync == "follower" and is_alone(key, now) != (key in before and is_alone(key, before)):
            change = "hears no leader, and carries on alone" if is_alone(key, now) else "follows its leader again"
            _log.warning("board %r %s", name, change)


def log_strips(before: Wires, now: Wires, boards: Boards) -> None:
    earlier = {wire.key: wire for wire in before.planned}
    for wire in now.planned:
        if wire.port_strip is not None:
            continue
        was, name = earlier.get(wire.key), wire.output.name
        is_new = was is None or (was.handle is None and was.reach is Reach.EXPECTED)
        if wire.detected is not None and wire.answers:
            if not is_new and _place(wire) != _place(was):
                _log.warning("strip %r answers on board %r, port %d", name, wire.detected.board, wire.port)
            continue
        is_online = wire.board in boards and boards[wire.board].state.is_online
        if is_online and (_place(was) is not None or (is_new and wire.reach is Reach.LOST)):
            _log.warning("strip %r does not answer", name)


def _place(wire: Wire | None) -> tuple[BoardKey, int] | None:
    return (wire.board, wire.port) if wire is not None and wire.answers else None
