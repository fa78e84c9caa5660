"""Art-Net 4: ArtDmx, ArtSync and ArtPoll."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from ..plan.listeners import DEFAULT_PORTS, ArtnetInput, parse_address
from ..plan.plan import Plan
from .receiver import Piece, Refused, Reply, Sender, Sink
from .sockets import own_address
from .universes import MAX_SLOTS, UniverseReceiver

_ID = b"Art-Net\0"
_POLL, _POLL_REPLY, _DMX, _SYNC = 0x2000, 0x2100, 0x5000, 0x5200
_TARGETED = 0x20
_SYNC_TIMEOUT_S = 4
# Some senders share one counter among all universes, so only a slight step back straight away is disorder.
_SEQUENCE_WINDOW, _REORDER_S = 4, 0.01
_MAX_REPLIES = 255
_SEQUENCE_AT, _SYNC_BYTES, _DMX_HEADER_BYTES = 12, 12, 18
_REPLY = struct.Struct("<8sH4sH2sBB2sBB2s18s64s64s2s4s4s4s4s4s7x6x4sBB4s22x")


class Dmx(NamedTuple):
    sequence: int
    universe: int
    slots: bytes


class Poll(NamedTuple):
    universes: range


class Sync(NamedTuple):
    pass


def parse(packet: bytes) -> Dmx | Poll | Sync | None:
    """None for another node's ArtPollReply."""
    if not packet.startswith(_ID):
        raise Refused("not_this_protocol")
    if len(packet) < 12:
        raise Refused("truncated")
    opcode = packet[8] | packet[9] << 8
    if opcode == _POLL_REPLY:
        return None
    # The protocol version is skipped: these three have been the same in all.
    if opcode not in (_DMX, _SYNC, _POLL):
        raise Refused("unsupported", f"opcode {opcode:#06x}")
    if opcode == _SYNC:
        return Sync()
    if opcode == _POLL:
        flags, top, bottom = struct.unpack_from(">BxHH", packet.ljust(18, b"\0"), 12)
        return Poll(range(bottom, top + 1) if flags & _TARGETED else range(0x8000))
    if len(packet) <= 18:
        raise Refused("truncated")
    if not (length := packet[16] << 8 | packet[17]):
        raise Refused("malformed", "its length is 0")
    # The length is only a limit: some senders leave it odd, and Hyperion rounds it up without sending more.
    return Dmx(packet[12], (packet[14] | packet[15] << 8) & 0x7FFF, packet[18 : 18 + min(length, MAX_SLOTS)])


class ArtnetReceiver(UniverseReceiver):
    name = "artnet"
    # The specification lets a sender repeat a still picture every 4 s.
    longest_rest_s = 5

    def __init__(self, settings: ArtnetInput, plan: Plan, sink: Sink) -> None:
        super().__init__(settings, plan, sink)
        self._synced_until = self._data_until = 0.0

    def receive(self, packet: bytes, sender: Sender, now: float) -> Sequence[Reply]:
        parsed = parse(packet)
        if isinstance(parsed, Dmx):
            self._unexamined.append((parsed.universe, parsed.slots, now))
            source = self._source(parsed.universe, sender[0], now)
            may_be_late = parsed.sequence and source.numbering.newest and now - source.heard < _REORDER_S
            source.numbering.take(parsed.sequence, self._window(_SEQUENCE_WINDOW) if may_be_late else 0)
            source.heard, source.data = now, parsed.slots
            self._take(parsed.universe, source, now, self._synced_until if now < self._synced_until else None)
            self.source, self._data_until = sender[0], now + _SYNC_TIMEOUT_S
        elif isinstance(parsed, Sync) and sender[0] == self.source:
            self._synced_until = now + _SYNC_TIMEOUT_S
            self._assembler.finish(now)
        elif isinstance(parsed, Poll) and any(universe in parsed.universes for universe in self.universes):
            self._permit_answer(now, min(_MAX_REPLIES, len(self.universes)))
            # Replies belong on Art-Net's port, but simple tools listen on the one that they sent from.
            targets = dict.fromkeys([sender, (sender[0], DEFAULT_PORTS["artnet"], *sender[2:])])
            return [(reply, target) for reply in self._poll_replies(sender, now) for target in targets]
        return ()

    def pieces(self, packets: Iterable[bytes]) -> list[Piece] | None:
        if self._contested:
            return None
        return [
            self._piece(_DMX_HEADER_BYTES, _SEQUENCE_AT, each.universe, each.slots)
            if isinstance(each, Dmx)
            else Piece(_SYNC_BYTES, 0, 0, [])
            for each in map(parse, packets)
        ]

    def is_aside(self, packet: bytes) -> bool:
        return int.from_bytes(packet[8:10], "little") in (_POLL, _POLL_REPLY)

    def is_chatter(self, packet: bytes) -> bool:
        return int.from_bytes(packet[8:10], "little") == _POLL_REPLY

    def examine(self, packet: bytes, now: float) -> None:
        if isinstance(dmx := parse(packet), Dmx):
            self._unexamined.append((dmx.universe, dmx.slots, now))
            self._data_until = now + _SYNC_TIMEOUT_S

    def _poll_replies(self, sender: Sender, now: float) -> Iterator[bytes]:
        """A reply holds up to four universes, which must differ only in their last four bits."""
        address = own_address(parse_address(self.settings.listen).host, sender[0]).packed
        # xLights reads only the first of each reply, so each gets its own while there are enough.
        per_reply = 1 if len(self.universes) <= _MAX_REPLIES else 4
        pages = groupby((u for u in self.universes if u < 0x8000), lambda universe: universe // per_reply)
        for bind_index, (_, page) in zip(range(1, _MAX_REPLIES + 1), pages, strict=False):
            universes = list(page)
            count = len(universes)
            yield _REPLY.pack(
                *(_ID, _POLL_REPLY, address, DEFAULT_PORTS["artnet"]),
                b"\0\1",  # firmware version
                *(universes[0] >> 8, universes[0] >> 4 & 15),
                b"\0\xff",  # OEM code: unknown
                0,
                0xD0,  # indicators normal, addresses set on the node itself
                b"\xf0\x7f",  # ESTA code for prototypes
                *(b"icepixel", b"icepixel LED pixel controller", b"#0001 [0000] Running"),
                count.to_bytes(2),
                b"\x80" * count,  # each port outputs from the network
                b"",
                (b"\x80" if now < self._data_until else b"\0") * count,
                b"",
                bytes(universe & 15 for universe in universes),
                *(address, bind_index),
                0x08,  # 15-bit port addresses
                b"\xc0" * count,  # no RDM, and continuous output
            )
