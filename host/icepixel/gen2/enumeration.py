"""Gives every strip a dynamic ID of its own. docs/gen2.md derives how sure that is."""

from collections.abc import Collection, Mapping

from icepixel_gateware.protocol import LineFault

from ..driver.queue import JobQueue
from .dialogue import Dialogue, SpacedDialogue, side_by_side
from .faults import Fault, line_fault
from .registers import Answer, Snapshot
from .symbols import IDS, Command

_BLIND_SPOT_US = 0.5
_RESOLUTION_US = 0.5
#: The most that two strips with one ID may be likely to survive its checks.
_DOUBT = 1e-7
_MAX_CHECKS = 40
_MAX_ROUNDS = 120


def is_alone(delays_us: list[float]) -> bool:
    """Whether an ID that has passed a check with each of these delays can be taken for one strip.

    Two strips pass a check only by drawing delays within a blind spot of each other. The spread that
    was seen is the least that they draw from.
    """
    spread = max(delays_us, default=0) - min(delays_us, default=0) - _RESOLUTION_US
    return spread > 0 and (2 * _BLIND_SPOT_US / spread) ** len(delays_us) < _DOUBT


def _check_every_id(dialogue: Dialogue, ports: Collection[int]) -> None:
    for strip_id in IDS:
        dialogue.ask(Command.CHECK_ID, dict.fromkeys(ports, strip_id), strip_id)


class Enumeration:
    """Works on all its ports at once. A port that turns out faulty drops out of `ids`."""

    def __init__(self, queue: JobQueue, ports: Collection[int], trusted: Mapping[int, Collection[int]]) -> None:
        """The `trusted` IDs of a port are each known to be one strip, as long as they still answer."""
        self._queue, self._trusted = queue, trusted
        self.ids: dict[int, set[int]] = {port: set() for port in ports}
        #: The trusted IDs that did answer.
        self.kept: set[tuple[int, int]] = set()
        #: The IDs that were given out now, and so may have been another strip's before.
        self.given: set[tuple[int, int]] = set()
        self.faults: list[Fault] = []
        #: For each port and ID that is still in doubt, the delays of the checks that it has passed.
        self._passed: dict[tuple[int, int], list[float]] = {}

        self._drop_restless_lines()
        self._take_stock()
        self._assign(list(self.ids))
        for _ in range(_MAX_ROUNDS):
            if not (doubted := self._doubted(_MAX_CHECKS)):
                break
            self._check(doubted)
        self.faults += [Fault(port, "unresolved", tuple(ids)) for port, ids in self._doubted(_MAX_ROUNDS + 1).items()]

    def drop(self, fault: Fault) -> None:
        if self.ids.pop(fault.port, None) is not None:
            self.faults.append(fault)

    def fill_registers(self) -> None:
        """Leave each ID's answer in the slot of that number, for the user to read. Slot 0 gets the silence before."""
        if ports := [port for port, ids in self.ids.items() if ids]:
            dialogue = Dialogue()
            dialogue.overhear(ports)
            _check_every_id(dialogue, ports)
            dialogue.submit(self._queue)

    def _dialogue_for(self, ports: Collection[int]) -> Dialogue:
        """A port may have a plain strip, until a Gen2 strip has answered on it."""
        all_gen2 = all(self.ids[port] or self._trusted.get(port) for port in ports)
        return Dialogue() if all_gen2 else SpacedDialogue()

    def _drop_restless_lines(self) -> None:
        dialogue = self._dialogue_for(self.ids)
        dialogue.overhear(self.ids)
        heard = dialogue.run(self._queue)
        for port in list(self.ids):
            if not (answer := heard.answer(0, port)).silent:
                self.drop(Fault(port, "stuck_high" if LineFault.STUCK_HIGH in answer.faults else "noise"))

    def _take_stock(self) -> None:
        # Existing IDs are kept, so that strips with equal fixed IDs stay where they were.
        dialogue = self._dialogue_for(self.ids)
        _check_every_id(dialogue, self.ids)
        heard = dialogue.run(self._queue)
        for port, ids in self.ids.items():
            for strip_id in IDS:
                if not heard.answer(strip_id, port).silent:
                    ids.add(strip_id)
                    if strip_id in self._trusted.get(port, ()):
                        self.kept.add((port, strip_id))
                    else:
                        self._passed[port, strip_id] = []

    def _assign(self, ports: Collection[int], cleaning: Mapping[int, Collection[int]] | None = None) -> None:
        """Offer every free ID, and then one more, which only a sixteenth strip can still want."""
        dialogue = Dialogue() if cleaning else self._dialogue_for(ports)
        for turn in side_by_side(cleaning or {}):
            dialogue.tell(Command.CLEAN_ID, turn)
        offers = {port: [*(n for n in IDS if n not in self.ids[port]), IDS[-1]] for port in ports}
        for slot, turn in enumerate(side_by_side(offers)):
            dialogue.ask(Command.SET_ID, turn, slot)
        heard = dialogue.run(self._queue)
        for port, offered in offers.items():
            *taken, surplus = (self._answer(heard, slot, port).answered for slot in range(len(offered)))
            if surplus:
                self.drop(Fault(port, "too_many_strips"))
            for strip_id, was_taken in zip(offered, taken, strict=False):
                if was_taken and port in self.ids:
                    self.ids[port].add(strip_id)
                    self.given.add((port, strip_id))
                    self._passed[port, strip_id] = []

    def _check(self, doubted: Mapping[int, list[int]]) -> None:
        dialogue = Dialogue()
        second_slots = [dialogue.test_id(turn, slot, slot) for slot, turn in enumerate(side_by_side(doubted))]
        heard = dialogue.run(self._queue)

        spoiled: dict[int, list[int]] = {}
        for port, ids in doubted.items():
            strays = False
            for slot, strip_id in enumerate(ids):
                first, second = (self._answer(heard, n, port) for n in (slot, second_slots[slot]))
                if second.answered or not first.answered:
                    spoiled.setdefault(port, []).append(strip_id)
                elif strays:
                    # A third strip from the ID before may have joined this one just now.
                    self._passed[port, strip_id] = []
                else:
                    self._passed[port, strip_id].append(first.delay_us)
                strays = second.answered
        spoiled = {port: ids for port, ids in spoiled.items() if port in self.ids}
        for port, ids in spoiled.items():
            self.ids[port].difference_update(ids)
        if spoiled:
            self._assign(spoiled, cleaning=spoiled)

    def _doubted(self, max_checks: int) -> dict[int, list[int]]:
        doubted: dict[int, list[int]] = {}
        for (port, strip_id), delays in sorted(self._passed.items()):
            if strip_id in self.ids.get(port, ()) and len(delays) < max_checks and not is_alone(delays):
                doubted.setdefault(port, []).append(strip_id)
        return doubted

    def _answer(self, heard: Snapshot, slot: int, port: int) -> Answer:
        answer = heard.answer(slot, port)
        if answer.faults:
            self.drop(line_fault(port, answer.faults))
        return answer
