"""When each job plays."""

from collections import deque
from collections.abc import Generator

import numpy as np

from icepixel_gateware.protocol import (
    BLACKOUT_WORDS,
    HOLDOFF_STEPS,
    JOB_HEADER,
    LEAD_IN_STEPS,
    LEAD_OUT_STEPS,
    LISTEN_OUT_STEPS,
    PORTS,
    QUEUE_WORDS,
    STEP_NS,
    STEP_TICKS,
    STEPS_PER_US,
    SYNC_TIMEOUT_STEPS,
    Listen,
    Op,
    Register,
    Sync,
)

from ..leds.symbols import Times
from ..rig import Rig
from .capture import CaptureMemories
from .scripts import PortScript, read_scripts, ticks_to_ns

# Port n plays a step n + 5 ticks into it, and samples its pin 2 ticks before its turn.
_OUTPUT_TICKS = 5
_INPUT_TICKS = 2
_STEPS_BEFORE_SYNC = 2
_LOW: Times = np.zeros(0, np.int64)

#: Yields the step to be resumed at, or None to be resumed whenever time has moved on.
_Process = Generator[int | None, None, None]


class Player:
    """The queue and everything behind it, from one reset to the next. Time is counted in steps."""

    def __init__(self, rig: Rig, first_step: int) -> None:
        self._rig = rig
        self.registers = dict.fromkeys(Register, 0) | {Register.FREE: QUEUE_WORDS}
        self.memories = CaptureMemories()
        self.blackout = np.zeros(BLACKOUT_WORDS, "<u2")
        #: The steps at which sync pulses came in, and those at which this board sent one.
        self.heard: deque[int] = deque()
        self.sent: list[int] = []
        self._jobs: deque[tuple[int, bytes]] = deque()
        self._blackout_at: int | None = None
        self._timings = [dict.fromkeys((Op.ZERO_HIGH, Op.ONE_HIGH, Op.PERIOD), 0) for _ in range(PORTS)]
        self._now = self._step = first_step + HOLDOFF_STEPS
        #: The scripts that have started but not yet been handed to the strips, and their first step.
        self._playing: tuple[list[PortScript], int] | None = None
        self._process = self._play_forever()
        self._resume_at: int | None = self._step

    @property
    def follows(self) -> bool:
        return bool(self._jobs) and JOB_HEADER.unpack(self._jobs[-1][1])["sync"] == Sync.FOLLOW

    def accept(self, payload: bytes, step: int) -> None:
        self._jobs.append((step, payload))
        self.registers[Register.FREE] -= len(payload) // 2 + 1
        self.count(Register.ACCEPTED)

    def count(self, register: Register) -> None:
        self.registers[register] = (self.registers[register] + 1) & 0xFFFF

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
        return step if self._playing is None else min(step, self._playing[1])

    def pins(self) -> int:
        high = set()
        if self._playing is not None:
            scripts, first = self._playing
            high = {port for port in range(PORTS) if scripts[port].is_high(self._now - first)}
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
                if not (self._jobs and self._jobs[0][0] <= blackout_at):
                    self._blackout_at, self._step = None, blackout_at
                    self.count(Register.WATCHDOG_TRIPS)
                    yield from self._play(self.blackout[1:].tobytes())
                    continue
            if self._jobs:
                arrival, payload = self._jobs[0]
                self._step = max(self._step, arrival)
                yield from self._play(payload)
                self._jobs.popleft()
                self.registers[Register.FREE] += len(payload) // 2 + 1
                self.count(Register.PLAYED)
            else:
                self._miss_pulses_before(self._now)
                yield None

    def _play(self, payload: bytes) -> _Process:
        header = JOB_HEADER.unpack(payload)
        self._step += _STEPS_BEFORE_SYNC
        if header["sync"] == Sync.LEAD:
            self.sent.append(self._step)
        yield self._step
        self._miss_pulses_before(self._step)
        if header["sync"] == Sync.FOLLOW:
            yield from self._follow()
        first = self._step + LEAD_IN_STEPS - _STEPS_BEFORE_SYNC

        scripts = read_scripts(payload, self._timings)
        self._playing = scripts, first
        self._step = first + max(script.steps for script in scripts) + LEAD_OUT_STEPS
        yield self._step - 1
        faults = self._rig.file.pins
        cut_off = {*faults.stuck_low, *faults.stuck_high, *faults.unadapted}.union(*faults.shorted)
        for port, cable in enumerate(self._rig.cables):
            if cable.strips and port not in cut_off:
                for symbol in scripts[port].symbols(first * STEP_TICKS + port + _OUTPUT_TICKS):
                    cable.feed(symbol)
        self._playing = None
        if header["listen"] != Listen.NONE:
            self._listen(header)
            yield self._step - 1

    def _follow(self) -> _Process:
        give_up = self._step + (0 if self.registers[Register.ALONE] else SYNC_TIMEOUT_STEPS)
        while not self.heard and self._now < give_up:
            yield None
        if self.heard and self.heard[0] <= give_up:
            self._step = self.heard.popleft()
            self.registers[Register.ALONE] = 0
        else:
            self._step = give_up
            self.registers[Register.ALONE] = 1

    def _miss_pulses_before(self, step: int) -> None:
        while self.heard and self.heard[0] < step:
            self.heard.popleft()
            self.registers[Register.ALONE] = 0
            self.count(Register.SYNC_MISSED)

    def _listen(self, header: dict[str, int]) -> None:
        turns = header["listen"] != Listen.FLOAT
        opened = ticks_to_ns(self._step * STEP_TICKS + 1)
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
        if turns:
            for cable in self._rig.cables:
                cable.reclaim((self._step - 2) * STEP_NS + ticks_to_ns(1))
