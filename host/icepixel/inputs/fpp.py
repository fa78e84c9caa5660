"""FPP MultiSync, as a remote: the player sends only which sequence it is in, and where."""

import math
import socket
import struct
import threading
from collections import deque
from collections.abc import Collection, Sequence
from enum import IntEnum
from importlib import metadata
from ipaddress import IPv4Address
from typing import NamedTuple

from ..plan.listeners import DEFAULT_PORTS, FppInput, parse_address
from ..plan.plan import Plan
from .hints import page_hint
from .receiver import Receiver, Refused, Reply, Sender, Sink
from .sockets import own_address

GROUP = "239.70.80.80"
_HEADER = struct.Struct("<4sBH")
_ID = b"FPPD"
_SYNC, _BLANK, _PING = 1, 3, 4
_SYNC_FIELDS = struct.Struct("<BBIf")
_SEQUENCE = 0
_PING_FIELDS = struct.Struct(">BBBHHB4s64sx40sx40sx120sx14x")
_PING_VERSION, _DISCOVER, _REMOTE_MODE = 3, 1, 8
#: xLights uploads without FPP's whole HTTP API only to an ESPixelStick, from version 4.
HARDWARE, MAJOR_VERSION = 0xC3, 4
VERSION_TEXT = f"icepixel {metadata.version('icepixel')}"
_ANNOUNCE_EVERY_S = 60
_MAX_WAITING_CUES = 64


class Action(IntEnum):
    START = 0
    STOP = 1
    SYNC = 2
    OPEN = 3
    #: A packet of another type, without the other fields.
    BLANK = -1


class Cue(NamedTuple):
    action: Action
    name: str = ""
    frame: int = 0
    seconds: float = 0


class Discover(NamedTuple):
    pass


def parse(packet: bytes) -> Cue | Discover | None:
    """None for what is meant for others: audio, commands, plugins and announcements."""
    if not packet.startswith(_ID):
        raise Refused("not_this_protocol")
    if len(packet) < _HEADER.size:
        raise Refused("truncated")
    _, kind, length = _HEADER.unpack_from(packet)
    body = packet[_HEADER.size : _HEADER.size + length]
    if len(body) < max(length, {_SYNC: _SYNC_FIELDS.size + 1, _PING: 2}.get(kind, 0)):
        raise Refused("truncated")
    if kind == _BLANK:
        return Cue(Action.BLANK)
    if kind == _PING and body[1] == _DISCOVER:
        return Discover()
    if kind != _SYNC or body[1] != _SEQUENCE:
        return None
    action, _, frame, seconds = _SYNC_FIELDS.unpack_from(body)
    name = body[_SYNC_FIELDS.size :].partition(b"\0")[0].decode(errors="replace")
    if action > Action.OPEN or not name or not math.isfinite(seconds):
        raise Refused("malformed")
    return Cue(Action(action), name, frame, seconds)


class FppReceiver(Receiver):
    """It has no pixels of its own. Whoever plays the sequences takes its `cues`, and offers frames in its name."""

    name = "fpp"
    settings: FppInput

    def __init__(self, settings: FppInput, plan: Plan, sink: Sink) -> None:
        super().__init__(settings, plan, sink)
        #: Each with the time when it came.
        self.cues: deque[tuple[Cue, float]] = deque(maxlen=_MAX_WAITING_CUES)
        self.wakeup = threading.Event()
        self._announce_at = 0.0
        self._announced_from: Collection[str] = ()

    @property
    def channel_ranges(self) -> str:
        """What xLights puts into our copy of a sequence, counted from 0. Told nothing, it goes by its own layout."""
        first = self.settings.offset
        return f"{first}-{first + self.plan.channels - 1}" if self.plan.channels and self.settings.has_offset else ""

    def is_chatter(self, packet: bytes) -> bool:
        return packet[:5] == _ID + bytes([_PING]) and packet[8:9] != bytes([_DISCOVER])

    def receive(self, packet: bytes, sender: Sender, now: float) -> Sequence[Reply]:
        parsed = parse(packet)
        if isinstance(parsed, Discover):
            self._permit_answer(now)
            # FPP asks from one port and listens on its own. Simple tools listen where they asked.
            targets = dict.fromkeys([sender, (sender[0], DEFAULT_PORTS["fpp"], *sender[2:])])
            ping = self._ping(own_address(parse_address(self.settings.listen).host, sender[0]))
            return [(ping, target) for target in targets]
        if parsed is not None:
            self._claim(sender, now)
            self.cues.append((parsed, now))
            self.wakeup.set()
        return ()

    def announcements(self, now: float, own_addresses: Collection[str]) -> dict[str, Reply]:
        """What is due to the multicast group, from each of those addresses."""
        if now < self._announce_at and own_addresses == self._announced_from:
            return {}
        self._announce_at, self._announced_from = now + _ANNOUNCE_EVERY_S, own_addresses
        return {own: (self._ping(own_address(own, GROUP)), (GROUP, DEFAULT_PORTS["fpp"])) for own in own_addresses}

    def review(self, now: float) -> None:
        super().review(now)
        is_open = not parse_address(self.settings.listen).is_loopback
        self.hints.set("listen", page_hint(self.plan, "xLights' uploads") if is_open else None, now)

    def apply_plan(self, plan: Plan) -> None:
        super().apply_plan(plan)
        self._announce_at = 0

    def _ping(self, address: IPv4Address) -> bytes:
        texts = socket.gethostname(), VERSION_TEXT, "icepixel", self.channel_ranges
        fields = _PING_FIELDS.pack(
            *(_PING_VERSION, 0, HARDWARE, MAJOR_VERSION, 0, _REMOTE_MODE, address.packed),
            *(text.encode(errors="replace") for text in texts),
        )
        return _HEADER.pack(_ID, _PING, len(fields)) + fields
