"""Keeps a board's LEDs in the state that is wanted, across scans, resets and lost connections."""

import logging
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import TypeVar

from icepixel_gateware.protocol import MAX_DATA_BYTES, PORTS, Region, Register, Sync

from ..driver.chips import Chip
from ..driver.job import Job, frame_jobs
from ..driver.queue import EMPTY_JOB, JobQueue, Restarted
from ..errors import BadValue, Error
from ..gen2.feedback import read_feedback
from ..gen2.scan import scan
from ..gen2.survey import Survey
from ..link.connection import Connection
from ..link.packets import Link
from .port import Port, StripState
from .refresh import Refresh
from .roster import Roster

#: The queue, less a job's header and scripts.
MAX_FRAME_BYTES = 130_000
_MAX_RESTARTS = 4

_log = logging.getLogger("icepixel")
T = TypeVar("T")


def check_frame_size(strip_bytes: int, frame_bytes: int) -> None:
    if strip_bytes > MAX_DATA_BYTES:
        raise BadValue(
            f"A strip may have {MAX_DATA_BYTES:,} bytes ({MAX_DATA_BYTES // 3:,} RGB LEDs) at most, and this one has "
            f"{strip_bytes:,}. A whole frame may have {MAX_FRAME_BYTES:,}. Split it over several ports or boards."
        )
    if frame_bytes > MAX_FRAME_BYTES:
        raise BadValue(
            f"A frame of {frame_bytes:,} bytes is too large for the board's queue: the limit is {MAX_FRAME_BYTES:,} "
            f"({MAX_FRAME_BYTES // 3:,} RGB LEDs). Move some strips to another board."
        )


class BoardSession:
    """Everything but `close`, `start_over` and `backlog_ns` must be called from within `run` or `attempt`."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.queue = JobQueue(Link(connection))
        self.ports = [Port() for _ in range(PORTS)]
        self.roster = Roster(self.ports)
        self.refresh = Refresh(self.queue, self.ports)
        self.queue.after_listens = self.refresh.after_listens
        self.closed = False
        self.frames = self.restarts = 0
        #: Goes up with each `outdate_inventory`.
        self.epoch = 0
        #: Whether strips are looked for on every port that has none declared.
        self.listens = False
        #: Such ports, whose strips may have changed places and kept their IDs. They are not restored before a scan.
        self.unscanned: set[int] = set()
        #: Goes up whenever the enumeration registers may have been overwritten.
        self.dialogues = 0
        self._watchdog_ms = 0
        #: The watchdog's trips when its job was last known not to be repeating.
        self._trips_ended = 0
        self._lost = False
        #: Ports whose IDs a scan has begun to change. Nothing is drawn before it has been repeated.
        self._half_scanned: set[int] = set()
        try:
            self.queue.start()
        except BaseException:
            self.queue.stop()
            connection.close()
            raise
        self._watchdog_trips = self.queue.status.watchdog_trips

    @property
    def watched(self) -> list[int]:
        """The ports on which strips are looked for."""
        ports = self.ports if self.listens else []
        return [number for number, port in enumerate(ports) if not (port.strips and port.strips[0].declared)]

    def run(self, action: Callable[[], T]) -> T:
        """As `attempt`, and then have the board repeat what it must."""

        def and_resume() -> T:
            result = action()
            self._follow_watchdog()
            self.resume()
            return result

        return self.attempt(and_resume)

    def attempt(self, action: Callable[[], T]) -> T:
        """Do `action` with the board to ourselves. If the board was reset, restore it and do it again."""
        with self.queue.lock:
            if self.closed:
                raise Error("This board has been closed. Open it again with icepixel.open().")
            for remaining in reversed(range(_MAX_RESTARTS)):
                try:
                    self._recover()
                    result = action()
                    self._follow_watchdog()
                    return result
                except Restarted:
                    self._lost = True
                    if not remaining:
                        raise
            raise AssertionError("unreachable")

    def close(self) -> None:
        """Play what is queued, and leave the LEDs as they are. The board goes on with whatever repeats."""
        with self.queue.lock:
            if self.closed:
                return
            try:
                self.run(self.flush)
                if self._watchdog_ms:
                    self.run(lambda: self.set_watchdog(0))
            finally:
                self.closed = True
                self.queue.stop()
                self.connection.close()

    def start_over(self) -> None:
        """Give up the pictures and the jobs that the board has not got, and assume nothing. This talks to no board."""
        with self.queue.lock:
            self._lost = True
            for strip in self.roster.known:
                strip.picture = None

    def backlog_ns(self) -> int:
        with self.queue.lock:
            return self.queue.backlog_ns()

    def declare(self, number: int, chip: Chip, leds: int) -> StripState:
        port = self.ports[number]
        if port.strips and not port.strips[0].given_up:
            how = "an earlier board.strip()" if port.strips[0].declared else "the strips that scan() found"
            raise BadValue(f"Port {number} is already used by {how}. Use another port.")
        others = (each.strips for each in self.ports if each is not port)
        taken = sum(max((other.chip.frame_bytes(other.leds) for other in strips), default=0) for strips in others)
        check_frame_size(chip.frame_bytes(leds), taken + chip.frame_bytes(leds))
        strip = StripState(number, chip, leds, declared=True)
        port.strips, port.addressed, port.has_ids = [strip], False, False
        port.forget()
        self.unscanned.discard(number)
        return strip

    def take_pixels(self) -> None:
        """Make what a program has drawn the picture of each strip that no installation draws on."""
        for port in self.ports:
            for strip in port.strips:
                if not strip.on_canvas:
                    strip.picture = strip.read_pixels() if strip.read_pixels else bytes(strip.byte_count)

    def feed(self) -> None:
        """Send black to the chips that would start patterns of their own, and have no picture."""
        unfed = [port.strips[0] for port in self.ports if port.refresh_ms and port.strips[0].picture is None]
        for strip in unfed:
            strip.picture = bytes(strip.byte_count)
        if unfed:
            self.draw(strip.port for strip in unfed)

    def prepare(self, numbers: Iterable[int]) -> tuple[list[int], list[Job]]:
        """Of those ports, the ones that may be drawn on, and the jobs that must come first."""
        active, preambles = [], {}
        for number in numbers:
            port = self.ports[number]
            if port.is_settled:
                active.append(number)
            elif port.reachable and self.refresh.can_drive(port) and not port.must_stay_quiet():
                active.append(number)
                if segments := port.preamble():
                    preambles[number] = segments
        return active, frame_jobs(preambles)

    def picture_jobs(self, numbers: Iterable[int], sync: Sync = Sync.NONE, least_steps: int = 0) -> list[Job]:
        return self.refresh.frame(numbers, sync, least_steps)

    def submit(self, numbers: Sequence[int], jobs: Sequence[Job], *, batch: bool = False) -> None:
        """Queue what `prepare` and `picture_jobs` gave for those ports."""
        changing = [self.ports[number] for number in numbers if not self.ports[number].is_settled]
        for port in changing:
            port.sending()
        self.queue.submit(jobs, batch=batch)
        for port in changing:
            port.sent()

    def draw(self, numbers: Iterable[int] = range(PORTS), *, batch: bool = False) -> None:
        active, preamble = self.prepare(numbers)
        self.submit(active, preamble + self.picture_jobs(active), batch=batch)

    def settle(self, numbers: Iterable[int]) -> None:
        """Send the setups that are due and put sleepers back, without drawing where there is no need."""
        active, preamble = self.prepare(numbers)
        needy = (n for n in active if self.ports[n].has_sleepers or self.ports[n].owes_frame)
        self.submit(active, preamble + self.picture_jobs(needy))

    def resume(self) -> None:
        """Have the board repeat what must be repeated, if another job has ended that."""
        if self.refresh.is_due:
            self.settle(self.refresh.numbers())
            self.queue.submit([] if self.queue.repeats else self.refresh.resuming())

    def flush(self) -> None:
        """Return once every LED shows what it was last given."""
        if owing := [number for number, port in enumerate(self.ports) if port.owes_frame]:
            self.draw(owing)
        self.queue.drain()

    def wake(self, numbers: Collection[int]) -> None:
        """Get those ports ready for a dialogue."""
        self.feed()  # since a dialogue ends whatever an earlier program left repeating
        self.dialogues += 1
        for number in numbers:
            self.ports[number].interrupt()
        self.queue.submit(frame_jobs({n: segments for n in numbers if (segments := self.ports[n].waking())}))
        for number in numbers:
            self.ports[number].woken()

    def scan(self, numbers: Collection[int], *, partial: bool = False, distrust: Collection[int] = ()) -> None:
        """Update the roster. The strips that were read then need `draw`, for their setup.

        A `partial` scan reads only the strips that it does not know by dynamic and fixed ID, and
        all those on the ports of `distrust`.
        """
        strips = [strip for number in numbers for strip in self.ports[number].strips]
        setups = {(s.port, s.id): s.setup for s in strips if s.id is not None and s.setup is not None}
        # Under a power limit, a strip that may be another by now must not get that one's gain.
        doubtful = self.unscanned if self.roster.holds_gains else ()
        for strip in strips:
            if (strip.is_gain_held or strip.port in doubtful) and (address := (strip.port, strip.id or 0)) in setups:
                setups[address] = setups[address].changed(gain=0)
        known = {n: {s.id for s in self.ports[n].strips if s.id and s.fixed_id} for n in numbers if n not in distrust}
        self._half_scanned.update(numbers)
        self.wake(numbers)
        if self.roster.update(numbers, scan(self.queue, numbers, setups, known if partial else None), partial=partial):
            self.outdate_inventory()
        self._half_scanned.difference_update(numbers)
        if not partial:
            self.unscanned.difference_update(numbers)
        self.update_blackout()

    def outdate_inventory(self) -> None:
        """After a reset, a reconnection, a new wiring, a scan with news, or a changed count of LEDs."""
        self.epoch += 1

    def survey(self, numbers: Collection[int]) -> Survey:
        """Find out how the strips behave. Their ports then need `scan`, since IDs, setups and pictures have changed."""
        self.wake(numbers)
        return Survey(self.queue, numbers)

    def count_leds(self, strips: Collection[StripState]) -> dict[StripState, int]:
        """How many LEDs of each scanned strip answer now."""
        numbers = {strip.port for strip in strips}
        self.wake(numbers)
        answers = read_feedback(self.queue, [(strip.port, strip.id) for strip in strips if strip.id is not None])
        self.settle(numbers)
        return {strip: 0 if strip.id is None else answers[strip.port, strip.id].count for strip in strips}

    def set_watchdog(self, timeout_ms: int) -> None:
        self._watchdog_ms = timeout_ms
        self.queue.link.write({Register.WATCHDOG_MS: 0})
        self.queue.poll()
        self.update_blackout()

    def update_blackout(self) -> None:
        """Tell the board how to turn the present strips off."""
        if not self._watchdog_ms:
            return
        # Word 0 is where the queue would keep the length.
        words = dict(enumerate(memoryview(self.refresh.blackout().payload).cast("H"), Region.BLACKOUT + 1))
        trips = self.queue.link.write({Register.WATCHDOG_MS: 0}).watchdog_trips
        # The old job must not be playing while it is overwritten. It is not while another repeats.
        if trips != self._trips_ended and not self.queue.repeats_inherited_job:
            self.queue.submit([EMPTY_JOB])
            self.queue.drain()
            self._trips_ended = trips
        self.queue.link.write(words)
        self.queue.link.write({Register.WATCHDOG_MS: self._watchdog_ms})
        self.queue.poll()

    def _recover(self) -> None:
        if not (self._lost or self._half_scanned):
            return
        if self._lost:
            if self.queue.start():
                _log.warning("%s was reset; restoring its LEDs", self.connection.url)
                self.restarts += 1
            self.outdate_inventory()
            self.unscanned = set(self.watched)
            self.dialogues += 1
            self._watchdog_trips = self.queue.status.watchdog_trips
            for port in self.ports:
                port.forget()
            self.update_blackout()
        if self._half_scanned:
            self.scan(set(self._half_scanned))
        self._restore()
        self._lost = False

    def _follow_watchdog(self) -> None:
        if (trips := self.queue.status.watchdog_trips) != self._watchdog_trips:
            _log.warning("%s turned its LEDs off while the host was silent", self.connection.url)
            for port in self.ports:
                port.interrupt()
            self._restore()
            self._watchdog_trips = trips

    def _restore(self) -> None:
        self.draw(number for number in range(PORTS) if number not in self.unscanned)
