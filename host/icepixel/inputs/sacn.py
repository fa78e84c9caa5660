"""Streaming ACN, ANSI E1.31."""

import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..plan.listeners import SacnInput
from ..plan.plan import Plan
from .receiver import SOURCE_TIMEOUT_S, Piece, Refused, Reply, Sender, Sink
from .universes import MAX_SLOTS, Numbering, UniverseReceiver

_ID = b"ASC-E1.17\x00\x00\x00"
_ROOT = struct.Struct(">18xI16s2xI")
_DATA = struct.Struct(">44x64sBHBBH2xB5xHB")
_SYNC = struct.Struct(">44xBH")
_ROOT_DATA, _ROOT_EXTENDED = 4, 8
_FRAMING_DATA, _EXTENDED_SYNC, _EXTENDED_DISCOVERY = 2, 1, 2
_SET_PROPERTY = 2
_PREVIEW, _TERMINATED = 0x80, 0x40
_MAX_UNIVERSE, _MAX_PRIORITY = 63999, 200
_SEQUENCE_WINDOW = 20
_DATA_SEQUENCE_AT, _SYNC_SEQUENCE_AT = 111, 44
_MAX_SYNC_ADDRESSES = 16


class Data(NamedTuple):
    cid: bytes
    name: bytes
    priority: int
    sync_address: int
    sequence: int
    options: int
    universe: int
    start_code: int
    slots: bytes


class Sync(NamedTuple):
    cid: bytes
    sequence: int
    address: int


def parse(packet: bytes) -> Data | Sync | None:
    """None for a universe discovery packet. Fields that can have only one value are skipped, as WLED and FPP do."""
    if not packet.startswith(_ID, 4):
        raise Refused("not_this_protocol")
    if len(packet) < _SYNC.size:
        raise Refused("truncated")
    root, cid, framing = _ROOT.unpack_from(packet)
    if (root, framing) == (_ROOT_DATA, _FRAMING_DATA):
        if len(packet) < _DATA.size:
            raise Refused("truncated")
        name, priority, sync_address, sequence, options, universe, dmp, count, start_code = _DATA.unpack_from(packet)
        if dmp != _SET_PROPERTY or not count:
            raise Refused("malformed")
        if not 1 <= universe <= _MAX_UNIVERSE:
            raise Refused("malformed", f"universe {universe}, and sACN has 1 to {_MAX_UNIVERSE}")
        # The count is only a limit, like Art-Net's length.
        if not (slots := packet[_DATA.size : _DATA.size + min(count - 1, MAX_SLOTS)]) and count > 1:
            raise Refused("truncated")
        priority = min(priority, _MAX_PRIORITY)
        return Data(cid, name, priority, sync_address, sequence, options, universe, start_code, slots)
    if (root, framing) == (_ROOT_EXTENDED, _EXTENDED_SYNC):
        sync = Sync(cid, *_SYNC.unpack_from(packet))
        if not 1 <= sync.address <= _MAX_UNIVERSE:
            raise Refused("malformed")
        return sync
    if (root, framing) == (_ROOT_EXTENDED, _EXTENDED_DISCOVERY):
        return None
    raise Refused("unsupported")


def multicast_group(universe: int) -> str:
    return f"239.255.{universe >> 8}.{universe & 0xFF}"


class SacnReceiver(UniverseReceiver):
    name = "sacn"
    settings: SacnInput

    def __init__(self, settings: SacnInput, plan: Plan, sink: Sink) -> None:
        super().__init__(settings, plan, sink)
        #: The sync addresses that data has named lately, with the last sync packet of each and when it came.
        self.sync_addresses: dict[int, tuple[Sync | None, float]] = {}
        self._sync_numberings: dict[int, Numbering] = {}
        self._awaited: set[int] = set()
        self._cid = b""
        self._named = b"", ""

    def receive(self, packet: bytes, sender: Sender, now: float) -> Sequence[Reply]:
        parsed = parse(packet)
        if isinstance(parsed, Data):
            self._data(parsed, sender, now)
        elif parsed is not None and parsed.address in self.sync_addresses:
            self._sync(parsed, now)
        return ()

    def pieces(self, packets: Iterable[bytes]) -> list[Piece] | None:
        parsed = list(map(parse, packets))
        # With one sender and one sync packet at most, nothing depends on what came before the frame.
        senders = {each.cid for each in parsed if each is not None}
        if self._contested or len(senders) > 1 or sum(isinstance(each, Sync) for each in parsed) > 1:
            return None
        pieces = []
        for each in parsed:
            if isinstance(each, Sync):
                pieces.append(Piece(_SYNC.size, 0, 0, [_SYNC_SEQUENCE_AT], _SYNC_SEQUENCE_AT))
            elif each is not None and each.slots and not each.options & _TERMINATED:
                pieces.append(self._piece(_DATA.size, _DATA_SEQUENCE_AT, each.universe, each.slots))
            else:
                return None
        return pieces

    def is_aside(self, packet: bytes) -> bool:
        return len(packet) >= _ROOT.size and _ROOT.unpack_from(packet)[::2] == (_ROOT_EXTENDED, _EXTENDED_DISCOVERY)

    def examine(self, packet: bytes, now: float) -> None:
        if isinstance(data := parse(packet), Data):
            self._unexamined.append((data.universe, data.slots, now))

    def _sync(self, sync: Sync, now: float) -> None:
        last, heard = self.sync_addresses[sync.address]
        last_cid = last.cid if last is not None and now - heard <= SOURCE_TIMEOUT_S else None
        # Any source may send the sync, but once that of the data does, others only share the address.
        if last_cid == self._cid != sync.cid:
            return
        if last_cid != sync.cid:
            self._sync_numberings[sync.address] = Numbering()
        # A latecomer would release half of the next frame.
        self._sync_numberings[sync.address].take(sync.sequence, self._window(_SEQUENCE_WINDOW))
        self.sync_addresses[sync.address] = sync, now
        if sync.address in self._awaited:
            self._awaited.clear()
            self._assembler.finish(now)

    def _data(self, data: Data, sender: Sender, now: float) -> None:
        if data.slots and not data.start_code and not data.options & (_PREVIEW | _TERMINATED):
            self._unexamined.append((data.universe, data.slots, now))
        key = data.cid, sender[0]  # every copy of xLights has the same CID
        source = self._source(data.universe, key, now)
        is_copy = data.slots == source.data and not data.options & _TERMINATED
        source.numbering.take(data.sequence, self._window(_SEQUENCE_WINDOW), same_data=is_copy)
        source.heard = now
        if data.options & _TERMINATED:
            self._forget(data.universe, key, now)
            return
        if data.options & _PREVIEW:
            source.priority, source.data = -1, b""
            raise Refused("preview")
        if data.start_code:
            raise Refused("start_code", f"{data.start_code:#04x} carries no levels")
        source.priority, source.data = data.priority, data.slots
        address = data.sync_address or self.settings.sync_universe
        hold_until = self._hold_until(address, now) if address else None
        self._take(data.universe, source, now, hold_until)
        self._cid = data.cid
        if address and hold_until:
            self._awaited.add(address)
        if (data.name, sender[0]) != self._named:
            self._named = data.name, sender[0]
            name = data.name.partition(b"\0")[0].decode(errors="replace")
            self.source = f"{name} at {sender[0]}" if name else sender[0]

    def _hold_until(self, address: int, now: float) -> float | None:
        """Data waits for sync packets only while they really come: some senders name an address and send none."""
        if address not in self.sync_addresses and address <= _MAX_UNIVERSE:
            if len(self.sync_addresses) >= _MAX_SYNC_ADDRESSES:
                oldest = min(self.sync_addresses, key=lambda old: self.sync_addresses[old][1])
                del self.sync_addresses[oldest]
                self._sync_numberings.pop(oldest, None)
                self._awaited.discard(oldest)
            self.sync_addresses[address] = None, now
        last, heard = self.sync_addresses.get(address, (None, 0))
        return heard + SOURCE_TIMEOUT_S if last is not None and now - heard <= SOURCE_TIMEOUT_S else None
