"""Brings the strips of one open board to what is wanted of them."""

from collections import deque
from collections.abc import Collection, Sequence

import numpy as np

from icepixel_gateware.protocol import PORTS, Sync

from ..board import Board
from ..board.board import latch_strips, session_of
from ..board.port import StripState
from ..driver.chips import Chip
from ..driver.job import Job, Pace, drift_steps, frame_jobs, make_job
from ..driver.levels import joined
from ..driver.script import low
from ..gen2.setup import Setup
from ..plan.plan import Wiring
from .messages import Binding, Frame, Receipt, Seen, Stock
from .watch import Watch, is_asked

_MS = 1_000_000
_ALL_PORTS = range(PORTS)
_REFRESH_NS = 900 * _MS
#: While frames come this often, sweeps wait for one of them to follow.
_STILL_AFTER_NS = 200 * _MS
_ROUND_TRIP_NS = _MS
_PARTS = {None: Sync.NONE, "leader": Sync.LEAD, "follower": Sync.FOLLOW}


class Keeper:
    """Only the board's worker calls it, and from within `session.run`, which may repeat a call after a reset."""

    def __init__(self, board: Board, wiring: Wiring, receipts: deque[Receipt]) -> None:
        self.board, self.session, self.wiring = board, session_of(board), wiring
        self.session.restores_pictures = False
        self._queue, self._now_ns = self.session.queue, self.session.connection.now_ns
        self._refresh = self.session.refresh
        self.watch = Watch(self.session, synced=wiring.table.sync is not None)
        self.frames = self.heals = 0
        #: How long a frame takes on the wire, and its bytes on their way to the board.
        self.frame_steps = self._bytes_ns = 0
        self._receipts = receipts
        self._declared: dict[tuple[int, tuple[Chip, int]], StripState] = {}
        self._stock: Stock | None = None
        self._stock_stamp: object = None
        self._scanned_after: int | None = None
        self._counted: dict[StripState, int] = {}
        self._binding: Binding | None = None
        #: The frame whose pictures the strips have been given, and when they were last sent.
        self._number = self._drawn_ns = self._refreshed_ns = 0
        #: Each frame on its way: its last job, the session's `starts`, and the strips that cannot be asked for it.
        self._in_flight: deque[tuple[Job | None, int, Receipt]] = deque()
        #: Whether the power limit is waiting for a sweep.
        self._awaited = False
        #: The jobs since the last frame, which a leader must allow for.
        self._side_jobs: list[Job] = []

    @property
    def stock(self) -> Stock | None:
        """None while it is out of date."""
        return self._stock if self._stock_stamp == self._stamp() and self._is_scanned else None

    @property
    def is_watched(self) -> bool:
        return self.wiring.listens or any(strip.setup is not None for strip in self._strips())

    @property
    def wants_scan(self) -> bool:
        return not self._is_scanned or self.watch.wants_scan

    @property
    def owes_receipts(self) -> bool:
        return bool(self._in_flight) or self._awaited or self.watch.is_out

    @property
    def owes_repeats(self) -> bool:
        """Whether it is time for `resume`. Levels that fill the queue wait for a picture that stays."""
        return self._may_resume and (self._is_still or not self._refresh.is_oversized)

    @property
    def transfer_ns(self) -> int:
        return _ROUND_TRIP_NS + self._bytes_ns * (2 if self._refresh.dithering.dither_bits else 1)

    def rewire(self, wiring: Wiring) -> None:
        if wiring.listens > self.wiring.listens:
            self._scanned_after = None
        self.wiring = wiring
        for number, port in enumerate(self.session.ports):
            port.shared = number in self.wiring.addressed_ports
        self.session.roster.dims_strips = self.wiring.dims_strips
        for key in self._declared.keys() - wiring.plain.items():
            self._release(self._declared[key])
            del self._declared[key]
        for number, strip in sorted(wiring.plain.items() - self._declared.keys(), key=lambda item: item[0]):
            for other in list(self.session.ports[number].strips):
                self._release(other)
            self._declared[number, strip] = self.session.declare(number, *strip)
        self.session.set_watchdog(round(1000 * (self.wiring.table.watchdog_s or 0)))

    def look(self) -> None:
        """Do the scan that is wanted."""
        if not self._is_scanned:
            # In full, since strips may have changed places while the board was away, and kept their IDs.
            self.scan()
        else:
            self.session.scan(self.watch.suspects, partial=True, distrust=self.watch.shuffled)
            self.heals += 1
            self._counted = {strip: count for strip, count in self._counted.items() if not strip.setup_due}
        self.watch.suspects, self.watch.shuffled = set(), set()

    def scan(self) -> None:
        if self.wiring.listens:
            self.session.scan(self._scannable())
        self._scanned_after, self._counted = self.session.starts, {}

    def count_leds(self) -> None:
        counted = self.session.count_leds(self.session.roster.present) if self.wiring.listens else {}
        for strip, count in counted.items():
            if not 0 < count <= strip.leds:  # it has gone, or a chain has been mended and must be read again
                self.watch.suspects.add(strip.port)
                self.watch.shuffled.add(strip.port)
        self._counted = {strip: count for strip, count in counted.items() if 0 < count < strip.leds}

    def take_stock(self) -> None:
        def seen(strip: StripState) -> Seen:
            leds, addressed = self._counted.get(strip, strip.leds), self.session.ports[strip.port].addressed
            return Seen(strip, strip.port, strip.id, strip.fixed_id, strip.current_ma, leds, addressed)

        roster = self.session.roster
        declared = {key: seen(strip) for key, strip in self._declared.items()}
        found = [seen(strip) for strip in roster.present if not strip.declared]
        self._stock, self._stock_stamp = Stock(declared, found, [f.message for f in roster.faults]), self._stamp()

    def distrust_last_frame(self) -> None:
        self._stock_stamp = None

    def draw(self, frame: Frame, part: Sync, followers_steps: int) -> int | None:
        """Queue a frame, unless it is for an older stock. Returns the most steps that other jobs take before it."""
        if frame.binding.stock is not self.stock:
            return None
        if frame.binding is not self._binding:
            self._adopt(frame.binding)
        if frame.pictures is None:
            return 0
        for strip, role in frame.binding.roles.items():
            strip.picture = joined([frame.pictures[place] for place in role.places], strip.byte_count)
        latch_strips(self.board)
        in_lockstep = self._refresh.is_in_lockstep
        repeats_part = _PARTS[self.wiring.table.sync] if frame.lockstep and frame.dither_bits else Sync.NONE
        self._refresh.dithering = Pace(repeats_part, frame.steps, frame.dither_bits)
        self._number, self._awaited = frame.number, self._awaited or frame.awaited
        sweeping = self._prepare_sweep(due=self.watch.is_overdue or (frame.sweep and self.watch.is_due))

        active, jobs = self.session.prepare(_ALL_PORTS)
        side_jobs, self._side_jobs = self._side_jobs + jobs, []
        # The followers must be waiting when the pulse comes. In lockstep they are, at the end of every repeat.
        if part == Sync.LEAD and (followers_steps or not in_lockstep):
            wait_steps = max(0, followers_steps - sum(job.least_steps for job in side_jobs))
            jobs.append(make_job({0: low(wait_steps + drift_steps(frame.steps + followers_steps))}))
        jobs += self.session.picture_jobs(active, part, frame.steps)
        self.session.submit(active, jobs, batch=part == Sync.NONE and not sweeping)
        unasked = [strip for strip in frame.binding.roles if not is_asked(strip)]
        self._in_flight.append((jobs[-1] if jobs else None, self.session.starts, Receipt(frame.number, unasked)))
        self.frames += 1
        self.session.frames += 1
        self._drawn_ns = self._refreshed_ns = self._now_ns()
        return sum(job.most_steps for job in side_jobs) + (0 if in_lockstep else self._queue.repeating_steps())

    def follow_up(self) -> None:
        """Sweep, if the jobs just queued were prepared for that, and take in what has been played."""
        if self.watch.is_prepared:
            self._side_jobs += self.watch.sweep(self._number)
            self._awaited = False
        while self._in_flight and not self._queue.holds(self._in_flight[0][0]):
            _, starts, receipt = self._in_flight.popleft()
            if starts == self.session.starts:  # a new start empties the queue, played or not
                self._receipts.append(receipt)
        if (answered := self.watch.collect()) is not None:
            self._receipts.append(answered)

    def upkeep(self) -> None:
        """What must go on while no frames come."""
        if self._queue.poll().played == self._queue.status.accepted:
            self._side_jobs = []
        self.follow_up()
        if not self._may_draw:
            return
        ports, now, still = self.session.ports, self._now_ns(), self._is_still
        repeated = set(self._refresh.numbers() if self._queue.repeats else ())
        numbers = set()
        if self.frames and now - self._refreshed_ns >= _REFRESH_NS:
            # Strips without an ID cannot say that they have rebooted, so a still picture is sent again.
            self._refreshed_ns = now
            numbers = {s.port for s in self._strips() if not (is_asked(s) or ports[s.port].has_sleepers)}
            for number in numbers:
                ports[number].doubt_setups()
        numbers -= repeated
        # Repeats come straight before the sweep too, and unlike a frame from here they are in step with other boards.
        fresh = repeated if still and self._refresh.is_in_lockstep and not self._awaited else ()
        numbers.update(set(self._prepare_sweep(due=self.watch.is_due and still)).difference(fresh))
        numbers.update(number for number, port in enumerate(ports) if port.owes_setup)
        if numbers:
            active, jobs = self.session.prepare(sorted(numbers | repeated))
            jobs += self.session.picture_jobs(active)
            self.session.submit(active, jobs)
            self._side_jobs += jobs
        self.follow_up()
        if self.owes_repeats:
            self.resume()

    def resume(self) -> None:
        """Have the board repeat its picture again, after whatever has ended that."""
        if self._may_resume:
            self.session.resume()

    def settle(self) -> bool:
        """Play everything, and hear the answers. Returns whether nothing is left to mend."""
        self.upkeep()
        self.session.flush()
        self.follow_up()
        self.resume()
        return not (self.wants_scan or self._awaited or any(port.owes_setup for port in self.session.ports))

    def _release(self, strip: StripState) -> None:
        """It goes dark, since nothing will be drawn on it again."""
        if self.frames:
            strip.picture = bytes(strip.byte_count)
            self.session.draw([strip.port])
        strip.id = None
        self.session.ports[strip.port].strips.remove(strip)

    def _prepare_sweep(self, *, due: bool) -> Collection[int]:
        """The ports that the next jobs must draw on, since a sweep will follow them."""
        # A setup that went unheard could leave a strip brighter than its budget, so that is never left open.
        strict = any(strip.setup_due and is_asked(strip) for strip in self._strips())
        if strict and self.watch.is_out:
            self._queue.drain()
            self.follow_up()
        self._awaited &= self.wiring.listens
        if self._binding is None or self.watch.is_out or not (self.is_watched and (due or strict or self._awaited)):
            return ()
        return self.watch.prepare(self._scannable(), self._binding.searching, routine=due, strict=strict)

    def _adopt(self, binding: Binding) -> None:
        before = self._binding.roles if self._binding else {}
        for strip in before.keys() - binding.roles.keys():
            strip.on_canvas, strip.expected_leds, strip.picture = False, 0, None
        grown = False
        for strip, (_, output, gain_needs_budget) in binding.roles.items():
            expected = 0 if strip.declared else output.table.leds
            grown |= expected > max(strip.leds, strip.expected_leds)
            strip.on_canvas, strip.expected_leds = True, expected
            if output.table.setup or (strip in before and before[strip].output.table.setup):
                setup = Setup.default(strip.leds, output.chip.order).changed(**output.table.setup)
                if strip.setup is None or not np.array_equal(strip.setup.words, setup.words):
                    strip.setup, strip.setup_due, strip.dimmed = setup, True, True
            if strip.dimmed and not gain_needs_budget:
                strip.dimmed, strip.setup_due = False, True
        if grown:
            self.session.update_blackout()
        if binding.searching and not (self._binding and self._binding.searching):
            self.watch.search_thoroughly()
        self._binding = binding
        self._measure(self._strips())

    def _measure(self, strips: Sequence[StripState]) -> None:
        blank = [strip for strip in strips if strip.picture is None]
        for strip in blank:
            strip.picture = bytes(strip.byte_count)
        pictures = {n: segments for n, port in enumerate(self.session.ports) if (segments := port.picture())}
        self.frame_steps = sum(job.least_steps for job in frame_jobs(pictures))
        for strip in blank:
            strip.picture = None
        self._bytes_ns = round(8e9 * sum(strip.byte_count for strip in strips) / self._queue.link.write_hz)

    @property
    def _may_draw(self) -> bool:
        """Whether the strips' pictures are still those of the last frame, and nothing must come first."""
        return self._binding is not None and self._binding.stock is self.stock and not self.wants_scan

    @property
    def _may_resume(self) -> bool:
        # Setups go out only where a sweep can follow.
        return self._refresh.is_due and self._may_draw and not any(port.owes_setup for port in self.session.ports)

    @property
    def _is_still(self) -> bool:
        return self._now_ns() - self._drawn_ns >= _STILL_AFTER_NS

    @property
    def _is_scanned(self) -> bool:
        return self._scanned_after == self.session.starts

    def _stamp(self) -> object:
        session = self.session
        return self._scanned_after, session.upsets, session.roster.changes, [*self._counted.items()], [*self._declared]

    def _strips(self) -> list[StripState]:
        return [strip for port in self.session.ports for strip in port.strips]

    def _scannable(self) -> list[int]:
        """The ports that no plain strip has."""
        ports = self.session.ports if self.wiring.listens else []
        return [number for number, port in enumerate(ports) if not (port.strips and port.strips[0].declared)]
