"""Takes one job at a time through its phases, and owns the direction of the lines."""

from enum import IntEnum
from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .capture import HEADER
from .follower import Follower
from .job_queue import FETCH, FETCH_LATENCY, HEAD
from .protocol import (
    HOLDOFF_STEPS,
    JOB_HEADER,
    LIMIT_STEPS,
    MAX_REPEATING_WORDS,
    PORTS,
    SYNC_TIMEOUT_STEPS,
    Listen,
    Sync,
)
from .sync_wire import REPEAT_PULSE_TICKS


class Phase(IntEnum):
    HOLDOFF = 0
    IDLE = 1
    LOAD = 2
    SYNC = 3
    START = 4
    RUN = 5
    RELEASE = 6  # outputs off, DIR still high
    OPEN = 7
    LISTEN = 8
    CLOSE = 9
    RECLAIM = 10  # DIR high again, outputs still off
    KEEP = 11  # in place of FINISH and IDLE, for a job that repeats
    PAUSE = 12
    FINISH = 13


#: How the player steers `Ports`, and `Capture` with `stop` besides.
UNIT = wiring.Signature({"enable": Out(1), "start": Out(1), "stop": Out(1), "busy": In(1)})


class Player(wiring.Component):
    """Phases change only between steps, so every delay is a whole number of them.

    While `blackout_due` is high and the queue is empty it plays the blackout job instead, with
    `blackout` high to steer the fetches there.

    A job that repeats counts as played after its first time, and is released once another job or the blackout
    is waiting. It gives way between plays, and also while it pauses or waits for a leader. One that `resumes`
    counts as played from the start, so its first play is a repeat too.
    """

    def __init__(self, *, holdoff: int = HOLDOFF_STEPS, sync_timeout: int = SYNC_TIMEOUT_STEPS) -> None:
        self._holdoff, self._sync_timeout = holdoff, sync_timeout
        self.phase = Signal(Phase)
        #: Steps spent in this phase.
        self.timer = Signal(20)
        super().__init__(
            {
                "turn": Out(range(PORTS)),
                "step": Out(1),  # the last cycle of each step
                "head": In(HEAD),
                "fetch": Out(FETCH),
                "header": Out(HEADER),
                "base": Out(16),
                "ports": Out(UNIT),
                "capture": Out(UNIT),
                "drive": Out(1, init=1),
                "dir": Out(1, init=1),
                "blackout_due": In(1),
                "blackout": Out(1),
                "sync_in": In(1),
                "sync_out": Out(1),
                "sync_missed": Out(1),
                "alone": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        phase, timer, header, turn = self.phase, self.timer, self.header, self.turn

        m.d.sync += [turn.eq(Mux(self.step, 0, turn + 1)), self.step.eq(turn == PORTS - 2)]

        def during(*phases: Phase) -> Any:
            return phase.matches(*phases)

        def go(target: Phase) -> None:
            m.d.sync += [phase.eq(target), timer.eq(0)]

        m.d.comb += [
            self.ports.enable.eq(during(Phase.START, Phase.RUN)),
            self.ports.start.eq(during(Phase.START)),
            self.capture.enable.eq(during(Phase.OPEN, Phase.LISTEN, Phase.CLOSE)),
            self.capture.start.eq(during(Phase.OPEN)),
            self.capture.stop.eq(during(Phase.CLOSE)),
        ]
        again = Signal()  # the job has been counted as played
        repeats = Signal()
        displaced = Signal()
        leaves_room = self.blackout | (self.head.length <= MAX_REPEATING_WORDS)
        m.d.sync += [
            repeats.eq(header.repeats & (header.listen == Listen.NONE) & leaves_room),
            displaced.eq(Mux(self.blackout, self.head.ready, self.head.followed | self.blackout_due)),
        ]

        resuming = during(Phase.LOAD) & repeats & header.resumes & ~again
        counting = during(Phase.KEEP, Phase.FINISH) & (turn == 0) | resuming & self.step
        pulsing = during(Phase.SYNC) & (header.sync == Sync.LEAD) & (~again | (turn < REPEAT_PULSE_TICKS))
        turned = during(Phase.OPEN, Phase.LISTEN, Phase.CLOSE)
        m.d.sync += [
            self.drive.eq(~(turned | during(Phase.RELEASE, Phase.RECLAIM))),
            self.dir.eq(~(turned & (header.listen != Listen.FLOAT))),
            self.sync_out.eq(pulsing),
            self.head.played.eq(counting & ~self.blackout & ~again),
            self.head.release.eq(during(Phase.FINISH) & (turn == 0) & ~self.blackout),
        ]

        # The length and the header are read in the step of LOAD, while the ports are idle.
        origin = Mux(self.blackout, 0, self.head.address)
        m.d.sync += [
            self.base.eq(origin + 1),
            self.fetch.address.eq(origin + turn),
            self.fetch.request.eq(during(Phase.LOAD) & (turn <= JOB_HEADER.words)),
        ]
        targets = [self.head.length, *(header.as_value().word_select(i, 16) for i in range(JOB_HEADER.words))]
        for index, target in enumerate(targets):
            with m.If(during(Phase.LOAD) & (turn == index + 1 + FETCH_LATENCY)):
                m.d.sync += target.eq(self.fetch.data)

        # Compared a cycle early: the timer changes only once a step.
        rested, gave_up, out_of_time = Signal(), Signal(), Signal()
        m.d.sync += [
            rested.eq(timer == self._holdoff - 1),
            gave_up.eq(timer == self._sync_timeout),
            out_of_time.eq(timer // LIMIT_STEPS == header.limit),
        ]

        m.submodules.follower = follower = Follower(timeout=self._sync_timeout)
        m.d.sync += follower.waiting.eq(during(Phase.SYNC) & (header.sync == Sync.FOLLOW))
        m.d.comb += [
            follower.line.eq(self.sync_in),
            follower.step.eq(self.step),
            follower.is_repeat.eq(again),
            follower.timed_out.eq(gave_up),
            self.sync_missed.eq(follower.missed),
            self.alone.eq(follower.alone),
        ]

        with m.If(self.step):
            m.d.sync += timer.eq(timer + 1)
            with m.Switch(phase):
                with m.Case(Phase.HOLDOFF), m.If(rested):
                    go(Phase.IDLE)
                with m.Case(Phase.IDLE), m.If(self.head.ready | self.blackout_due):
                    m.d.sync += self.blackout.eq(~self.head.ready)
                    go(Phase.LOAD)
                with m.Case(Phase.LOAD):
                    m.d.sync += again.eq(again | resuming)
                    with m.If(resuming & displaced):
                        go(Phase.FINISH)
                    with m.Else():
                        go(Phase.SYNC)
                with m.Case(Phase.SYNC):
                    with m.If(~follower.waiting | follower.start):
                        go(Phase.START)
                    with m.Elif(again & displaced):
                        go(Phase.FINISH)
                with m.Case(Phase.START):
                    go(Phase.RUN)
                with m.Case(Phase.RUN), m.If(~self.ports.busy):
                    with m.If(repeats & ~displaced):
                        go(Phase.KEEP)
                    with m.Elif(header.listen == Listen.NONE):
                        go(Phase.FINISH)
                    with m.Else():
                        go(Phase.RELEASE)
                with m.Case(Phase.RELEASE):
                    go(Phase.OPEN)
                with m.Case(Phase.OPEN):
                    go(Phase.LISTEN)
                with m.Case(Phase.LISTEN), m.If(~self.capture.busy | out_of_time):
                    go(Phase.CLOSE)
                with m.Case(Phase.CLOSE):
                    go(Phase.RECLAIM)
                with m.Case(Phase.RECLAIM):
                    go(Phase.FINISH)
                with m.Case(Phase.KEEP):
                    m.d.sync += again.eq(1)
                    go(Phase.PAUSE)
                with m.Case(Phase.PAUSE):
                    with m.If(displaced):
                        go(Phase.FINISH)
                    with m.Elif(out_of_time):
                        go(Phase.LOAD)
                with m.Default():
                    m.d.sync += [self.blackout.eq(0), again.eq(0)]
                    go(Phase.IDLE)
        return m
