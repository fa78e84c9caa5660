"""DDP, the Distributed Display Protocol."""

import json
import math
import struct
from collections.abc import Iterable, Sequence
from importlib import metadata
from typing import Any, NamedTuple

from ..plan.listeners import Input
from ..plan.plan import Plan
from .hints import pixel_size_hint
from .receiver import SOURCE_TIMEOUT_S, Piece, Receiver, Refused, Reply, Sender, Sink

_HEADER = struct.Struct(">BBBBIH")
_VERSION_MASK, _VERSION_1 = 0xC0, 0x40
_TIMECODE, _STORAGE, _REPLY, _QUERY, _PUSH = 0x10, 0x08, 0x04, 0x02, 0x01
_UNSET, _DISPLAY, _CONFIG, _STATUS, _ALL = 0, 1, 250, 251, 255
_RGBW = 3
_TIMECODE_BYTES = 4
#: How long a frame waits for the push of a sender that has been pushing.
_PUSH_PATIENCE_S = 0.2
_REPEAT_S = 0.005
#: More would not fit in one packet.
_MAX_LISTED_PORTS = 24


class Packet(NamedTuple):
    flags: int
    sequence: int
    kind: int
    id: int
    offset: int
    data: bytes

    @property
    def is_rgbw(self) -> bool:
        """What the type byte says. Senders disagree on all its other values."""
        return self.kind >> 3 & 7 == _RGBW


def parse(packet: bytes) -> Packet:
    if len(packet) < _HEADER.size:
        raise Refused("truncated")
    flags, sequence, kind, device, offset, length = _HEADER.unpack_from(packet)
    # There has been only one version, so leaving it out means that one.
    if flags & _VERSION_MASK > _VERSION_1:
        raise Refused("not_this_protocol")
    start = _HEADER.size + (_TIMECODE_BYTES if flags & _TIMECODE else 0)
    # In a query, the length is how much to read.
    length = 0 if flags & _QUERY else length
    if len(packet) < start + length:
        raise Refused("truncated")
    return Packet(flags, sequence, kind, device, offset, packet[start : start + length])


class DdpReceiver(Receiver):
    """Sequence numbers do not order packets here: senders count per packet, per frame or not at all."""

    name = "ddp"
    #: Where the file has its settings.
    table = "ddp"

    def __init__(self, settings: Input, plan: Plan, sink: Sink) -> None:
        super().__init__(settings, plan, sink)
        #: Whether the last frame was ended by a push, and whether this one has had a packet without.
        self._pushes = self._has_unpushed = False
        self._last_packet, self._last_time = b"", 0.0
        #: How many of the sender's channels come before the canvas, and when it last sent its channel 0.
        self._offset, self._zero_at = settings.offset, -math.inf
        self._version = metadata.version("icepixel")

    def receive(self, packet: bytes, sender: Sender, now: float) -> Sequence[Reply]:
        flags, sequence, _, device, offset, data = parsed = parse(packet)
        if flags & _REPLY:
            return ()
        if flags & _QUERY:
            self._permit_answer(now)
            answer = self._answer(device)
            return [(_HEADER.pack(_VERSION_1 | _REPLY | _PUSH, sequence, 0, device, 0, len(answer)) + answer, sender)]
        if device not in (_UNSET, _DISPLAY, _ALL) or flags & _STORAGE:
            raise Refused("unsupported", f"ID {device} with flags {flags:#04x}. Pixels go to ID 1")

        if data:
            self._judge_numbering(offset, offset + len(data), now)
        assembler, (start, data) = self._assembler, self._place(parsed, now)
        inside = bool(data) and assembler.overlaps(start, len(data))
        # The protocol lets a sender repeat a numbered packet, in case one is lost.
        repeated = sequence & 15 and now - self._last_time < _REPEAT_S and packet == self._last_packet
        self._last_packet, self._last_time = packet, now
        if repeated or (not data and sender[0] != self.source):
            return ()
        if inside:
            self._claim(sender, now)
            if assembler.write(start, data, now):
                self._pushes = self._has_unpushed = False
        if sender[0] == self.source:
            self._follow_push(bool(flags & _PUSH), bool(data), inside, now)
        if data and not inside:
            first = self._offset
            raise Refused(
                "out_of_range",
                f"channels from {offset} on, and the canvas is {first} to {first + self.plan.channels - 1}. "
                f"If they are meant for it, set `offset` in [input.{self.table}]",
            )
        return ()

    def tick(self, now: float) -> None:
        if self._assembler.expire(now):
            self._pushes = self._has_unpushed = False

    def pieces(self, packets: Iterable[bytes]) -> list[Piece] | None:
        pieces = []
        for parsed in map(parse, packets):
            header_bytes = _HEADER.size + (_TIMECODE_BYTES if parsed.flags & _TIMECODE else 0)
            counters = (1, *range(_HEADER.size, header_bytes))
            pieces.append(Piece(header_bytes, parsed.offset - self._offset, len(parsed.data), counters))
        return pieces

    def is_aside(self, packet: bytes) -> bool:
        return bool(packet and packet[0] & (_REPLY | _QUERY))

    def examine(self, packet: bytes, now: float) -> None:
        self._place(parse(packet), now)

    def _judge_numbering(self, start: int, stop: int, now: float) -> None:
        """Without an `offset`, a sender may count from the canvas's start, or keep the show's channel numbers."""
        kept = 0 if self.settings.has_offset else (self.plan.start_channel or 1) - 1
        if not kept:
            self._offset = self.settings.offset
        elif start == 0:
            self._offset, self._zero_at = 0, now
        elif (start == kept or stop > self.plan.channels) and now - self._zero_at > SOURCE_TIMEOUT_S:
            self._offset = kept

    def _place(self, packet: Packet, now: float) -> tuple[int, bytes]:
        """Where the data goes in the frame. It is plain bytes, whatever its type."""
        start = packet.offset - self._offset
        if packet.data:
            self._reach.note(start, start + len(packet.data), now)
            if packet.is_rgbw and not start and all(area.columns != 4 for area in self.plan.areas):
                self.hints.add("pixel", pixel_size_hint(4), now)
        return start, packet.data

    def _follow_push(self, push: bool, has_data: bool, inside: bool, now: float) -> None:
        assembler = self._assembler
        if not push:
            self._has_unpushed = True
            if inside and self._pushes:
                assembler.deadline = now + _PUSH_PATIENCE_S
            elif inside and assembler.is_complete:
                self._finish(now, pushed=False)
        # Some senders push every packet, so a push alone does not end a frame that has had only pushes.
        elif not has_data or self._has_unpushed or assembler.is_at_the_end:
            self._finish(now, pushed=True)

    def _finish(self, now: float, *, pushed: bool) -> None:
        self._pushes, self._has_unpushed = pushed, False
        self._assembler.finish(now)

    def _answer(self, device: int) -> bytes:
        document: dict[str, Any]
        if device == _STATUS:
            document = {"status": {"man": "icepixel", "mod": "icepixel", "ver": self._version, "push": True}}
        elif device == _CONFIG:
            # xLights counts three channels for each light, so `l` is in threes even for RGBW strips.
            spans = [(area.start, area.stop) for area in self.plan.areas]
            ports = [
                {"port": number, "ts": 0, "l": -(-stop // 3) + -start // 3, "ss": start + self.settings.offset}
                for number, (start, stop) in enumerate(
                    spans if len(spans) <= _MAX_LISTED_PORTS else [(0, spans[-1][1])]
                )
            ]
            document = {"config": {"ports": ports}}
        else:
            return b""  # the protocol's way to say that an ID cannot be read
        return json.dumps(document, separators=(",", ":")).encode()
