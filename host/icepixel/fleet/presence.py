"""Asks between frames whether the Gen2 strips are still there, and whether missing ones are back.

A poll asks known strips for their dynamic IDs. It may be any of these:

    routine   It is the one that is due by the clock. On full Y-cables it asks a third of the strips, in turn, so that
              a cut of their supply shows three times as soon at the same cost. While a strip is missing, it also
              knocks: it offers a free ID, which only a strip without one answers.
    deep      It cleans and sets the IDs, to find a strip that hides behind another with the same. This is done when a
              search begins, and every 10 s after.
    strict    Nothing is drawn until its answers are in, as after a setup or a deep poll.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

from icepixel_gateware.protocol import STEP_NS

from ..board.port import StripState
from ..board.session import BoardSession
from ..driver.job import Job
from ..gen2.dialogue import Dialogue, side_by_side
from ..gen2.symbols import BROADCAST, IDS, Command
from .messages import LatchAck

_MS = 1_000_000
#: A round of polls asks every strip once.
_SHORTEST_ROUND_NS = 250 * _MS
_IDS_PER_POLL = 5
#: Each poll waits for a frame, so with longer ones a round in parts would take longer than a whole one.
_SHORT_FRAME_NS = 20 * _MS
#: Polls are this many times their worst-case length apart, which keeps their cost under 2 %: even the latest
#: answers are over well before the listen's limit. On a sync wire the leader waits out its followers' limits.
_SPACING, _SYNCED_SPACING = 43, 66
#: How often the slow cures are tried, for whatever a poll cannot see.
_RETRY_NS = 10_000 * _MS
_KNOCK_SLOT, _SCRATCH_SLOT = 0, 31


def can_be_polled(strip: StripState) -> bool:
    return bool(strip.id) and not strip.declared


class _Prepared(NamedTuple):
    numbers: Collection[int]
    #: The ports on which strips that are not known are looked for.
    open_ports: Collection[int]
    routine: bool
    deep: bool
    strict: bool
    asks_all: bool


class _Poll(NamedTuple):
    dialogue: Dialogue
    last_job: Job
    #: The session's count of dialogues, which shows whether the results have been overwritten.
    stamp: int
    #: The slot and port of each question, and the strip that should answer it, if any should.
    expectations: list[tuple[int, int, StripState | None]]
    deep: bool
    #: The frame before it, and the strips that were sent it.
    number: int
    drawn: set[StripState]


class PresenceMonitor:
    """A poll comes straight after a frame, so a strip that answers has latched that frame.

    It is read with a later frame, so the wire need not wait for the host.
    """

    def __init__(self, session: BoardSession) -> None:
        self._session = session
        self.is_synced = False
        self._now_ns = session.connection.now_ns
        self._prepared: _Prepared | None = None
        self._poll: _Poll | None = None
        self._due_ns, self._retry_ns = self._now_ns() + _SHORTEST_ROUND_NS, self._now_ns() + _RETRY_NS
        self._wants_deep_poll = False
        self._routine_polls = 0
        #: The ports that need a scan.
        self.suspects: set[int] = set()
        #: Those of them whose dynamic IDs can no longer be trusted.
        self.shuffled: set[int] = set()

    @property
    def is_prepared(self) -> bool:
        return self._prepared is not None

    @property
    def is_unread(self) -> bool:
        """Whether a poll has yet to be read."""
        return self._poll is not None and self._poll.stamp == self._session.dialogues

    @property
    def wants_scan(self) -> bool:
        """Not before the last poll has been read, since a scan would overwrite its results."""
        return bool(self.suspects) and not self.is_unread

    @property
    def is_due(self) -> bool:
        return self._now_ns() >= self._due_ns

    @property
    def is_overdue(self) -> bool:
        return self._now_ns() >= self._due_ns + _SHORTEST_ROUND_NS

    def begin_search(self) -> None:
        self._wants_deep_poll = True

    def prepare(
        self, numbers: Collection[int], searching: bool, *, routine: bool, strict: bool, is_awaited: bool
    ) -> list[int]:
        """Plan a poll, and return the ports that must be drawn on first."""
        ports, roster = self._session.ports, self._session.roster
        faults = [fault for fault in roster.faults if fault.kind != "duplicate_fixed_id"]
        if retrying := routine and self._now_ns() >= self._retry_ns:
            self._retry_ns = self._now_ns() + _RETRY_NS
            self._retry(numbers, {fault.port for fault in faults}, searching)
        if routine and not (retrying or strict):
            # Any edge wakes sleepers, and a port that has nothing else has no picture to lose.
            numbers = [number for number in numbers if not ports[number].all_asleep]
        troubled = {fault.port for fault in faults if fault.kind != "unsure_fixed_id"}
        open_ports = [number for number in numbers if routine and searching and number not in troubled]
        deep = routine and searching and (retrying or self._wants_deep_poll)
        if routine:
            self._wants_deep_poll = False
        asked = [n for n in numbers if n in open_ports or any(map(can_be_polled, ports[n].strips))]
        self._prepared = _Prepared(
            asked, open_ports, routine, deep, strict or deep, asks_all=strict or deep or is_awaited
        )
        for number in asked:
            ports[number].interrupt()
        return asked

    def poll(self, frame_number: int, frame_ns: int) -> list[Job]:
        """Queue the poll that was prepared, and return its jobs."""
        session, plan, self._prepared = self._session, self._prepared, None
        assert plan is not None
        known = {n: {strip.id: strip for strip in session.ports[n].strips if strip.id} for n in plan.numbers}
        # A strip whose data line was only unplugged comes back with the ID that it had.
        asked = {number: IDS if number in plan.open_ports else sorted(ids) for number, ids in known.items()}
        dialogue, expectations = Dialogue(), []
        # Fifteen questions would light a UCS8903 on a free port. With its ID cleaned, any Gen2 strip answers the knock.
        free_ports = set(plan.open_ports) - {strip.port for strip in session.roster.known}
        dialogue.tell(Command.CLEAN_ID, dict.fromkeys(free_ports, BROADCAST))
        asked = {number: ids for number, ids in asked.items() if number not in free_ports}
        turns = side_by_side(asked)
        parts = math.ceil(len(turns) / _IDS_PER_POLL) if turns and frame_ns <= _SHORT_FRAME_NS else 1
        if not plan.asks_all:
            turns = turns[self._routine_polls % parts :: parts]
        for slot, turn in enumerate(turns, _KNOCK_SLOT + 1):
            dialogue.ask(Command.CHECK_ID, turn, slot)
            expectations += [(slot, number, known[number].get(strip_id)) for number, strip_id in turn.items()]
        if knocks := {number: min(free) for number in plan.open_ports if (free := set(IDS) - known[number].keys())}:
            dialogue.ask(Command.SET_ID, knocks, _KNOCK_SLOT)
            expectations += [(_KNOCK_SLOT, number, None) for number in knocks]
        if plan.routine:
            most_steps = sum(job.most_steps for job in dialogue.jobs(session.queue))
            self._schedule_next(most_steps // parts if plan.asks_all else most_steps, parts, frame_ns)
        if plan.deep:
            # A strip that was moved with its power on may be hiding behind another with the same ID.
            for slot, turn in enumerate(side_by_side(known)):
                expectations += [(dialogue.test_id(turn, _SCRATCH_SLOT, slot), number, None) for number in turn]
        if not (jobs := dialogue.jobs(session.queue)):
            return []
        session.wake(plan.numbers)
        session.queue.submit(jobs)
        drawn = {strip for ids in known.values() for strip in ids.values() if strip.picture is not None}
        self._poll = _Poll(dialogue, jobs[-1], session.dialogues, expectations, plan.deep, frame_number, drawn)
        session.settle(number for number in plan.numbers if session.ports[number].has_sleepers)
        if plan.strict:
            session.queue.drain()
            return []
        return jobs

    def collect(self) -> LatchAck | None:
        """Read the last poll if it has been played."""
        poll, session = self._poll, self._session
        if poll is None or not self.is_unread or session.queue.holds(poll.last_job):
            return None
        heard = poll.dialogue.results(session.queue)
        self._poll, latched = None, []
        for slot, port, strip in poll.expectations:
            answer = heard.answer(slot, port)
            is_surprise = answer.silent if strip is not None else not answer.silent
            if is_surprise:
                self.suspects.add(port)
                if poll.deep:
                    self.shuffled.add(port)
                if strip is not None:
                    strip.setup_due = True
            elif strip in poll.drawn and answer.answered and not answer.faults:
                latched.append(strip)
        for strip in latched:
            if not strip.setup_due:
                strip.release_gain()
        return LatchAck(poll.number, [strip.handle for strip in latched])

    def _schedule_next(self, poll_steps: int, polls_per_round: int, frame_ns: int) -> None:
        spacing = _SYNCED_SPACING if self.is_synced else _SPACING
        interval_ns = max(_SHORTEST_ROUND_NS // polls_per_round, spacing * STEP_NS * poll_steps)
        # The engine hears a frame late that a poll is due.
        self._due_ns = self._now_ns() + interval_ns - min(frame_ns, interval_ns // 4)
        self._routine_polls += 1

    def _retry(self, numbers: Collection[int], troubled: Collection[int], searching: bool) -> None:
        ports = self._session.ports
        if searching:
            self.suspects |= {n for n in numbers if n in troubled or all(s.id is None for s in ports[n].strips)}
        # A strip that cannot be asked may have rebooted unnoticed.
        for port in ports:
            if not (port.has_sleepers or all(strip.id for strip in port.strips)):
                port.doubt_setups()
