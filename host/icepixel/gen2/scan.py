"""Finds the strips on a set of ports, and reads who they are."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from icepixel_gateware.protocol import CLASS_ROWS, LineFault, PulseClass

from ..driver.queue import JobQueue
from .dialogue import Dialogue
from .enumeration import Enumeration
from .faults import Fault, line_fault
from .registers import FEEDBACK_SLOTS, MAX_CLASSES, Answer, rows_for
from .setup import Setup
from .symbols import IDS, Command

#: Fifteen ports of such strips still fit in one job.
MAX_SCANNED_LEDS = 2048

#: A port and a dynamic ID.
Address = tuple[int, int]


@dataclass(frozen=True)
class Found:
    port: int
    id: int
    leds: int
    fixed_id: str
    current_ma: int


@dataclass
class ScanResult:
    #: Their setup has been overwritten, and must be sent again.
    found: list[Found] = field(default_factory=list)
    #: Trusted strips that are still there, and were left alone.
    kept: set[Address] = field(default_factory=set)
    faults: list[Fault] = field(default_factory=list)


def _by_id(addresses: Iterable[Address]) -> dict[int, list[int]]:
    ports: dict[int, list[int]] = {}
    for port, strip_id in addresses:
        ports.setdefault(strip_id, []).append(port)
    return dict(sorted(ports.items()))


def read_feedback(
    queue: JobQueue, addresses: Iterable[Address], setups: Mapping[Address, Setup] | None = None
) -> dict[Address, Answer]:
    """Each strip's feedback, after sending it its entry of `setups`."""
    dialogue, turns = Dialogue(), _by_id(addresses)
    for strip_id, ports in turns.items():
        if setups:
            dialogue.set_up(strip_id, {port: setups[port, strip_id] for port in ports})
        dialogue.read_strip(strip_id, ports, FEEDBACK_SLOTS + strip_id)
    if not turns:
        return {}
    heard = dialogue.run(queue)
    return {(port, n): heard.answer(FEEDBACK_SLOTS + n, port) for n, ports in turns.items() for port in ports}


def _read_fixed_ids(queue: JobQueue, setups: Mapping[Address, Setup]) -> dict[Address, tuple[Answer, str]]:
    results = {}
    waiting = list(_by_id(setups).items())
    while waiting:
        # As many IDs as the class memory holds share a round trip.
        dialogue, placed, rows = Dialogue(), [], 0
        while waiting:
            strip_id, ports = waiting[0]
            needed = rows_for(max(len(setups[port, strip_id].words) for port in ports))
            if rows + needed > CLASS_ROWS:
                break
            dialogue.set_up(strip_id, {port: setups[port, strip_id].changed(report_fixed_id=True) for port in ports})
            dialogue.read_strip(strip_id, ports, FEEDBACK_SLOTS + strip_id, rows)
            placed += [(port, strip_id, rows) for port in ports]
            rows += needed
            del waiting[0]
        heard = dialogue.run(queue, rows)
        for port, strip_id, row in placed:
            answer = heard.answer(FEEDBACK_SLOTS + strip_id, port)
            bits = heard.classes(port, row, answer.count) == PulseClass.LONG
            results[port, strip_id] = answer, "".join(map(str, bits.astype(int)))
    return results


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
    heard = dialogue.run(queue)
    answering = [port for port in ids if not heard.answer(FEEDBACK_SLOTS, port).silent]
    for port in answering:
        if ids[port]:
            enumeration.drop(Fault(port, "needs_own_port"))
    return [(port, 0) for port in answering if port in ids]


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
    addresses = _find_parts_without_ids(queue, enumeration)
    if trusted is None:
        enumeration.roll_call()  # leaves each ID's answer in the registers, for the user to read
    addresses += [(port, n) for port, ids in enumeration.ids.items() for n in ids if (port, n) not in enumeration.kept]
    faults = enumeration.faults

    def is_sound(address: Address, answer: Answer, leds: int) -> bool:
        port, strip_id = address
        if answer.faults & ~LineFault.OVERFLOW and answer.count <= MAX_SCANNED_LEDS:
            enumeration.drop(line_fault(port, answer.faults))
        elif not answer.count or answer.count != leds:
            enumeration.drop(Fault(port, "unresolved", (strip_id,)))
        return port in enumeration.ids

    first = read_feedback(queue, addresses)
    borrowed_setups = {}
    for address, answer in first.items():
        if is_sound(address, answer, answer.count) and answer.count > MAX_CLASSES:
            faults.append(Fault(address[0], "overflow", (address[1],)))
        if address[0] in enumeration.ids and answer.count <= MAX_SCANNED_LEDS:
            setup = setups.get(address)
            if setup is None or len(setup.words) != answer.count:
                # The lowest gain: a strip that someone else set up must not get brighter than its supply allows.
                setup = Setup.default(answer.count).changed(gain=0)
            borrowed_setups[address] = setup.changed(report_fixed_id=False)

    second = _read_fixed_ids(queue, borrowed_setups)
    # The first reading gave currents unless the strip had been left reporting its fixed ID.
    unsure = [
        address
        for address, (answer, _) in second.items()
        if first[address].classes != {PulseClass.MEDIUM}
        and not (first[address].classes == {PulseClass.SHORT} and PulseClass.LONG in answer.classes)
    ]
    currents = first | read_feedback(queue, unsure, borrowed_setups)

    found = [
        Found(*address, answer.count, fixed_id, currents[address].current_ma or 0)
        for address, (answer, fixed_id) in second.items()
        if is_sound(address, answer, first[address].count) and is_sound(address, currents[address], answer.count)
    ]
    return ScanResult(
        [strip for strip in found if strip.port in enumeration.ids],
        {address for address in enumeration.kept if address[0] in enumeration.ids},
        faults,
    )
