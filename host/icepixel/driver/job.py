"""Jobs: a script for each port, and perhaps a listen."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from icepixel_gateware.protocol import (
    JOB_HEAD_WORDS,
    JOB_HEADER,
    LEAD_IN_STEPS,
    LEAD_OUT_STEPS,
    LIMIT_STEPS,
    LISTEN_OUT_STEPS,
    MAX_JOB_WORDS,
    MAX_WAIT_STEPS,
    PORTS,
    QUEUE_WORDS,
    QUIET_STEPS,
    SYNC_TIMEOUT_STEPS,
    Listen,
    Sync,
)

from ..errors import BadValue
from .script import END, Script, low

JOB_OVERHEAD_STEPS = LEAD_IN_STEPS + LEAD_OUT_STEPS
# Two such jobs fit in the queue, so that one can arrive while the other plays.
COMFORTABLE_BYTES = QUEUE_WORDS - 2048
#: A byte of padding, the start of a wait on either side, and an END.
_SEGMENT_BYTES = 7
#: A follower may start this much later than its leader, and must be waiting again before it.
_FOLLOWERS_LAG_STEPS = 3
_LONGEST_PAUSE = 2 ** JOB_HEADER.widths["limit"] - 1


@dataclass(frozen=True)
class Listening:
    kind: Listen
    ports: frozenset[int]
    slot: int
    limit_steps: int
    class_row: int = 0


class Pace(NamedTuple):
    """When a frame is played, and how often."""

    sync: Sync = Sync.NONE
    #: It waits at its start for as long as it takes to last this long.
    least_steps: int = 0
    dither_bits: int = 0
    #: Unless None, it repeats until another job is ready, and starts at least this often if its length allows.
    interval_steps: int | None = None
    #: Whether it only takes up the repeats of a picture that has been shown, and so may be skipped.
    resumes: bool = False


_ONCE = Pace()


class Job(NamedTuple):
    payload: bytes
    #: How long it takes. The two differ where it listens, or waits for a leader.
    least_steps: int
    most_steps: int
    #: How long each repeat takes, or 0 if it plays once.
    repeat_steps: int = 0

    @property
    def queue_words(self) -> int:
        return len(self.payload) // 2 + 1


def make_job(
    scripts: Mapping[int, Script], listening: Listening | None = None, pace: Pace = _ONCE, *, share: bool = True
) -> Job:
    # Idle ports share one END, and ports with the same script may share that.
    parts, size = [END], JOB_HEAD_WORDS + 1
    entries = [JOB_HEAD_WORDS] * PORTS
    placed: dict[bytes, int] = {}
    for port, script in scripts.items():
        if not (share and script.code in placed):
            placed[script.code] = size
            parts += script.code, END
            size += len(script.code) // 2 + 1
        entries[port] = placed[script.code]

    if size > MAX_JOB_WORDS:
        raise BadValue(f"A job of {2 * size:,} bytes does not fit in the board's queue of {2 * MAX_JOB_WORDS:,}.")

    least = most = JOB_OVERHEAD_STEPS + max((script.steps for script in scripts.values()), default=0)
    fields = {"sync": pace.sync, "dither": max(0, pace.dither_bits - 1)}
    if pace.interval_steps is not None:
        pause = min(max(0, pace.interval_steps - least) // LIMIT_STEPS, _LONGEST_PAUSE)
        fields |= {"repeats": 1, "resumes": pace.resumes, "limit": pause}
    if listening is not None:
        limit = -(-listening.limit_steps // LIMIT_STEPS)
        ports = sum(1 << port for port in listening.ports)
        fields |= {"listen": listening.kind, "slot": listening.slot, "class_row": listening.class_row}
        fields |= {"ports": ports, "limit": limit}
        least += QUIET_STEPS + LISTEN_OUT_STEPS
        most += limit * LIMIT_STEPS + LISTEN_OUT_STEPS
    if pace.sync == Sync.FOLLOW:
        most += SYNC_TIMEOUT_STEPS
    header = JOB_HEADER.pack(**fields) + struct.pack(f"<{PORTS}H", *entries)
    # One that resumes counts as played as soon as it has its turn.
    return Job(b"".join([header, *parts]), 0 if pace.resumes else least, most, least * fields.get("repeats", 0))


class Segment(NamedTuple):
    """Something to send, and the quiet that must follow it."""

    script: Script
    rest_steps: int
    #: The data that the script ends with, if that is kept apart because it changes with every frame.
    pixels: bytes = b""

    def with_rest(self) -> Script:
        padded = Script(self.pixels + bytes(len(self.pixels) % 2))
        return self.script + padded + low(self.rest_steps)


PortSegments = Mapping[int, Sequence[Segment]]
#: A frame without its pixels: for each port, its segments' scripts, rests and numbers of pixel bytes.
_Shape = tuple[tuple[int, tuple[tuple[Script, int, int], ...]], ...]


class _Template(NamedTuple):
    job: Job
    #: Which port's and which segment's pixels go between each two `pieces` of the payload.
    gaps: list[tuple[int, int]]
    pieces: list[bytes]

    def filled(self, ports: PortSegments) -> Job:
        parts = [b""] * (2 * len(self.gaps) + 1)
        parts[::2], parts[1::2] = self.pieces, [ports[port][index].pixels for port, index in self.gaps]
        return Job(b"".join(parts), *self.job[1:])


def frame_bytes(ports: PortSegments, least_steps: int = 0) -> int:
    """The most that one job with all of it takes."""
    size = longest = 0
    for segments in ports.values():
        size += sum(len(s.script.code) + len(s.pixels) + _SEGMENT_BYTES for s in segments)
        longest = max(longest, sum(s.script.steps + s.rest_steps for s in segments))
    # A port waits for whatever part of the frame it does not fill.
    waits = max(longest, least_steps) * len(ports) - sum(s.script.steps for each in ports.values() for s in each)
    return 2 * (JOB_HEAD_WORDS + 1 + waits // MAX_WAIT_STEPS) + size


def frame_jobs(ports: PortSegments, pace: Pace = _ONCE) -> list[Job]:
    """Jobs that send each port's segments in order, so that all ports send their last bit together.

    That is one job, unless it would fill more than half the queue and need not repeat.
    """
    if not ports and pace.sync == Sync.NONE:
        return []
    shape = [(port, tuple([(s.script, s.rest_steps, len(s.pixels)) for s in ports[port]])) for port in ports]
    return [template.filled(ports) for template in _templates(tuple(shape), pace)]


@lru_cache(maxsize=256)
def _templates(shape: _Shape, pace: Pace) -> list[_Template]:
    ports = {port: [Segment(script, rest, bytes(size)) for script, rest, size in each] for port, each in shape}
    batches = [
        {port: part for port, each in ports.items() if (part := range(len(each))[-far : -near or None])}
        for near, far in reversed(list(pairwise(_cuts(ports, whole=pace.interval_steps is not None))))
    ]
    lengths = [_lengths(ports, batch) for batch in batches]
    padding = max(0, pace.least_steps - sum(JOB_OVERHEAD_STEPS + longest + rest for longest, rest in lengths))
    templates = []
    for batch, (longest, rest) in zip(batches, lengths, strict=True):
        if pace.sync == Sync.LEAD and pace.interval_steps is not None:
            rest += drift_steps(padding + longest + rest) + _FOLLOWERS_LAG_STEPS
        templates.append(_template(ports, batch, padding + longest, rest, pace))
        padding, pace = 0, pace._replace(sync=Sync.NONE)
    return templates


def drift_steps(steps: int) -> int:
    """How much longer those take on a board whose crystal is 200 ppm slower."""
    return steps // 5000


def _cuts(ports: PortSegments, *, whole: bool) -> list[int]:
    """Counted in segments from the end, so that every port has a part in the last job."""
    rounds = max(map(len, ports.values()), default=1)
    cuts, size = [0], 0
    for back in range(0 if whole else rounds):
        needed = sum(len(each[-1 - back].with_rest().code) for each in ports.values() if back < len(each))
        if size and size + needed > COMFORTABLE_BYTES:
            cuts.append(back)
            size = 0
        size += needed
    return [*cuts, rounds]


def _steps(segments: Sequence[Segment], part: range) -> int:
    """Up to the last bit."""
    return sum(segments[n].script.steps + segments[n].rest_steps for n in part) - segments[part[-1]].rest_steps


def _lengths(ports: PortSegments, batch: Mapping[int, range]) -> tuple[int, int]:
    """The steps up to the last bit, and those of the rest after it."""
    longest = max((_steps(ports[port], part) for port, part in batch.items()), default=0)
    return longest, max((ports[port][part[-1]].rest_steps for port, part in batch.items()), default=0)


def _template(ports: PortSegments, batch: Mapping[int, range], last_bit: int, rest: int, pace: Pace) -> _Template:
    scripts, gaps = {}, []
    for port, part in batch.items():
        script = low(last_bit - _steps(ports[port], part))
        for index in part:
            segment = ports[port][index]
            if segment.pixels:
                gaps.append((port, index, len(script.code) + len(segment.script.code)))
            script += (segment._replace(rest_steps=rest) if index == part[-1] else segment).with_rest()
        scripts[port] = script
    job = make_job(scripts or {0: low(last_bit + rest)}, pace=pace, share=not gaps)
    entries, pieces, at = memoryview(job.payload).cast("H")[JOB_HEADER.words :], [], 0
    for port, index, offset in gaps:
        start = 2 * entries[port] + offset
        pieces.append(job.payload[at:start])
        at = start + len(ports[port][index].pixels)
    return _Template(job._replace(payload=b""), [gap[:2] for gap in gaps], [*pieces, job.payload[at:]])
