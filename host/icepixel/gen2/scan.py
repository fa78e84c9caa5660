"""Finds the strips on a set of ports, and reads who they are."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from ..driver.queue import JobQueue
from .dialogue import Dialogue
from .enumeration import Enumeration
from .faults import Fault
from .feedback import Address
from .identity import MAX_SCANNED_LEDS, Found, Identification
from .registers import FEEDBACK_SLOTS, MAX_CLASSES
from .setup import Setup
from .symbols import IDS, WAKE_STEPS, Command

__all__ = ["MAX_SCANNED_LEDS", "Found", "ScanResult", "find_addresses", "scan"]


@dataclass
class ScanResult:
    #: Their setup has been overwritten, and must be sent again.
    found: list[Found] = field(default_factory=list)
    #: Trusted strips that are still there, and were left alone.
    kept: set[Address] = field(default_factory=set)
    faults: list[Fault] = field(default_factory=list)


def _find_parts_without_ids(queue: JobQueue, enumeration: Enumeration) -> list[Address]:
    """With an ID selected that nobody has, only a part that knows no IDs answers the 20 µs request."""
    ids = enumeration.ids
    unused = {port: min(set(IDS) - taken, default=IDS[-1]) for port, taken in ids.items()}
    borrowed = {port: strip_id for port, strip_id in unused.items() if strip_id in ids[port]}
    dialogue = Dialogue()
    dialogue.tell(Command.CLEAN_ID, borrowed)
    dialogue.tell(Command.SPECIFY_ID, unused)
    if borrowed:
        # Given back before the request, which a strip with ID 0 may answer whatever is selected.
        dialogue.ask(Command.SET_ID, borrowed, 0)
    dialogue.request_feedback(ids, FEEDBACK_SLOTS)
    dialogue.rest(WAKE_STEPS)  # for hidden sleepers, which the request wakes
    heard = dialogue.run(queue)
    answering = [port for port in ids if not heard.answer(FEEDBACK_SLOTS, port).silent]
    for port in answering:
        if ids[port]:
            enumeration.drop(Fault(port, "needs_own_port"))
    return [(port, 0) for port in answering if port in ids]


def find_addresses(queue: JobQueue, enumeration: Enumeration) -> list[Address]:
    """Those of all its strips, with ID 0 for a part without ID commands."""
    parts = _find_parts_without_ids(queue, enumeration)
    return parts + [(port, strip_id) for port, ids in enumeration.ids.items() for strip_id in ids]


def scan(
    queue: JobQueue,
    ports: Collection[int],
    setups: Mapping[Address, Setup],
    trusted: Mapping[int, Collection[int]] | None = None,
) -> ScanResult:
    """Scan ports whose LEDs are awake. `setups` has what the strips are believed to hold.

    With `trusted`, those strips are left alone and only the others are read, which is much quicker.
    """
    enumeration = Enumeration(queue, ports, trusted or {})
    addresses = [address for address in find_addresses(queue, enumeration) if address not in enumeration.kept]
    if trusted is None:
        enumeration.fill_registers()
    believed = {address: setup for address, setup in setups.items() if address not in enumeration.given}
    strips = Identification(queue, addresses, believed)
    for fault in strips.faults:
        if fault.kind == "overflow":
            enumeration.faults.append(fault)
        else:
            enumeration.drop(fault)
    found = [strip for strip in strips.found if strip.port in enumeration.ids]
    return ScanResult(
        found,
        {address for address in enumeration.kept if address[0] in enumeration.ids},
        enumeration.faults
        + [Fault(strip.port, "overflow", (strip.id,)) for strip in found if strip.leds > MAX_CLASSES],
    )
