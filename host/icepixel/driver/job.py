"""Jobs: a script for each port, and perhaps a listen."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from icepixel_gateware.protocol import (
    JOB_HEAD_WORDS,
    JOB_HEADER,
    LEAD_IN_STEPS,
    LEAD_OUT_STEPS,
    LIMIT_STEPS,
    LISTEN_OUT_STEPS,
    MAX_JOB_WORDS,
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
_COMFORTABLE_BYTES = QUEUE_WORDS - 2048


@dataclass(frozen=True)
class Listening:
    kind: Listen
    ports: frozenset[int]
    slot: int
    limit_steps: int
    class_row: int = 0


class Job(NamedTuple):
    payload: bytes
    #: How long it takes. The two differ where it listens, or waits for a leader.
    least_steps: int
    most_steps: int

    @property
    def queue_words(self) -> int:
        return len(self.payload) // 2 + 1


def make_job(scripts: Mapping[int, Script], listening: Listening | None = None, sync: Sync = Sync.NONE) -> Job:
    # Idle ports share one END, and ports with the same script share that.
    parts, size = [END], JOB_HEAD_WORDS + 1
    entries = [JOB_HEAD_WORDS] * PORTS
    placed: dict[bytes, int] = {}
    for port, script in scripts.items():
        if script.code not in placed:
            placed[script.code] = size
            parts += script.code, END
            size += len(script.code) // 2 + 1
        entries[port] = placed[script.code]

    if size > MAX_JOB_WORDS:
        raise BadValue(f"A job of {2 * size:,} bytes does not fit in the board's queue of {2 * MAX_JOB_WORDS:,}.")

    least = most = JOB_OVERHEAD_STEPS + max((script.steps for script in scripts.values()), default=0)
    fields = {}
    if listening is not None:
        limit = -(-listening.limit_steps // LIMIT_STEPS)
        ports = sum(1 << port for port in listening.ports)
        fields = {"listen": listening.kind, "slot": listening.slot, "class_row": listening.class_row}
        fields |= {"ports": ports, "limit": limit}
        least += QUIET_STEPS + LISTEN_OUT_STEPS
        most += limit * LIMIT_STEPS + LISTEN_OUT_STEPS
    if sync == Sync.FOLLOW:
        most += SYNC_TIMEOUT_STEPS
    header = JOB_HEADER.pack(sync=sync, **fields) + struct.pack(f"<{PORTS}H", *entries)
    return Job(b"".join([header, *parts]), least, most)


class Segment(NamedTuple):
    """Something to send, and the quiet that must follow it."""

    script: Script
    rest_steps: int

    def with_rest(self) -> Script:
        return self.script + low(self.rest_steps)


def _join(segments: Sequence[Segment]) -> Segment:
    *earlier, last = segments
    if not earlier:
        return last
    parts = [*(segment.with_rest() for segment in earlier), last.script]
    script = Script(b"".join(part.code for part in parts), sum(part.steps for part in parts))
    return Segment(script, last.rest_steps)


def frame_jobs(ports: Mapping[int, Sequence[Segment]], sync: Sync = Sync.NONE, least_steps: int = 0) -> list[Job]:
    """Jobs that send each port's segments in order, so that all ports send their last bit together.

    That is one job unless it would fill more than half the queue. The first job waits at its start
    for as long as it takes to make them all last `least_steps`.
    """
    if not ports and sync == Sync.NONE:
        return []
    rounds = max(map(len, ports.values()), default=0)
    # Counted from the end, so that every port has a part in the last job.
    cuts, size = [0], 0
    for back in range(rounds):
        needed = sum(len(segments[-1 - back].script.code) + 2 for segments in ports.values() if back < len(segments))
        if size and size + needed > _COMFORTABLE_BYTES:
            cuts.append(back)
            size = 0
        size += needed
    batches = []
    for near, far in reversed(list(zip(cuts, [*cuts[1:], rounds], strict=True))):
        parts = {
            port: segments[max(0, len(segments) - far) : max(0, len(segments) - near)]
            for port, segments in ports.items()
        }
        joined = {port: _join(segments) for port, segments in parts.items() if segments}
        longest = max((segment.script.steps for segment in joined.values()), default=0)
        rest = max((segment.rest_steps for segment in joined.values()), default=0)
        batches.append((joined, longest, rest))

    padding = max(0, least_steps - sum(JOB_OVERHEAD_STEPS + longest + rest for _, longest, rest in batches))
    jobs = []
    for joined, longest, rest in batches:
        scripts = {
            port: low(padding + longest - segment.script.steps) + segment.script + low(rest)
            for port, segment in joined.items()
        }
        jobs.append(make_job(scripts or {0: low(padding)}, sync=sync))
        padding, sync = 0, Sync.NONE
    return jobs
