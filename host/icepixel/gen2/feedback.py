"""Reads the feedback of many strips, with all ports at once."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from icepixel_gateware.protocol import CLASS_ROWS, PulseClass

from ..driver.queue import JobQueue
from .dialogue import Dialogue
from .registers import FEEDBACK_SLOTS, Answer, rows_for
from .setup import Setup
from .symbols import FEEDBACK_REST_STEPS, WAKE_STEPS

#: A port and a dynamic ID.
Address = tuple[int, int]


class Reading(NamedTuple):
    answer: Answer
    #: A 1 for each long pulse and a 0 for any other, as far as the class memory goes.
    bits: str


def ports_by_id(addresses: Iterable[Address]) -> dict[int, list[int]]:
    ports: dict[int, list[int]] = {}
    for port, strip_id in addresses:
        ports.setdefault(strip_id, []).append(port)
    return dict(sorted(ports.items()))


def read_feedback(queue: JobQueue, addresses: Iterable[Address]) -> dict[Address, Answer]:
    """Each strip's feedback as it is. Hidden sleepers do not answer, but are awake afterwards."""
    if not (turns := ports_by_id(addresses)):
        return {}
    dialogue = Dialogue()
    for strip_id, ports in turns.items():
        dialogue.read_strip(strip_id, ports, FEEDBACK_SLOTS + strip_id)
        # Also keeps a strip that is slow to recover from missing the next selection, and answering twice.
        dialogue.rest(WAKE_STEPS)
    heard = dialogue.run(queue)
    return {(port, n): heard.answer(FEEDBACK_SLOTS + n, port) for n, ports in turns.items() for port in ports}


def read_pulses(
    queue: JobQueue,
    lengths: Mapping[Address, int],
    setups: Mapping[Address, Setup],
    rest_steps: int = FEEDBACK_REST_STEPS,
) -> dict[Address, Reading]:
    """The feedback of strips with those lengths, pulse by pulse. Those in `setups` get theirs first."""
    readings = {}
    waiting = list(ports_by_id(lengths).items())
    while waiting:
        # As many IDs as the class memory holds share a round trip.
        dialogue, placed, rows = Dialogue(), [], 0
        while waiting:
            strip_id, ports = waiting[0]
            needed = rows_for(max(lengths[port, strip_id] for port in ports))
            if rows + needed > CLASS_ROWS:
                break
            dialogue.set_up(strip_id, {port: setups[port, strip_id] for port in ports if (port, strip_id) in setups})
            dialogue.read_strip(strip_id, ports, FEEDBACK_SLOTS + strip_id, rows)
            dialogue.rest(rest_steps)
            placed += [(port, strip_id, rows) for port in ports]
            rows += needed
            del waiting[0]
        heard = dialogue.run(queue, rows)
        for port, strip_id, row in placed:
            answer = heard.answer(FEEDBACK_SLOTS + strip_id, port)
            bits = heard.classes(port, row, answer.count) == PulseClass.LONG
            readings[port, strip_id] = Reading(answer, "".join(map(str, bits.astype(int))))
    return readings
