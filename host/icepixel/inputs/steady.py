"""The fast path: a stream whose frames differ only in their data is taken a frame at a time, as one array.

The receiver sees none of those packets, so it falls behind. Before it gets any other, it catches up on the last two
frames, which leaves it as it would have been after all of them. So both paths give the same frames and counters.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..plan.plan import Plan
from .assembler import PATIENCE_S, SHORT_PATIENCE_S, is_trickle
from .datagrams import Batch
from .receiver import Receiver, Sender
from .template import Template

#: Smaller frames cost less packet by packet.
_FEWEST_PACKETS, _MOST_PACKETS = 8, 20_000
#: Well within every protocol's time-outs, so that none of them can run out unseen.
_LONGEST_PERIOD_S = 1.0
#: Every so many frames, some packets are still looked at for mismatched settings. Each has its turn within this time,
#: which is sooner than a hint is forgotten.
_SAMPLED_EVERY, _ROUND_S = 4, 4

#: Each with its sender and its time.
Packets = list[tuple[bytes, Sender, float]]
#: The plain path. It takes a packet, its sender and its time, and returns whether it was accepted.
Dispatch = Callable[[bytes, Sender, float], bool]


class _Frame(NamedTuple):
    """A row for each packet, and when it came."""

    rows: NDArray[np.uint8]
    times: NDArray[np.float64]


class _Steady:
    """All that is known of the stream while it is steady."""

    def __init__(self, template: Template, before: Batch, last: Batch, began: float) -> None:
        self.template = template
        #: The frame that is coming in, and the two before it. `taken` of those have passed the receiver by.
        self.frames = deque(_Frame(np.zeros_like(last.rows), np.zeros(template.count)) for _ in range(3))
        self.filled = self.taken = self.long_gaps = 0
        self.numbers = template.sequence_numbers(last.rows)
        self.steps: NDArray[np.uint8] | None = self.numbers - template.sequence_numbers(before.rows)
        #: When the last whole frame began, and when the last packet came.
        self.began = self.heard = began
        #: How many packets have been looked at in turn, and when the last was.
        self.examined, self.examined_at = 0, began
        #: After a loss, how many more packets may be skipped in search of a frame's first.
        self.may_skip = 0

    def packets(self, frame: _Frame, count: int) -> Packets:
        batch = Batch(frame.rows, self.template.sizes)
        return [(*batch.packet(row), float(frame.times[row])) for row in range(count)]


class SteadyStream:
    """Stands in front of one receiver. Whoever calls it holds the sink's lock."""

    def __init__(self, receiver: Receiver, dispatch: Dispatch) -> None:
        self._receiver, self._dispatch = receiver, dispatch
        self._steady: _Steady | None = None
        #: While it is not steady: the packets of the last frame, and from `_frame_start` on those of the next.
        #: None once something has gone wrong with that one.
        self._recent: Packets | None = None
        self._frame_start = 0
        self._frames_seen = receiver.frames

    @property
    def packets_to_come(self) -> int:
        """Of a frame that has begun."""
        steady = self._steady
        return steady.template.count - steady.filled if steady and steady.filled else 0

    @property
    def deadline(self) -> float | None:
        """When `tick` is due."""
        steady = self._steady
        return steady.heard + PATIENCE_S if steady and steady.filled else None

    def take(self, batch: Batch, now: float) -> None:
        index, count = 0, len(batch.sizes)
        if (steady := self._steady) and count:
            steady.long_gaps = steady.long_gaps + (now - steady.heard > SHORT_PATIENCE_S) if steady.filled else 0
            if now - steady.began > _LONGEST_PERIOD_S or is_trickle(steady.long_gaps, steady.filled - 1):
                self.leave()
        while index < count:
            if self._steady is not None and (following := self._take_run(self._steady, batch, index, now)) > index:
                index = following
                continue
            packet, sender = batch.packet(index)
            index += 1
            if self._receiver.is_aside(packet):
                self._dispatch(packet, sender, now)
            else:
                self.leave()
                self._take_one(packet, sender, now)

    def tick(self, now: float) -> None:
        """Nothing has come until `now`. The plain path knows what to do with a frame that stays unfinished."""
        if (deadline := self.deadline) is not None and now >= deadline:
            self.leave()

    def note_loss(self) -> None:
        """Packets have gone missing, so the frames on either side of the gap are not whole."""
        if (steady := self._steady) is None:
            self._receiver.drop_broken_frames()
            self._recent = None
        else:
            steady.filled, steady.may_skip, steady.steps = 0, 2 * steady.template.count, None

    def leave(self) -> None:
        """Go on by the plain path, from the start of the frame that is coming in."""
        steady, self._steady = self._steady, None
        if steady is None:
            return
        coming, *whole = steady.frames
        for frame in reversed(whole[: steady.taken]):
            self._receiver.catch_up(steady.packets(frame, steady.template.count))
        if steady.may_skip:
            self._receiver.drop_broken_frames()
        self._recent = None
        for packet in steady.packets(coming, steady.filled):
            self._dispatch(*packet)

    def apply_plan(self, plan: Plan) -> None:
        self.leave()
        self._recent = None
        self._receiver.apply_plan(plan)

    def _take_run(self, steady: _Steady, batch: Batch, index: int, now: float) -> int:
        """Take the packets from `index` on that go on as the template does. Returns the index of the next."""
        template, frame = steady.template, steady.frames[0]
        if steady.may_skip:
            start = min(template.first_start(batch, index), index + steady.may_skip - 1)
            if start > index:
                steady.may_skip -= start - index
                return start
        count = template.matching(batch, index, steady.filled)
        if not count:
            return index
        rows = slice(steady.filled, steady.filled + count)
        frame.rows[rows], frame.times[rows] = batch.rows[index : index + count, : template.width], now
        steady.filled, steady.heard, steady.may_skip = rows.stop, now, 0
        if steady.filled == template.count:
            self._finish(steady, now)
        return index + count

    def _finish(self, steady: _Steady, now: float) -> None:
        template, frame = steady.template, steady.frames[0]
        numbers = template.sequence_numbers(frame.rows)
        steps = numbers - steady.numbers
        if steady.steps is not None and not template.is_in_order(steps, steady.steps):
            self.leave()
            return
        steady.frames.rotate()
        steady.numbers, steady.steps, steady.began = numbers, steps, float(frame.times[0])
        steady.filled, steady.long_gaps, steady.taken = 0, 0, steady.taken + 1
        template.paint(frame.rows, self._receiver.canvas)
        self._receiver.offer_whole_frame(template.count, now)

        if not steady.taken % _SAMPLED_EVERY:
            self._examine_some(steady, Batch(frame.rows, template.sizes), now)

    def _examine_some(self, steady: _Steady, frame: Batch, now: float) -> None:
        template, first = steady.template, steady.examined
        share = min(1, (now - steady.examined_at) / _ROUND_S)
        steady.examined += max(_FEWEST_PACKETS, math.ceil(share * template.count))
        steady.examined_at = now
        for row in (*template.outermost_rows, *range(first, steady.examined)):
            self._receiver.examine(frame.packet(row % template.count)[0], now)

    def _take_one(self, packet: bytes, sender: Sender, now: float) -> None:
        """By the plain path. Two frames in a row that are alike, and that it takes without ado, make a template."""
        receiver, frames_before = self._receiver, self._receiver.frames
        if frames_before != self._frames_seen:  # one has timed out, rather than ended with a packet
            self._recent = None
        if self._recent is None and receiver.is_between_frames:
            self._recent, self._frame_start = [], 0
        is_accepted = self._dispatch(packet, sender, now)
        has_ended, self._frames_seen = receiver.frames != frames_before, receiver.frames
        ends_cleanly = receiver.frames == frames_before + 1 and receiver.is_between_frames
        if self._recent is None:
            return
        self._recent.append((packet, sender, now))
        if not is_accepted or (has_ended and not ends_cleanly) or len(self._recent) > 2 * _MOST_PACKETS:
            self._recent = None
        elif has_ended:
            before, last = self._recent[: self._frame_start], self._recent[self._frame_start :]
            self._recent, self._frame_start = last, len(last)
            if len(before) == len(last) >= _FEWEST_PACKETS and now - before[0][2] <= _LONGEST_PERIOD_S:
                self._steady = self._recognise(before, last)

    def _recognise(self, before: Packets, last: Packets) -> _Steady | None:
        pieces = self._receiver.pieces(packet for packet, _, _ in last)
        if pieces is None or not Template.suits(pieces):
            return None
        frame = Batch.of([(packet, sender) for packet, sender, _ in last])
        template = Template(frame, pieces, len(self._receiver.canvas))
        earlier = Batch.of([(packet, sender) for packet, sender, _ in before], template.width)
        if template.matching(earlier, 0, 0) < template.count:
            return None
        return _Steady(template, earlier, frame, began=last[0][2])
