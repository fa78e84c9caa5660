"""A series of Gen2 symbols and listens on many ports at once, as jobs."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from icepixel_gateware.protocol import ID_WIDTHS, MAX_PULSES, QUIET_STEPS, STEP_NS, STEPS_PER_US, Listen

from ..driver.job import Job, Listening, Segment, frame_jobs, make_job
from ..driver.queue import JobQueue
from ..driver.script import Script, low
from .registers import FEEDBACK_SLOTS, Snapshot
from .setup import Setup
from .symbols import (
    ANSWER_REST_STEPS,
    COMMANDS_PER_LONG_RESET,
    FEEDBACK_REST_STEPS,
    LONG_RESET_STEPS,
    RESET_STEPS,
    Command,
    command,
    feedback_request,
)

# An answer may start as late as a listen waits, and ends it with as much quiet.
_ID_LIMIT_STEPS = QUIET_STEPS + ID_WIDTHS.stop + QUIET_STEPS
# A slow strip sends a pulse every 96 µs.
_FEEDBACK_LIMIT_STEPS = MAX_PULSES * 96 * STEPS_PER_US + 2 * QUIET_STEPS


class Dialogue:
    """Collects the jobs, with a rest after every symbol. Mappings are by port."""

    def __init__(self) -> None:
        self._jobs: list[Job] = []
        #: The kind of each listen, by its place among the jobs.
        self._listens: dict[int, Listen] = {}
        self._slots: set[int] = set()
        #: What the rest still lacks after the quiet that ended the last listen.
        self._owed_steps = 0

    def send(self, segments: Mapping[int, Sequence[Segment]]) -> None:
        if segments:
            self._pay_rest()
        self._jobs += frame_jobs(segments)

    def tell(self, code: Command, ids: Mapping[int, int]) -> None:
        self.send({port: [Segment(command(code, strip_id), RESET_STEPS)] for port, strip_id in ids.items()})

    def ask(self, code: Command, ids: Mapping[int, int], slot: int) -> None:
        scripts = {port: command(code, strip_id) for port, strip_id in ids.items()}
        self._listen(scripts, Listening(Listen.ID, frozenset(ids), slot, _ID_LIMIT_STEPS))

    def test_id(self, ids: Mapping[int, int], first_slot: int, turn: int) -> int:
        """Clean an ID and offer it twice. If it was on two strips, the loser answers in the slot that is returned."""
        self.tell(Command.CLEAN_ID, ids)
        self.ask(Command.SET_ID, ids, first_slot)
        self.ask(Command.SET_ID, ids, FEEDBACK_SLOTS + turn)
        return FEEDBACK_SLOTS + turn

    def overhear(self, ports: Iterable[int], kind: Listen = Listen.ID) -> None:
        """Listen without asking anything, into slot 0."""
        self._listen({}, Listening(kind, frozenset(ports), 0, _ID_LIMIT_STEPS))

    def request_feedback(self, ports: Iterable[int], slot: int, class_row: int = 0, first_pulse_us: int = 20) -> None:
        scripts = dict.fromkeys(ports, feedback_request(first_pulse_us))
        self._listen(scripts, Listening(Listen.FEEDBACK, frozenset(scripts), slot, _FEEDBACK_LIMIT_STEPS, class_row))

    def select(self, strip_id: int, ports: Iterable[int]) -> None:
        """It may last for only one frame, setup or request. ID 0 is a part without ID commands, which needs none."""
        self.tell(Command.SPECIFY_ID, dict.fromkeys(ports if strip_id else (), strip_id))

    def set_up(self, strip_id: int, setups: Mapping[int, Setup]) -> None:
        self.select(strip_id, setups)
        self.send({port: setup.segments() for port, setup in setups.items()})

    def read_strip(self, strip_id: int, ports: Collection[int], slot: int, class_row: int = 0) -> None:
        self.select(strip_id, ports)
        self.request_feedback(ports, slot, class_row)

    def rest(self, steps: int) -> None:
        """Make the quiet after the last listen that long, counted from its last edge."""
        self._owed_steps = steps - QUIET_STEPS

    def jobs(self, queue: JobQueue) -> list[Job]:
        self._pay_rest()
        jobs, (recovery, refresh) = [], queue.after_listens()
        last = max(self._listens, default=None)
        for place, job in enumerate(self._jobs):
            jobs.append(job)
            if place in self._listens:
                jobs += recovery + refresh if self._listens[place] == Listen.FEEDBACK or place == last else recovery
        return jobs

    def submit(self, queue: JobQueue) -> None:
        """Queue it without waiting, where the answers do not matter."""
        queue.submit(self.jobs(queue))

    def run(self, queue: JobQueue, class_rows: int = 0) -> Snapshot:
        """Play it, and read what was heard."""
        self.submit(queue)
        queue.drain()
        return self.results(queue, class_rows)

    def results(self, queue: JobQueue, class_rows: int = 0) -> Snapshot:
        return Snapshot(queue, self._slots, class_rows)

    def _listen(self, scripts: Mapping[int, Script], listening: Listening) -> None:
        # The scripts are equally long, so every port lets go straight after its last edge.
        rest = low(self._owed_steps)
        self._listens[len(self._jobs)] = listening.kind
        self._jobs.append(make_job({port: rest + script for port, script in scripts.items()}, listening))
        self._slots.add(listening.slot)
        self.rest(FEEDBACK_REST_STEPS if listening.kind == Listen.FEEDBACK else ANSWER_REST_STEPS)

    def _pay_rest(self) -> None:
        if self._owed_steps:
            self._jobs.append(make_job({0: low(self._owed_steps)}))
            self._owed_steps = 0


class SpacedDialogue(Dialogue):
    """For ports that may have a plain strip: it puts long resets between its questions, and one after the last."""

    def __init__(self) -> None:
        super().__init__()
        self._questions = 0

    def ask(self, code: Command, ids: Mapping[int, int], slot: int) -> None:
        if self._questions and self._questions % COMMANDS_PER_LONG_RESET == 0:
            self.rest(LONG_RESET_STEPS)
        self._questions += 1
        super().ask(code, ids, slot)

    def run(self, queue: JobQueue, class_rows: int = 0) -> Snapshot:
        clock = queue.link.connection
        self.submit(queue)
        queue.drain()
        # The last reset passes while the results are read, which a job for it would hold up.
        reset_ends_ns = clock.now_ns() + (LONG_RESET_STEPS - ANSWER_REST_STEPS) * STEP_NS
        heard = self.results(queue, class_rows)
        clock.sleep(max(0, reset_ends_ns - clock.now_ns()))
        return heard


def side_by_side(ids: Mapping[int, Iterable[int]]) -> list[dict[int, int]]:
    """Turns in which each port deals with its next ID, whichever that is."""
    turns: list[dict[int, int]] = []
    for port, port_ids in ids.items():
        for turn, strip_id in enumerate(port_ids):
            if turn == len(turns):
                turns.append({})
            turns[turn][port] = strip_id
    return turns
