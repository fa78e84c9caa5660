"""What the protocols have in common. Receivers know no sockets, and are told the time."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, ClassVar, NamedTuple, Protocol

from ..plan.listeners import Input
from ..plan.plan import Plan
from .assembler import Assembler
from .hints import Hints, Reach, pixel_size_hint

#: An IP address and a port, and for IPv6 two more numbers.
Sender = tuple[Any, ...]
Reply = tuple[bytes, Sender]

# Answers are larger than questions, so a forged sender could be flooded with them.
_MAX_REPLIES_PER_SECOND = 600
_LEAST_COST = 30
SOURCE_TIMEOUT_S = 2.5


class Refused(Exception):
    """A packet that is dropped. `reason` is one of a few fixed words, fit for a metric's label."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(f"{reason}: {detail}" if detail else reason)
        self.reason = reason


class Piece(NamedTuple):
    """One packet's part in a frame."""

    header_bytes: int
    #: Where on the canvas the bytes after the header go, and how many do.
    start: int
    length: int
    #: The places in the header that change from frame to frame, and that of a sequence number which orders packets.
    counters: Sequence[int]
    sequence_at: int | None = None


class Sink(Protocol):
    """Takes the frames. Whoever calls it holds `lock`."""

    lock: threading.RLock

    def tick(self, now: float) -> None: ...
    def offer(self, receiver: "Receiver", canvas: bytearray, now: float) -> None: ...
    def release(self, receiver: "Receiver", now: float) -> None: ...
    def set_colour(self, receiver: "Receiver", changes: dict[str, Any]) -> None: ...


class Receiver(ABC):
    name: ClassVar[str]
    #: How long its last frame stays, if the protocol says so rather than the file.
    timeout_s: float | None = None
    #: How long its senders may rest over a still picture. It holds unless the file sets `timeout_s`.
    longest_rest_s: ClassVar[float] = 0

    def __init__(self, settings: Input, plan: Plan, sink: Sink) -> None:
        self.settings, self.plan, self._sink = settings, plan, sink
        self._assembler = Assembler(plan.channels, self._offer)
        self.hints, self._reach = Hints(self.name), Reach()
        #: Who sent the last data. It may be any text.
        self.source = ""
        #: The packets that it has had, and the frames that they have made.
        self.packets = self.frames = 0
        self._is_catching_up = False
        self._claimed_until = 0.0
        self._answers = self._answers_second = 0

    @abstractmethod
    def receive(self, packet: bytes, sender: Sender, now: float) -> Sequence[Reply]:
        """Take one packet, or raise `Refused`."""

    @property
    def least_timeout_s(self) -> float:
        return 0 if "timeout_s" in self.plan.inputs.model_fields_set else self.longest_rest_s

    def is_chatter(self, packet: bytes) -> bool:
        """Whether it is only another device's announcement, or our own. `allow` drops those without a word."""
        return False

    @property
    def deadline(self) -> float | None:
        """When `tick` is due, if that is sooner than its regular call."""
        return self._assembler.deadline

    def tick(self, now: float) -> None:
        self._assembler.expire(now)

    def apply_plan(self, plan: Plan) -> None:
        self.plan = plan
        self._assembler.resize(plan.channels)
        self.hints, self._reach = Hints(self.name), Reach()

    def review(self, now: float) -> None:
        """Bring the hints up to date. While nothing is sent they stay, for whoever comes to look."""
        reach, inputs = self._reach, self.plan.inputs
        if now < reach.review_at:
            return
        reach.review_at = math.inf
        if reach.is_shifted(self.plan.channels, self._room()):
            self.hints.add("start", self._how_to_shift(reach.first), now)
        elif size := reach.other_pixel_size(self.plan):
            self.hints.add("pixel", pixel_size_hint(size), now)
        if reach.usual_pause_s > max(inputs.timeout_s, self.least_timeout_s) and inputs.when_idle != "hold":
            self.hints.add(
                "pause",
                f"The sender repeats its picture only every {reach.usual_pause_s:.0f} s, and counts as stopped "
                "in between. Raise `timeout_s` in [input].",
                now,
            )
        self.hints.drop_stale(now)

    def drop_broken_frames(self) -> None:
        """Packets have been lost. The frame that has begun lacks its end, and the next to end may lack its start."""
        self._assembler.note_loss()

    # For the fast path in steady.py. Only a receiver that overrides `pieces` takes part in it.

    @property
    def canvas(self) -> bytearray:
        return self._assembler.canvas

    @property
    def is_between_frames(self) -> bool:
        return self._assembler.deadline is None

    def pieces(self, packets: Iterable[bytes]) -> list[Piece] | None:
        """Of a frame that it has just taken. None if another like it might not be taken in the same way."""
        return None

    def is_aside(self, packet: bytes) -> bool:
        """Whether it is a query or the like, which has nothing to do with frames."""
        return False

    def offer_whole_frame(self, packets: int, now: float) -> None:
        """That many packets have been put into `canvas`."""
        self.packets += packets
        self._offer(self.canvas, now)

    def examine(self, packet: bytes, now: float) -> None:  # noqa: B027
        """Look for mismatched settings in one of them."""

    def catch_up(self, packets: Iterable[tuple[bytes, Sender, float]]) -> None:
        """Take in a frame that has been offered already, and whose order has been checked."""
        self._is_catching_up = True
        try:
            for packet in packets:
                with suppress(Refused):
                    self.receive(*packet)
        finally:
            self._is_catching_up = False

    def _offer(self, canvas: bytearray, now: float) -> None:
        if self._is_catching_up:
            return
        self.frames += 1
        self._sink.offer(self, canvas, now)

    def _room(self) -> int:
        """How many channels a sender with the right settings may send."""
        return self.plan.channels

    def _how_to_shift(self, channels: int) -> str:
        offset = self.settings.offset
        return (
            f"The sender starts at its channel {offset + channels + 1}, and the canvas at {offset + 1}. "
            f"If they should match, set `offset` = {offset + channels} in [input.{self.name}]."
        )

    def _claim(self, sender: Sender, now: float) -> None:
        """For protocols without priorities: a sender keeps the input until it has been silent for a while."""
        if sender[0] != self.source and now < self._claimed_until:
            raise Refused("outranked", f"{self.source} is sending")
        self.source, self._claimed_until = sender[0], now + SOURCE_TIMEOUT_S

    def _permit_answer(self, now: float, replies: int = 1) -> None:
        if int(now) != self._answers_second:
            self._answers, self._answers_second = 0, int(now)
        self._answers += max(replies, _LEAST_COST)
        if self._answers > _MAX_REPLIES_PER_SECOND:
            raise Refused("too_many_queries")
