"""When each job plays."""

from collections import deque
from collections.abc import Callable, Generator
from itertools import count
from typing import NamedTuple

import numpy as np

from icepixel_gateware.protocol import (
    BLACKOUT_WORDS,
    HOLDOFF_STEPS,
    JOB_HEADER,
    LEAD_IN_STEPS,
    LEAD_OUT_STEPS,
    LIMIT_STEPS,
    LISTEN_OUT_STEPS,
    MAX_REPEATING_WORDS,
    QUEUE_WORDS,
    STEP_NS,
    STEP_TICKS,
    STEPS_PER_US,
    Listen,
    Register,
    Sync,
)

from ..leds.symbols import Times
from ..rig import Rig
from .capture import CaptureMemories
from .follower import Follower, SyncPulse
from .lines import Lines, Play
from .scripts import JobData, ScriptReader, Scripts, ticks_to_ns

# A port samples its pin 2 ticks before its turn.
_INPUT_TICKS = 2
_STEPS_BEFORE_SYNC = 2
_STEPS_TO_LEAVE = 2
_NEVER = 2**62
_LOW: Times = np.zeros(0, np.int64)

#: Yields the step to be resumed at, or None to be resumed whenever time has moved on.
_Process = Generator[int | None, None, None]
_Outcome = Generator[int | None, None, bool]


class _Job(NamedTuple):
    arrival: int
    payload: bytes
    header: dict[str, int]
    #: False for the watchdog's.
    queued: bool = True


class Player:
    """The queue and everything behind it, from one reset to the next. Time is counted in steps."""

    def __init__(self, rig: Rig, lines: Lines, version: int, first_step: int) -> None:
        self._rig, self._lines, self.version = rig, lines, version
        self.registers = dict.fromkeys(Register, 0) | {Register.FREE: QUEUE_WORDS}
        self.memories = CaptureMemories()
        self.blackout = np.zeros(BLACKOUT_WORDS, "<u2")
        self.follower = Follower(version)
        self.sent: list[SyncPulse] = []
        self._jobs: deque[_Job] = deque()
        self._blackout_at: int | None = None
        self._reader = ScriptReader(version)
        #: The dither's count.
        self._frame = 0
        self._now = self._step = first_step + HOLDOFF_STEPS
        #: What has started but not yet been handed to the strips.
        self._playing: Play | None = None
        self._process = self._play_forever()
        self._resume_at: int | None = self._step

    @property
    def follows(self) -> bool:
        return any(job.header["sync"] == Sync.FOLLOW for job in self._jobs)

    @property
    def resting_high(self) -> list[int]:
        """The ports that are inverted, as far as the strips have been told."""
        if self._playing is not None:
            return [port for port, script in enumerate(self._playing.scripts) if script.starts_inverted]
        return self._reader.inverted_ports

    def accept(self, payload: bytes, step: int) -> None:
        self._jobs.append(_Job(step, payload, JOB_HEADER.unpack(payload)))
        self.registers[Register.FREE] -= len(payload) // 2 + 1
        self.count(Register.ACCEPTED)

    def count(self, register: Register, events: int = 1) -> None:
        self.registers[register] = (self.registers[register] + events) & 0xFFFF

    def feed_watchdog(self, step: int) -> None:
        timeout_ms = self.registers[Register.WATCHDOG_MS]
        self._blackout_at = step + timeout_ms * 1000 * STEPS_PER_US if timeout_ms else None

    def advance(self, step: int) -> int:
        """Run up to `step`. Returns the step up to which the strips have been told everything."""
        self._now = step
        while self._resume_at is None or self._resume_at <= step:
            self._resume_at = next(self._process)
            if self._resume_at is None:
                break
        # A play that is waiting has taken its pulse by now.
        self.follower.miss_pulses_before(step)
        return step if self._playing is None else min(step, self._playing.first_step)

    def pins(self) -> int:
        if (play := self._playing) is None:
            high = set(self.resting_high)
        else:
            moving = ((n, script) for n, script in enumerate(play.scripts) if script.toggles or script.starts_inverted)
            high = {port for port, script in moving if script.is_high(self._now - play.first_step)}
        return sum(1 << port for port in self._through_pins(high))

    def _through_pins(self, high: set[int]) -> set[int]:
        faults = self._rig.file.pins
        for joined in faults.shorted:
            if not high.issuperset(joined):
                high = high.difference(joined)
        return high.union(faults.stuck_high).difference(faults.stuck_low)

    def _play_forever(self) -> _Process:
        while True:
            blackout_at = self._blackout_at
            if blackout_at is not None and max(blackout_at, self._step) <= self._now:
                blackout_at = max(blackout_at, self._step)
                if not (self._jobs and self._jobs[0].arrival <= blackout_at):
                    self._blackout_at, self._step = None, blackout_at
                    self.count(Register.WATCHDOG_TRIPS)
                    payload = self.blackout[1:].tobytes()
                    yield from self._run(_Job(blackout_at, payload, JOB_HEADER.unpack(payload), queued=False))
                    continue
            if self._jobs:
                job = self._jobs[0]
                self._step = max(self._step, job.arrival)
                yield from self._run(job)
                self._jobs.popleft()
                self.registers[Register.FREE] += len(job.payload) // 2 + 1
            else:
                yield None

    def _run(self, job: _Job) -> _Process:
        """From the step in which the job is noticed to the one in which the next may be."""
        header = job.header
        repeats = self.version > 1 and header["repeats"] and header["listen"] == Listen.NONE
        repeats = repeats and len(job.payload) // 2 <= MAX_REPEATING_WORDS
        resumes = repeats and header["resumes"]
        if resumes:
            yield self._step + 1
            self.count(Register.PLAYED, job.queued)
            if self._displaced_at(job) <= self._step + 1:
                self._step += 1 + _STEPS_TO_LEAVE
                return
        data, scripts = JobData(job.payload, header["dither"] + 1), None
        for play in count():
            again = bool(resumes or play)
            if not (yield from self._meet(job, again=again)):
                break
            if scripts is None or not scripts.steady:
                scripts = self._reader.read(job.payload)
                yield from self._play(job, scripts, data, self._lines.play)
            else:
                yield from self._play(job, scripts, data, self._lines.repeat)
            self.count(Register.PLAYED, job.queued and not again)
            if not repeats or self._displaced_at(job) <= self._step - _STEPS_TO_LEAVE:
                return
            if not (yield from self._pause(job)):
                break
        self._step += _STEPS_TO_LEAVE

    def _displaced_at(self, job: _Job) -> int:
        """The step from which a job that repeats must give way, as far as is known."""
        arrival = self._jobs[job.queued].arrival if len(self._jobs) > job.queued else _NEVER
        if self._blackout_at is None:
            return arrival
        if not job.queued and self._blackout_at <= min(self._now, arrival):
            self._blackout_at = None  # it is playing already
        return min(arrival, self._blackout_at or _NEVER) if job.queued else arrival

    def _pause(self, job: _Job) -> _Outcome:
        """Returns whether it lasted to its end."""
        end = self._step + job.header["limit"] * LIMIT_STEPS
        while self._now < (until := max(self._step, min(end, self._displaced_at(job)))):
            yield None
        self._step = until
        return self._displaced_at(job) > end

    def _meet(self, job: _Job, *, again: bool) -> _Outcome:
        """Send or await the sync pulse. Returns whether the job is to play."""
        self._step += _STEPS_BEFORE_SYNC
        if job.header["sync"] == Sync.LEAD:
            self.sent.append(SyncPulse(self._step, first=not again))
        yield self._step
        follower = self.follower
        follower.miss_pulses_before(self._step)
        if job.header["sync"] != Sync.FOLLOW:
            return True
        give_up = follower.gives_up_at(self._step, again=again)
        while True:
            until = min(give_up, max(self._step, self._displaced_at(job))) if again else give_up
            if (cue := follower.take_cue(until, again=again)) is not None:
                self._step = cue
                return True
            if self._now >= until:
                break
            yield None
        if until == give_up:
            follower.start_without_pulse(again=again, waited=until > self._step)
        self._step = until
        return until == give_up

    def _play(self, job: _Job, scripts: Scripts, data: JobData, hand_over: Callable[[Play], None]) -> _Process:
        first = self._step + LEAD_IN_STEPS - _STEPS_BEFORE_SYNC
        self._step = first + scripts.steps + LEAD_OUT_STEPS
        self._playing = Play(scripts.ports, data, first, self._step, self._frame)
        self._frame += scripts.has_levels
        yield self._step - 1
        hand_over(self._playing)
        self._playing = None
        if job.header["listen"] != Listen.NONE:
            self._listen(job.header)
            yield self._step - 1

    def _listen(self, header: dict[str, int]) -> None:
        turns = header["listen"] != Listen.FLOAT
        opened = ticks_to_ns(self._step * STEP_TICKS + 1)
        self._lines.toggle(self.resting_high, opened - STEP_NS)  # the adapter pulls a released line low
        faults = self._rig.file.pins
        held_high = self._through_pins(set(faults.unadapted))
        last_sample = 0
        for port, cable in enumerate(self._rig.cables):
            edges = cable.release(opened) if turns else _LOW
            if port in held_high:
                edges = np.array([opened])
            elif port in faults.stuck_low:
                edges = _LOW
            if header["ports"] >> port & 1:
                sample_zero = ticks_to_ns(self._step * STEP_TICKS + port - _INPUT_TICKS)
                last_sample = max(last_sample, self.memories.listen(header, port, edges, sample_zero))
        self._step += last_sample + LISTEN_OUT_STEPS
        self._lines.toggle(self.resting_high, (self._step - 1) * STEP_NS + ticks_to_ns(1))
        if turns:
            for cable in self._rig.cables:
                cable.reclaim((self._step - 2) * STEP_NS + ticks_to_ns(1))
