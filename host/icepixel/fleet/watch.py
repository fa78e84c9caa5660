"""Asks between frames whether the Gen2 strips are still there, and whether missing ones are back."""

from collections.abc import Collection
from typing import NamedTuple

from icepixel_gateware.protocol import STEP_NS

from ..board.session import BoardSession
from ..driver.job import Job
from ..gen2.dialogue import Dialogue, side_by_side
from ..gen2.symbols import IDS, Command

_MS = 1_000_000
_SHORTEST_INTERVAL_NS = 250 * _MS
#: Sweeps are this many times their worst-case length apart, which keeps their cost under 2 %: even the latest
#: answers are over well before the listen's limit. On a sync wire the leader waits out its followers' limits.
_SPACING, _SYNCED_SPACING = 43, 66
#: How often the slow cures are tried, for whatever a sweep cannot see.
_RETRY_NS = 10_000 * _MS
_KNOCK_SLOT, _SCRATCH_SLOT = 0, 31


class _Sweep(NamedTuple):
    dialogue: Dialogue
    last_job: Job
    #: The session's count of dialogues, which shows whether the results have been overwritten.
    stamp: int
    #: The slot and port of each question, and whether it should be answered.
    expectations: list[tuple[int, int, bool]]
    #: Whether it also cleaned and set the IDs.
    deep: bool


class Watch:
    """A sweep is queued with a frame and read with a later one, so the wire never waits for the host."""

    def __init__(self, session: BoardSession, *, synced: bool) -> None:
        self._session, self._spacing = session, _SYNCED_SPACING if synced else _SPACING
        self._sweep: _Sweep | None = None
        now = session.connection.now_ns()
        self._due_ns, self._retry_ns = now + _SHORTEST_INTERVAL_NS, now + _RETRY_NS
        #: The ports that need a scan.
        self.suspects: set[int] = set()
        #: Those of them whose dynamic IDs can no longer be trusted.
        self.shuffled: set[int] = set()

    @property
    def wants_scan(self) -> bool:
        """Not before the last sweep has been read, since a scan would overwrite its results."""
        return bool(self.suspects) and (self._sweep is None or self._sweep.stamp != self._session.dialogues)

    def is_due(self) -> bool:
        return self._sweep is None and self._session.connection.now_ns() >= self._due_ns

    def begin(self, numbers: Collection[int], searching: bool) -> list[Job]:
        """The jobs of a sweep of those ports. While `searching`, it looks for strips that are not known, too."""
        session, now = self._session, self._session.connection.now_ns()
        faults = [fault for fault in session.roster.faults if fault.kind != "duplicate_fixed_id"]
        troubled = {fault.port for fault in faults if fault.kind != "unsure_fixed_id"}
        # Any edge would wake sleepers.
        numbers = [number for number in numbers if not session.ports[number].has_sleepers]
        if retrying := now >= self._retry_ns:
            self._retry_ns = now + _RETRY_NS
            self._retry(numbers, {fault.port for fault in faults}, searching)

        known = {number: {strip.id for strip in session.ports[number].strips if strip.id} for number in numbers}
        open_ports = [number for number in numbers if searching and number not in troubled]
        # A strip whose data line was only unplugged comes back with the ID that it had.
        asked = {number: IDS if number in open_ports else sorted(ids) for number, ids in known.items()}
        dialogue, expectations = Dialogue(), []
        for slot, turn in enumerate(side_by_side(asked), _KNOCK_SLOT + 1):
            dialogue.ask(Command.CHECK_ID, turn, slot)
            expectations += [(slot, number, strip_id in known[number]) for number, strip_id in turn.items()]
        if knocks := {number: min(free) for number in open_ports if (free := set(IDS) - known[number])}:
            dialogue.ask(Command.SET_ID, knocks, _KNOCK_SLOT)
            expectations += [(_KNOCK_SLOT, number, False) for number in knocks]

        most_steps = sum(job.most_steps for job in dialogue.jobs())
        self._due_ns = now + max(_SHORTEST_INTERVAL_NS, self._spacing * STEP_NS * most_steps)
        if deep := retrying and searching:
            # A strip that was moved with its power on may be hiding behind another with the same ID.
            for slot, turn in enumerate(side_by_side(known)):
                expectations += [(dialogue.test_id(turn, _SCRATCH_SLOT, slot), number, False) for number in turn]
        jobs = dialogue.jobs()
        if jobs:
            session.dialogues += 1
            self._sweep = _Sweep(dialogue, jobs[-1], session.dialogues, expectations, deep)
            for number in {number for _, number, _ in expectations}:
                session.ports[number].interrupt()
        return jobs

    def collect(self) -> None:
        """Read the last sweep if it has been played."""
        sweep, session = self._sweep, self._session
        if sweep is None or session.queue.holds(sweep.last_job):
            return
        self._sweep = None
        if sweep.stamp == session.dialogues:
            heard = sweep.dialogue.results(session.queue)
            odd = {port for slot, port, due in sweep.expectations if heard.answer(slot, port).silent == due}
            self.suspects |= odd
            self.shuffled |= odd if sweep.deep else set()

    def _retry(self, numbers: Collection[int], troubled: Collection[int], searching: bool) -> None:
        ports = self._session.ports
        if searching:
            self.suspects |= {n for n in numbers if n in troubled or all(s.id is None for s in ports[n].strips)}
        # A strip that cannot be asked may have rebooted unnoticed.
        for port in ports:
            if not (port.has_sleepers or all(strip.id for strip in port.strips)):
                port.doubt_setups()
