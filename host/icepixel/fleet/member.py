"""One board of an installation."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from icepixel_boards.cache import Progress
from icepixel_gateware.protocol import PORTS, Sync

from ..board import Board, open
from ..board.port import StripState
from ..board.session import BoardSession
from ..driver.job import Job, make_job
from ..driver.script import low
from ..gen2.setup import Setup
from ..plan.plan import Output
from ..plan.schema import BoardTable
from .watch import Watch

_ROLES = {None: Sync.NONE, "leader": Sync.LEAD, "follower": Sync.FOLLOW}
_IDLE_DEVICE_NS = 10_000_000
_REFRESH_NS = 900_000_000
_ROUND_TRIP_NS = 1_000_000

T = TypeVar("T")


class Order(NamedTuple):
    """One frame, for all boards."""

    pictures: Sequence[bytes]
    #: Boards pad their frames to this length, so that none runs ahead.
    frame_steps: int
    sweep: bool
    searching: bool
    synced: bool
    #: For the leader: how long its followers may still be busy with other things.
    followers_steps: int = 0


class Member:
    """The methods that use the link run in the member's own thread, through `start`."""

    def __init__(self, table: BoardTable, outputs: Sequence[Output]) -> None:
        self.name, self.table, self.role = table.name, table, _ROLES[table.sync]
        self._plain = [output for output in outputs if output.table.fixed_id is None]
        ports = [output.table.port for output in outputs]
        self._shared_ports = {port for port in ports if ports.count(port) > 1}
        self.listens = len(self._plain) < len(outputs)
        self.board: Board | None = None
        self.watch: Watch | None = None
        #: The strips without a fixed ID, by port.
        self.declared: dict[int, StripState] = {}
        #: Each strip that has a place on the canvas, with the index of its output.
        self.bound: dict[StripState, tuple[int, Output]] = {}
        #: How many LEDs answered the last health check.
        self.answering: dict[StripState, int] = {}
        #: Why the board cannot be used, if it cannot.
        self.problem: str | None = None
        #: Work that the show does not wait for.
        self.repair: Future[Any] | None = None
        self.stale = False
        self.frames = self.skipped = self.heals = 0
        self.frame_steps = self.transfer_ns = 0
        self._idle_steps = self._refresh_ns = 0
        self._blackout_due = False
        self._thread = ThreadPoolExecutor(1, f"icepixel-{table.name}")

    @property
    def session(self) -> BoardSession:
        assert self.board is not None
        return self.board._session

    @property
    def is_ready(self) -> bool:
        return self.board is not None and self.problem is None and self.repair is None

    @property
    def is_watched(self) -> bool:
        return self.listens or any(strip.setup is not None for strip in self.declared.values())

    @property
    def scannable(self) -> list[int]:
        """The ports that no plain strip has."""
        ports = self.session.ports
        return [n for n in range(PORTS) if self.listens and not any(strip.declared for strip in ports[n].strips)]

    def start(self, work: Callable[..., T], *arguments: Any) -> "Future[T]":
        return self._thread.submit(work, *arguments)

    def connect(self, progress: Progress = lambda step: None) -> None:
        """Open the board, or find it again. It may be called until it succeeds."""
        if self.board is None:
            self.board = open(self.table.url, progress=progress)
            self.watch = Watch(self.session, synced=self.role != Sync.NONE)
        for number in self._shared_ports:
            self.session.ports[number].shared = True
        for output in self._plain:
            if (port := output.table.port) not in self.declared:
                self.declared[port] = self.board.strip(port, output.chip, output.table.leds)._state
        self.poll()
        # In full, since strips may have changed places while the board was away, and kept their IDs.
        self.scan()
        self.board.set_watchdog(self.table.watchdog_s)

    def scan(self) -> None:
        if self.listens:
            self.session.run(lambda: self.session.scan(self.scannable))
        self.answering = {}

    def heal(self) -> None:
        assert self.watch is not None
        suspects, shuffled = self.watch.suspects, self.watch.shuffled
        self.session.run(lambda: self.session.scan(suspects, partial=True, distrust=shuffled))
        self.watch.suspects, self.watch.shuffled = set(), set()
        self.heals += 1

    def check_health(self) -> None:
        assert self.watch is not None
        self.answering = self.session.run(lambda: self.session.count_leds(self.session.roster.present))
        for strip, count in self.answering.items():
            if count > strip.leds:  # a chain has been mended, and must be read again
                strip.id = None
                self.watch.suspects.add(strip.port)

    def adopt(self, bound: dict[StripState, tuple[int, Output]]) -> None:
        """Take a new binding: give the strips their setups, and work out how long a frame takes."""
        with self.session.queue.lock:
            for strip in self.bound.keys() - bound.keys():
                strip.on_canvas, strip.expected_leds = False, 0
            self.bound = bound
            for strip, (_, output) in bound.items():
                self._blackout_due |= output.table.leds > max(strip.leds, strip.expected_leds)
                strip.on_canvas, strip.expected_leds = True, output.table.leds
                if output.table.setup:
                    setup = Setup.default(strip.leds, output.chip.order).changed(**output.table.setup)
                    if strip.setup is None or not np.array_equal(strip.setup.words, setup.words):
                        strip.setup, strip.setup_due = setup, True
            strips = [strip for port in self.session.ports for strip in port.strips]
            blank = [strip for strip in strips if strip.picture is None]
            for strip in blank:
                strip.picture = bytes(strip.byte_count)
            self.frame_steps = sum(job.least_steps for job in self.session.picture_jobs(range(PORTS)))
            for strip in blank:
                strip.picture = None
            wire_ns = 8e9 * sum(strip.byte_count for strip in strips) / self.session.queue.link.write_hz
            self.transfer_ns = _ROUND_TRIP_NS + round(wire_ns)

    def draw(self, order: Order) -> int:
        """Queue a frame. Returns the most steps that the board may spend on other things before it."""
        steps = self.session.run(lambda: self._draw(order))
        self.frames += 1
        self.stale = False
        self.session.run(self._collect)
        return steps

    def idle(self, sweep: bool, searching: bool) -> None:
        """What must go on while no frames come."""

        def upkeep() -> None:
            session = self.session
            if session.queue.poll().played == session.queue.status.accepted:
                self._idle_steps = 0
            self._collect()
            jobs = self._sweep(searching) if sweep else []
            awake = [n for n in range(PORTS) if not session.ports[n].has_sleepers]
            unasked = []
            if self.frames and session.connection.now_ns() >= self._refresh_ns:
                # Strips without an ID cannot say that they have rebooted, so a still picture is sent again.
                self._refresh_ns = session.connection.now_ns() + _REFRESH_NS
                unasked = [n for n in awake if not all(strip.id for strip in session.ports[n].strips)]
                for number in unasked:
                    session.ports[number].doubt_setups()
            active, preamble = session.prepare(awake)
            jobs += preamble + session.picture_jobs(unasked)
            session.submit(active, jobs)
            self._idle_steps += _most_steps(jobs)
            if not session.connection.real_time:
                session.queue.drain()
                if self.is_watched:
                    session.connection.sleep(_IDLE_DEVICE_NS)

        self.session.run(upkeep)

    def poll(self) -> None:
        self.session.run(self.session.queue.poll)

    def flush(self) -> None:
        assert self.board is not None
        self.board.flush()

    def backlog_ns(self) -> int:
        with self.session.queue.lock:
            return self.session.queue.backlog_ns()

    def close(self) -> None:
        self._thread.shutdown()
        if self.board is not None:
            self.board.close()

    def _draw(self, order: Order) -> int:
        assert self.board is not None
        session = self.session
        for strip in self.board.strips:
            if (state := strip._state) in self.bound:
                state.picture = order.pictures[self.bound[state][0]][: state.byte_count].ljust(state.byte_count, b"\0")
            else:
                strip._latch()
        jobs = self._sweep(order.searching) if order.sweep else []
        active, preamble = session.prepare(range(PORTS))
        jobs += preamble
        side_steps, self._idle_steps = self._idle_steps + _most_steps(jobs), 0

        role = self.role if order.synced else Sync.NONE
        if role == Sync.LEAD:
            # The followers must be waiting when the pulse comes, even with crystals that are 200 ppm slower.
            drift_steps = (order.frame_steps + order.followers_steps) // 5000
            wait_steps = max(0, order.followers_steps - sum(job.least_steps for job in jobs))
            jobs.append(make_job({0: low(wait_steps + drift_steps)}))
        session.submit(active, jobs + session.picture_jobs(active, role, order.frame_steps), batch=role == Sync.NONE)
        session.frames += 1
        self._refresh_ns = session.connection.now_ns() + _REFRESH_NS
        if self._blackout_due:
            session.update_blackout()
            self._blackout_due = False
        return side_steps

    def _sweep(self, searching: bool) -> list[Job]:
        return self.watch.begin(self.scannable, searching) if self.watch is not None and self.is_watched else []

    def _collect(self) -> None:
        if self.watch is not None:
            self.watch.collect()


def _most_steps(jobs: Sequence[Job]) -> int:
    return sum(job.most_steps for job in jobs)
