"""Experiments that show how the attached strips behave. None lights them, and all keep to the datasheet."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import partial

from icepixel_gateware.protocol import SLOTS, STEPS_PER_US, LineFault

from ..driver.chips import GEN2_CHIP
from ..driver.job import Segment
from ..driver.queue import JobQueue
from ..driver.script import Script, zeros
from .dialogue import Dialogue
from .enumeration import Enumeration
from .feedback import Address, Reading, ports_by_id, read_pulses
from .registers import Answer
from .scan import MAX_SCANNED_LEDS, find_addresses
from .setup import Setup
from .symbols import IDS, RESET_STEPS, Command, address

#: The rests after feedback that are tried. A shorter one would be no reset.
RESTS_US = range(260, 1011, 10)
#: How much later than asked for the next job's first edge comes.
_TURNAROUND_US = 6
_ID_READINGS = 8
_DELAYS = 48
_QUIET_MS = 20
#: Follows feedback, since the rest that the strips need is not known yet.
_CALM_STEPS = 2000 * STEPS_PER_US
_SCRATCH_SLOT = SLOTS - 1


@dataclass
class Observations:
    """Of one strip. What could not be tried on it is empty or None."""

    port: int
    id: int
    #: To Set_ID.
    answers: list[Answer] = field(default_factory=list)
    #: By the request's first pulse, in µs.
    requests: dict[int, Answer] = field(default_factory=dict)
    current: Answer | None = None
    fixed_ids: list[Reading] = field(default_factory=list)
    #: Whether it was still selected after each of these.
    selected_after: dict[str, bool] = field(default_factory=dict)
    listens_at_id_0: bool = False
    #: The shortest of `RESTS_US` that works, or their `stop`.
    rest_us: int | None = None

    @property
    def leds(self) -> int:
        return self.requests[20].count


#: Speaks to the strips with one ID on some ports, and leaves its result in a slot.
_Experiment = Callable[[Dialogue, int, list[int], int], None]


class Survey:
    """Leaves every strip that it could read with an ID, the default setup and a black picture."""

    def __init__(self, queue: JobQueue, ports: Collection[int]) -> None:
        self._queue = queue
        enumeration = Enumeration(queue, ports, {})
        addresses = find_addresses(queue, enumeration)
        # An answer of the wrong width is worth measuring.
        addresses += [(fault.port, IDS[0]) for fault in enumeration.faults if fault.kind == "malformed"]
        self.strips = {place: Observations(*place) for place in sorted(addresses)}

        self._time_answers()
        self._wake_hidden_sleepers()
        for first_pulse_us in (12, 20):
            for place, answer in self._try(self.strips, partial(_read, first_pulse_us=first_pulse_us)).items():
                self.strips[place].requests[first_pulse_us] = answer
        self._lengths = {
            place: strip.leds
            for place, strip in self.strips.items()
            if 0 < strip.leds <= MAX_SCANNED_LEDS and not strip.requests[20].faults & ~LineFault.OVERFLOW
        }
        self._read_pulses()
        self._try_selections()
        self._find_rests()

    def _time_answers(self) -> None:
        def offer_again(dialogue: Dialogue, strip_id: int, ports: list[int], slot: int) -> None:
            dialogue.tell(Command.CLEAN_ID, dict.fromkeys(ports, strip_id))
            dialogue.ask(Command.SET_ID, dict.fromkeys(ports, strip_id), slot)

        for _ in range(_DELAYS):
            for place, answer in self._try(_with_ids(self.strips), offer_again).items():
                self.strips[place].answers += [] if answer.silent else [answer]

    def _wake_hidden_sleepers(self) -> None:
        dialogue = Dialogue()
        for strip_id, ports in ports_by_id(self.strips).items():
            _read(dialogue, strip_id, ports, _SCRATCH_SLOT)
        dialogue.submit(self._queue)

    def _read_pulses(self) -> None:
        # Black first, since the default setup would raise the current of a lit strip.
        dialogue = Dialogue()
        for strip_id, ports in ports_by_id(self._lengths).items():
            self._send_black(dialogue, strip_id, ports)
        dialogue.submit(self._queue)

        defaults = {place: Setup.default(leds) for place, leds in self._lengths.items()}
        reporting = {place: setup.changed(report_fixed_id=True) for place, setup in defaults.items()}
        for turn in range(_ID_READINGS):
            for place, reading in read_pulses(
                self._queue, self._lengths, {} if turn else reporting, _CALM_STEPS
            ).items():
                self.strips[place].fixed_ids.append(reading)
        for place, reading in read_pulses(self._queue, self._lengths, defaults, _CALM_STEPS).items():
            self.strips[place].current = reading.answer

    def _try_selections(self) -> None:
        def set_up(dialogue: Dialogue, strip_id: int, ports: list[int]) -> None:
            dialogue.set_up(strip_id, {port: Setup.default(self._lengths[port, strip_id]) for port in ports})

        def wait(dialogue: Dialogue, strip_id: int, ports: list[int]) -> None:
            dialogue.select(strip_id, ports)
            dialogue.rest(_QUIET_MS * 1000 * STEPS_PER_US)

        def check(dialogue: Dialogue, strip_id: int, ports: list[int]) -> None:
            dialogue.select(strip_id, ports)
            dialogue.ask(Command.CHECK_ID, dict.fromkeys(ports, strip_id), _SCRATCH_SLOT)

        def read_without_id(dialogue: Dialogue, strip_id: int, ports: list[int], slot: int) -> None:
            dialogue.tell(Command.CLEAN_ID, dict.fromkeys(ports, strip_id))
            _read(dialogue, strip_id, ports, slot)
            dialogue.ask(Command.SET_ID, dict.fromkeys(ports, strip_id), _SCRATCH_SLOT)

        uses: dict[str, Callable[[Dialogue, int, list[int]], None]] = {
            "a frame": self._send_black,
            "a setup": set_up,
            "a request": partial(_read, slot=_SCRATCH_SLOT),
            f"{_QUIET_MS} ms of quiet": wait,
            "Check_ID": check,
        }
        for name, use in uses.items():
            for place, answer in self._try(_with_ids(self._lengths), partial(_ask_after, use)).items():
                self.strips[place].selected_after[name] = answer.answered
        for place, answer in self._try(_with_ids(self._lengths), read_without_id).items():
            self.strips[place].listens_at_id_0 = answer.answered

    def _find_rests(self) -> None:
        """By bisection, and one port at a time, since a listen lasts until the longest strip is done."""
        for place in self._lengths:
            untried, shortest_us = RESTS_US, RESTS_US.stop
            middle = 0  # most strips need no more than the first
            while untried:
                if self._try([place], partial(_ask_soon, untried[middle]))[place].answered:
                    untried, shortest_us = untried[:middle], untried[middle]
                else:
                    untried = untried[middle + 1 :]
                middle = len(untried) // 2
            self.strips[place].rest_us = shortest_us

    def _send_black(self, dialogue: Dialogue, strip_id: int, ports: list[int]) -> None:
        selection = address(strip_id) if strip_id else Script()
        frames = {port: selection + zeros(GEN2_CHIP, 3 * self._lengths[port, strip_id]) for port in ports}
        dialogue.send({port: [Segment(frame, RESET_STEPS)] for port, frame in frames.items()})

    def _try(self, addresses: Iterable[Address], experiment: _Experiment) -> dict[Address, Answer]:
        if not (turns := ports_by_id(addresses)):
            return {}
        dialogue = Dialogue()
        for strip_id, ports in turns.items():
            experiment(dialogue, strip_id, ports, strip_id)
        heard = dialogue.run(self._queue)
        return {(port, strip_id): heard.answer(strip_id, port) for strip_id, ports in turns.items() for port in ports}


def _with_ids(addresses: Iterable[Address]) -> list[Address]:
    return [(port, strip_id) for port, strip_id in addresses if strip_id]


def _read(dialogue: Dialogue, strip_id: int, ports: list[int], slot: int, first_pulse_us: int = 20) -> None:
    dialogue.select(strip_id, ports)
    dialogue.request_feedback(ports, slot, first_pulse_us=first_pulse_us)
    dialogue.rest(_CALM_STEPS)


def _ask_after(
    use: Callable[[Dialogue, int, list[int]], None], dialogue: Dialogue, strip_id: int, ports: list[int], slot: int
) -> None:
    """Use a selection, and then ask without a new one."""
    use(dialogue, strip_id, ports)
    _read(dialogue, 0, ports, slot)


def _ask_soon(rest_us: int, dialogue: Dialogue, strip_id: int, ports: list[int], slot: int) -> None:
    _read(dialogue, strip_id, ports, _SCRATCH_SLOT)
    dialogue.rest((rest_us - _TURNAROUND_US) * STEPS_PER_US)
    if strip_id:
        dialogue.ask(Command.CHECK_ID, dict.fromkeys(ports, strip_id), slot)
    else:
        dialogue.request_feedback(ports, slot)
    dialogue.rest(_CALM_STEPS)
