"""The host's side of the job queue: flow control, batching and resending."""

import math
import secrets
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from icepixel_gateware.protocol import QUEUE_WORDS, STEP_NS, Packet, Register, packet

from ..errors import LinkError
from ..link.packets import Link, Span, Status
from .job import Job, drift_steps, make_job

_MS = 1_000_000
#: Jobs that come in quick succession are held back until they amount to this much wire time.
_BATCH_NS = 4 * _MS
_LINGER_NS = 2 * _MS
_SHORTEST_SLEEP_NS = _MS // 4
_PATIENCE_NS = 1000 * _MS
#: The longest that the jobs of an earlier program can take: the whole queue at the slowest bit rate.
_LONGEST_BACKLOG_NS = 10_000 * _MS
_MAX_REJECTIONS = 40
#: Rather than ask when a job has ended, we wait until it must have, if that is at most this much later.
_WORTH_A_POLL_NS = 4 * _MS
#: Takes no time to speak of, and ends the repeats of whatever came before it.
EMPTY_JOB = make_job({})


class Restarted(LinkError):
    """The gateware has been reset, and has forgotten its jobs."""


class _Entry(NamedTuple):
    sequence: int
    job: Job


def _most_ns(job: Job) -> int:
    return (job.most_steps + drift_steps(job.most_steps) + 1) * STEP_NS


class JobQueue:
    """Keeps every job until the board has played it, and derives all else from the board's status.

    So an exception anywhere, Ctrl-C included, leaves it fit for the next call. Callers hold `lock`.
    A job that repeats has been played after its first time, but keeps its room until the next one starts.
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self.lock = threading.RLock()
        self._clock = link.connection
        self._entries: deque[_Entry] = deque()
        self._session: int | None = None
        #: The oldest job should end about then, and cannot end later than then.
        self._head_ends_ns, self._head_over_ns = 0, math.inf
        self._head_since_ns = 0
        self._last_transfer_ns = 0
        self._rejections = 0
        #: The last job that was submitted, and the length of a repeat of the last one that was played.
        self._last_job, self._repeat_ns = EMPTY_JOB, 0
        #: For ports that a dialogue leaves out: the jobs to follow every listen, and those to come now and then.
        self.after_listens: Callable[[], tuple[list[Job], list[Job]]] = lambda: ([], [])
        self._timer: threading.Timer | None = None
        self.status = Status._make([0] * len(Register))

    def start(self) -> bool:
        """Take over the board, once it has played whatever it was given before. Returns whether it had been reset."""
        self._session = None
        self._entries.clear()
        self._last_job = EMPTY_JOB
        was_reset = not self.link.open().session
        session = 1 + secrets.randbelow(0xFFFF)
        self.status = self.link.write({Register.WATCHDOG_MS: 0, Register.SESSION: session})
        deadline = self._clock.now_ns() + _LONGEST_BACKLOG_NS
        while self.status.played != self.status.accepted:
            if self._clock.now_ns() > deadline:
                raise self._stuck()
            self._clock.sleep(5 * _MS)
            self.status = self.link.exchange()
        self._session = session
        return was_reset

    def stop(self) -> None:
        self._session = None
        if self._timer is not None:
            self._timer.cancel()
        self.link.close()

    def submit(self, jobs: Iterable[Job], *, batch: bool = False) -> None:
        """Queue jobs, and return once the board has accepted them all.

        With `batch`, short jobs may be held back for 2 ms, to share a round trip with those that follow.
        """
        self._check_session()
        if self._unsent_ns() >= _BATCH_NS:
            self.send()  # they are left from a failed call, and must not pile up
        if not self._entries:
            self._head_since_ns = self._clock.now_ns()
        first = self._entries[-1].sequence + 1 if self._entries else self.status.accepted
        hurried = self._clock.now_ns() - self._last_transfer_ns < _LINGER_NS and not self._held_words()
        self._entries += [_Entry(sequence & 0xFFFF, job) for sequence, job in enumerate(self._spaced(jobs), first)]
        if self._entries:
            self._last_job = self._entries[-1].job
        if batch and hurried and self._unsent_ns() < _BATCH_NS:
            self._send_later()
        else:
            self.send()

    def send(self) -> None:
        """Return once the board has accepted everything."""
        self._check_session()
        while unsent := self._unsent():
            fitting, room = [], self.status.free
            if room < unsent[0].job.queue_words:
                room += self._outwait_head(unsent[0].job.queue_words - room)
            for entry in unsent:
                room -= entry.job.queue_words
                if room < 0:
                    break
                fitting.append(entry)
            if fitting:
                self._transfer(fitting)
            else:
                self._wait_until_played(self._making_room(unsent[0].job.queue_words))

    def drain(self) -> None:
        """Return once every job has been played."""
        self.send()
        while self._entries:
            self._wait_until_played(len(self._entries))

    def read(self, spans: Sequence[Span]) -> list[bytes]:
        """Read the results of jobs, and make sure that no reset has wiped them."""
        *answers, session = self.link.read([*spans, (Register.SESSION, 1)])
        self._check_session(int.from_bytes(session, "little"))
        return answers

    def poll(self) -> Status:
        self.send()
        self._transfer([])
        return self.status

    @property
    def repeats(self) -> bool:
        """Whether the last job that was submitted repeats, as far as is known. The watchdog may have ended that."""
        return self._last_job.repeat_steps > 0 and (bool(self._entries) or self.status.free < QUEUE_WORDS)

    @property
    def repeats_inherited_job(self) -> bool:
        """Whether the board is still repeating what it had before `start`. The watchdog's job does not count."""
        return self._last_job is EMPTY_JOB and not self._entries and self.status.free < QUEUE_WORDS

    def repeating_steps(self) -> int:
        """The longest that a repeat which had begun at the last transfer can hold up the jobs behind it."""
        return self._repeat_ns // STEP_NS if self._held_words() else 0

    def holds(self, job: Job | None) -> bool:
        """Whether that job had yet to finish at the last transfer."""
        return any(entry.job is job for entry in self._entries)

    def backlog_ns(self) -> int:
        """About how long the board will stay busy."""
        return max(0, self._end_of(len(self._entries)) - self._clock.now_ns()) if self._entries else 0

    def _check_session(self, found: int | None = None) -> None:
        if found not in (None, self._session):
            self._session = None
        if self._session is None:
            raise Restarted(f"{self._clock.url} was reset, and its jobs are lost. Repeat the call.")

    def _held_words(self) -> int:
        """The room of a job that has been played and goes on repeating. It may be an earlier program's."""
        accepted = islice(self._entries, (self.status.accepted - self.status.played) & 0xFFFF)
        return QUEUE_WORDS - self.status.free - sum(entry.job.queue_words for entry in accepted)

    def _spaced(self, jobs: Iterable[Job]) -> Iterator[Job]:
        """With an empty job in front of any that would otherwise wait for ever for a repeating one's room."""
        last = self._entries[-1].job if self._entries else None
        held = self._held_words() if last is None else last.queue_words * (last.repeat_steps > 0)
        for job in jobs:
            if held + job.queue_words > QUEUE_WORDS:
                yield EMPTY_JOB
            yield job
            held = job.queue_words * (job.repeat_steps > 0)

    def _unsent(self) -> list[_Entry]:
        count = (self._entries[-1].sequence + 1 - self.status.accepted) & 0xFFFF if self._entries else 0
        return [self._entries[index] for index in range(-count, 0)]

    def _unsent_ns(self) -> int:
        return sum(entry.job.least_steps for entry in self._unsent()) * STEP_NS

    def _outwait_head(self, words: int) -> int:
        """If the oldest job has that much room, and another keeps the wire busy, wait for it. Returns its words."""
        if (self.status.accepted - self.status.played) & 0xFFFF < 2 or self._entries[0].job.queue_words < words:
            return 0
        now, patience = self._clock.now_ns(), min(_WORTH_A_POLL_NS, self._entries[1].job.least_steps * STEP_NS // 4)
        if self._head_over_ns > min(max(now, self._head_ends_ns + patience), now + self._longest_sleep_ns):
            return 0
        if self._head_over_ns > now:
            self._clock.sleep(round(self._head_over_ns - now))
        return self._entries[0].job.queue_words

    @property
    def _longest_sleep_ns(self) -> float:
        """A watchdog must hear from us even while long jobs play."""
        return self.status.watchdog_ms * _MS // 2 or math.inf

    def _making_room(self, words: int) -> int:
        """How many jobs must be played before that many words are free."""
        words -= self.status.free + self._held_words()
        for count, entry in enumerate(self._entries):
            if words <= 0:
                return count
            words -= entry.job.queue_words
        return len(self._entries)

    def _end_of(self, count: int) -> int:
        if not count:  # nothing says how far a repeat has got
            return self._last_transfer_ns + self._repeat_ns // 3
        steps = sum(self._entries[index].job.least_steps for index in range(1, count))
        # A little early, so that polling corrects the drift between two crystals instead of adding it up.
        return self._head_ends_ns + steps * (STEP_NS - 1)

    def _wait_until_played(self, count: int) -> None:
        remaining = self._end_of(count) - self._clock.now_ns()
        if remaining > 0 or self._clock.now_ns() - self._last_transfer_ns < _SHORTEST_SLEEP_NS:
            self._clock.sleep(max(round(min(remaining, self._longest_sleep_ns)), _SHORTEST_SLEEP_NS))
        self._transfer([])

    def _transfer(self, entries: list[_Entry]) -> None:
        before = self.status
        began = self._clock.now_ns()
        status = self.link.exchange([packet(Packet.JOB, sequence, job.payload) for sequence, job in entries])
        now = self._last_transfer_ns = self._clock.now_ns()
        self._check_session(status.session)
        self.status = status

        played = []
        while self._entries and 0 < (status.played - self._entries[0].sequence) & 0xFFFF < 0x8000:
            played.append(self._entries.popleft().job)
            self._repeat_ns = played[-1].repeat_steps * STEP_NS
        if self._entries:
            self._time_head(before, played, began, now)
        if entries:
            self._score(taken=(status.accepted - before.accepted) & 0xFFFF, sent=len(entries))

    def _time_head(self, before: Status, played: list[Job], began: int, now: int) -> None:
        """Work out when the oldest job ends, from a transfer that found those before it `played`."""
        head, queued = self._entries[0].job, (before.accepted - before.played) & 0xFFFF
        since = [*played, head][1:]
        if played or not queued:
            self._head_since_ns = now
        ends = self._head_ends_ns + sum(job.least_steps for job in since) * (STEP_NS - 1)
        self._head_ends_ns = now + head.least_steps * STEP_NS
        if queued:
            self._head_ends_ns = min(max(ends, began), self._head_ends_ns)

        # Jobs that were queued together play without a gap. A repeat or a blackout may be in the way of others.
        over = self._head_over_ns + sum(map(_most_ns, since)) if len(played) < queued else math.inf
        has_begun = not self._held_words() and self.status.watchdog_trips == before.watchdog_trips
        has_begun &= self.status.accepted != self.status.played
        self._head_over_ns = min(over, now + _most_ns(head)) if has_begun else math.inf

        if began > self._head_since_ns + head.most_steps * STEP_NS + self._repeat_ns + _PATIENCE_NS:
            self._session = None
            raise self._stuck()

    def _score(self, taken: int, sent: int) -> None:
        self.link.note(success=taken >= sent)
        self._rejections = 0 if taken else self._rejections + 1
        if self._rejections >= _MAX_REJECTIONS:
            self._session, self._rejections = None, 0
            raise LinkError(f"{self._clock.url} rejects every packet. Run `icepixel doctor` to test the link.")

    def _stuck(self) -> LinkError:
        return LinkError(f"{self._clock.url} does not finish its jobs. Plug the board in again.")

    def _send_later(self) -> None:
        # Where time stands still between calls, the next call is always soon enough.
        if self._clock.real_time and self._timer is None:
            self._timer = threading.Timer(_LINGER_NS / 1e9, self._send_held_back)
            try:
                self._timer.start()
            except RuntimeError:  # Python 3.12 starts no thread once the main one has ended
                self._timer = None
                self.send()

    def _send_held_back(self) -> None:
        # The caller's next call meets the same error, and can report it.
        with self.lock, suppress(LinkError):
            self._timer = None
            self.send()
