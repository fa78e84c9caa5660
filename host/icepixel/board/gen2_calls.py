"""The Gen2 commands one at a time, for experiments and diagnosis."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from icepixel_gateware.protocol import CLASS_ROWS, PORTS, SLOTS, PulseClass

from ..errors import BadValue, whole_number
from ..gen2.dialogue import Dialogue
from ..gen2.registers import FEEDBACK_SLOTS, Answer, Snapshot
from ..gen2.symbols import BROADCAST, IDS, Command
from .session import BoardSession


@dataclass(frozen=True)
class EnumerationEntry:
    """The registers of one port and ID."""

    port: int
    id: int
    #: To the last Set_ID or Check_ID for this ID.
    answer: Answer
    #: To the last feedback request for it.
    feedback: Answer


def port_numbers(ports: int | Iterable[int]) -> list[int]:
    ports = ports if isinstance(ports, Iterable) else [ports]
    return sorted({whole_number("port", port, 0, PORTS - 1) for port in ports})


class Gen2Calls:
    """`board.gen2`. Each call takes one port or several, and returns when it is done.

    Setting and cleaning IDs by hand takes them from the strips of an earlier scan: scan again afterwards.
    """

    def __init__(self, session: BoardSession) -> None:
        self._session = session

    def set_id(self, ports: int | Iterable[int], id: int) -> dict[int, Answer]:
        """Offer an ID to the strips that have none. Returns what each port heard."""
        return self._ask(Command.SET_ID, ports, id)

    def check_id(self, ports: int | Iterable[int], id: int) -> dict[int, Answer]:
        """Ask the strip with that ID to answer."""
        return self._ask(Command.CHECK_ID, ports, id)

    def clean_id(self, ports: int | Iterable[int], id: int = BROADCAST) -> None:
        """Take an ID from its strip, or with 0 from all."""
        self._tell(Command.CLEAN_ID, ports, id)

    def specify_id(self, ports: int | Iterable[int], id: int) -> None:
        """Select the strip that answers the next `feedback`. Drawing makes its own selection."""
        self._tell(Command.SPECIFY_ID, ports, id)

    def broadcast(self, ports: int | Iterable[int]) -> None:
        """Select all strips."""
        self.specify_id(ports, BROADCAST)

    def feedback(
        self, ports: int | Iterable[int], id: int | None = None, *, request_us: int | None = None
    ) -> dict[int, Answer]:
        """Ask the strip with that ID for its feedback, or with None whichever is selected.

        The request starts with 20 µs, unless `request_us` says otherwise. With an ID, 12 µs is tried first, since a
        part without ID commands on the same wire would answer the 20 too.
        """
        numbers = port_numbers(ports)
        strip_id = 0 if id is None else whole_number("id", id, IDS[0], IDS[-1])
        slot = FEEDBACK_SLOTS + strip_id
        if request_us not in (None, 12, 20):
            raise BadValue(f"request_us must be 12 or 20, not {request_us!r}.")

        def read(chosen: list[int], first_pulse_us: int) -> dict[int, Answer]:
            def speak(dialogue: Dialogue) -> None:
                dialogue.select(strip_id, chosen)
                dialogue.request_feedback(chosen, slot, first_pulse_us=first_pulse_us)

            heard = self._hold(chosen, speak)
            return {port: heard.answer(slot, port) for port in chosen}

        if request_us or not strip_id:
            return read(numbers, request_us or 20)
        answers = read(numbers, 12)
        silent = [port for port in numbers if answers[port].silent]
        if silent and (there := [port for port, answer in self.check_id(silent, strip_id).items() if answer.answered]):
            answers |= read(there, 20)
        return answers

    def pulse_classes(self, port: int, count: int) -> list[PulseClass]:
        """The class of each of the first `count` pulses of that port's last `feedback`, up to 1,024."""
        (number,) = port_numbers([port])
        heard = self._session.run(lambda: Snapshot(self._session.queue, (), CLASS_ROWS))
        return list(map(PulseClass, heard.classes(number, 0, whole_number("count", count, 0, 2**16)).tolist()))

    def registers(self) -> list[EnumerationEntry]:
        """The enumeration registers, for every port and ID that holds an answer or a fault. Sends nothing to LEDs."""
        heard = self._session.run(lambda: Snapshot(self._session.queue, range(SLOTS)))
        entries = [
            EnumerationEntry(port, n, heard.answer(n, port), heard.answer(FEEDBACK_SLOTS + n, port))
            for port in range(PORTS)
            for n in range(FEEDBACK_SLOTS)
        ]
        return [entry for entry in entries if not (entry.answer.silent and (entry.id or entry.feedback.silent))]

    def _ask(self, code: Command, ports: int | Iterable[int], id: int) -> dict[int, Answer]:
        ids = dict.fromkeys(port_numbers(ports), whole_number("id", id, IDS[0], IDS[-1]))
        heard = self._hold(list(ids), lambda dialogue: dialogue.ask(code, ids, id))
        return {port: heard.answer(id, port) for port in ids}

    def _tell(self, code: Command, ports: int | Iterable[int], id: int) -> None:
        ids = dict.fromkeys(port_numbers(ports), whole_number("id", id, BROADCAST, IDS[-1]))
        self._hold(list(ids), lambda dialogue: dialogue.tell(code, ids))

    def _hold(self, numbers: list[int], speak: Callable[[Dialogue], None]) -> Snapshot:
        def converse() -> Snapshot:
            session = self._session
            session.wake(numbers)
            dialogue = Dialogue()
            speak(dialogue)
            heard = dialogue.run(session.queue)
            session.settle(number for number in numbers if session.ports[number].has_sleepers)
            session.queue.drain()
            return heard

        return self._session.run(converse)
