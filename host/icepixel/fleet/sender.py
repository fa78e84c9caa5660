"""Turns one board's frames into jobs, polls its strips between them, and says what has latched."""

from collections import deque
from collections.abc import Callable, Collection
from typing import NamedTuple

from icepixel_gateware.protocol import PORTS, STEP_NS, Sync

from ..board.session import BoardSession
from ..driver.job import Job, Pace, drift_steps, make_job
from ..driver.levels import joined
from ..driver.script import low
from .messages import Frame, LatchAck
from .presence import can_be_polled
from .strips import BoardStrips

_MS = 1_000_000
#: Strips without an ID cannot say that they have rebooted, so a still picture is sent again this often.
_RESEND_NS = 900 * _MS
#: While frames come this often, polls wait for one of them to follow.
_STILL_AFTER_NS = 200 * _MS
_ROUND_TRIP_NS = _MS


class _InFlight(NamedTuple):
    last_job: Job | None
    epoch: int
    #: For the strips that cannot be asked, and count as latched once the job has been played.
    ack: LatchAck


class Drawn(NamedTuple):
    #: The most steps that other jobs take before the frame.
    steps_before: int = 0


class FrameSender:
    """Only the board's thread calls it, and from within `session.attempt`, which may repeat a call after a reset."""

    def __init__(self, session: BoardSession, strips: BoardStrips, acknowledge: Callable[[LatchAck], None]) -> None:
        self._session, self._strips, self._acknowledge = session, strips, acknowledge
        self.frames = 0
        #: The frame whose pictures the strips have been given; when it was sent, and when they were last sent at all.
        self._number = self._drawn_ns = self._resent_ns = 0
        self._in_flight: deque[_InFlight] = deque()
        #: Whether the engine is waiting for a poll.
        self._owes_poll = False
        #: The jobs since the last frame, which a leader must allow for.
        self._side_jobs: list[Job] = []

    @property
    def owes_acks(self) -> bool:
        return bool(self._in_flight) or self._owes_poll or self._strips.presence.is_unread

    @property
    def owes_repeats(self) -> bool:
        """Whether the board should be told to repeat now. Levels that fill the queue wait for a picture that stays."""
        return self._may_resume and (self._is_still or not self._session.refresh.is_oversized)

    @property
    def transfer_ns(self) -> int:
        size = self._strips.frame_bytes * (2 if self._session.refresh.dithering.dither_bits else 1)
        return _ROUND_TRIP_NS + round(8e9 * size / self._session.queue.link.write_hz)

    @property
    def host_refresh_ms(self) -> float | None:
        """How often we must send a chip its picture again, because the board is not repeating it."""
        if self._session.queue.repeats:
            return None
        return min((port.refresh_ms for port in self._session.ports if port.refresh_ms), default=None)

    def draw(self, frame: Frame) -> Drawn | None:
        """Queue a frame. Returns None if it was made for an older inventory."""
        session, strips = self._session, self._strips
        if frame.assignment.epoch != session.epoch:
            return None
        if frame.assignment is not strips.assignment:
            strips.adopt(frame.assignment)
        if not self._hand_out(frame):
            return Drawn()
        was_in_lockstep = session.refresh.is_in_lockstep
        session.refresh.dithering = Pace(frame.repeats_sync, frame.steps, frame.dither_bits)
        self._number, self._owes_poll = frame.number, self._owes_poll or frame.is_awaited
        polled = self._prepare_poll(is_due=strips.presence.is_overdue or (frame.polls and strips.presence.is_due))

        active, jobs = session.prepare(range(PORTS))
        side_jobs, self._side_jobs = self._side_jobs + jobs, []
        role = Sync.NONE if frame.rendezvous is None else frame.rendezvous.role
        if frame.rendezvous is not None and role == Sync.LEAD:
            # The followers must be waiting when the pulse comes. In lockstep they are, at the end of every repeat.
            followers_steps = frame.rendezvous.meeting.followers_steps
            if followers_steps or not was_in_lockstep:
                queued = [*jobs, *filter(session.queue.holds, side_jobs)]
                jobs.append(_pause_for_followers(followers_steps, queued, frame.steps))
        jobs += session.picture_jobs(active, role, frame.steps)
        session.submit(active, jobs, batch=role == Sync.NONE and not polled)
        if not jobs:
            session.queue.poll()  # frames keep upkeep away, so this feeds the watchdog and shows what has been played

        unasked = [strip.handle for strip in strips.assigned if strip.picture is not None and not can_be_polled(strip)]
        self._in_flight.append(_InFlight(jobs[-1] if jobs else None, session.epoch, LatchAck(frame.number, unasked)))
        self.frames += 1
        session.frames += 1
        self._drawn_ns = self._resent_ns = session.connection.now_ns()
        repeat_steps = 0 if was_in_lockstep else session.queue.repeating_steps()
        return Drawn(steps_before=repeat_steps + sum(job.most_steps for job in side_jobs))

    def follow_up(self) -> None:
        """Poll, if the jobs just queued were prepared for that, and take in what has been played."""
        session, presence = self._session, self._strips.presence
        if presence.is_prepared:
            self._side_jobs += presence.poll(self._number, self._strips.frame_steps * STEP_NS)
            self._owes_poll = False
        while self._in_flight and not session.queue.holds(self._in_flight[0].last_job):
            played = self._in_flight.popleft()
            if played.epoch == session.epoch:  # a reset empties the queue, played or not
                self._acknowledge(played.ack)
        if (answered := presence.collect()) is not None:
            self._acknowledge(answered)

    def upkeep(self) -> None:
        """What must go on while no frames come."""
        session, presence = self._session, self._strips.presence
        if session.queue.poll().played == session.queue.status.accepted:
            self._side_jobs = []
        self.follow_up()
        self._strips.feed()
        if not self._strips.is_assigned:
            return
        repeated = set(session.refresh.numbers() if session.queue.repeats else ())
        numbers = self._ports_to_resend() - repeated
        polled = set(self._prepare_poll(is_due=presence.is_due and self._is_still))
        # Repeats come straight before the poll too, and unlike a frame from here they are in step with other boards.
        if self._is_still and session.refresh.is_in_lockstep and not self._owes_poll:
            polled -= repeated
        numbers |= polled | {number for number, port in enumerate(session.ports) if port.owes_setup}
        if numbers:
            active, jobs = session.prepare(sorted(numbers | repeated))
            jobs += session.picture_jobs(active)
            session.submit(active, jobs)
            self._side_jobs += jobs
        self.follow_up()
        if self.owes_repeats:
            session.resume()

    def flush(self) -> bool:
        """Play everything, and hear the answers. Returns whether nothing is left to do."""
        session = self._session
        self.upkeep()
        session.flush()
        self.follow_up()
        if self._may_resume:
            session.resume()
        owes_setup = any(port.owes_setup for port in session.ports)
        return self._strips.inventory is not None and not (self._owes_poll or owes_setup)

    def _hand_out(self, frame: Frame) -> bool:
        """Give the strips their pictures. Returns whether there is anything to draw."""
        assigned = self._strips.assigned
        if frame.pictures is None:
            darkened = [strip for strip, role in assigned.items() if role.has_removed_leds]
            for strip in darkened:
                strip.picture = bytes(strip.byte_count)
            return bool(darkened)
        for strip, role in assigned.items():
            parts = [frame.pictures[index] for index in role.output_indexes]
            strip.picture = joined(parts or [b""], strip.byte_count)
        self._session.take_pixels()
        return True

    def _ports_to_resend(self) -> set[int]:
        ports, now_ns = self._session.ports, self._session.connection.now_ns()
        refresh_ms = self.host_refresh_ms
        if now_ns - self._resent_ns < (_RESEND_NS if refresh_ms is None else min(_RESEND_NS, refresh_ms * _MS)):
            return set()
        self._resent_ns = now_ns
        unasked = (strip for strip in self._strips.all() if strip.picture is not None and not can_be_polled(strip))
        numbers = {strip.port for strip in unasked if not ports[strip.port].has_sleepers}
        for number in numbers:
            ports[number].doubt_setups()
        return numbers

    def _prepare_poll(self, *, is_due: bool) -> Collection[int]:
        """The ports that the next jobs must draw on, since a poll will follow them."""
        strips, presence = self._strips, self._strips.presence
        self._owes_poll &= self._session.listens
        if strips.assignment is None or not strips.is_polled:
            return ()
        # A setup that went unheard could leave a strip brighter than its budget, so that is never left open.
        strict = any(strip.setup_due and can_be_polled(strip) for strip in strips.all())
        if strict and presence.is_unread:
            self._session.queue.drain()
            self.follow_up()
        if presence.is_unread or not (is_due or strict or self._owes_poll):
            return ()
        return presence.prepare(
            self._session.watched,
            strips.assignment.is_searching,
            routine=is_due,
            strict=strict,
            is_awaited=self._owes_poll,
        )

    @property
    def _may_resume(self) -> bool:
        # Setups go out only where a poll can follow.
        session = self._session
        return session.refresh.is_due and self._strips.is_assigned and not any(p.owes_setup for p in session.ports)

    @property
    def _is_still(self) -> bool:
        return self._session.connection.now_ns() - self._drawn_ns >= _STILL_AFTER_NS


def _pause_for_followers(followers_steps: int, queued: list[Job], frame_steps: int) -> Job:
    """With it, a leader's `queued` jobs take as long as its followers may still be busy."""
    wait_steps = max(0, followers_steps - sum(job.least_steps for job in queued))
    return make_job({0: low(wait_steps + drift_steps(frame_steps + followers_steps))})
