"""The model as a virtual board's FPGA: its clock, and its side of the link."""

import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from icepixel_gateware.protocol import (
    BLACKOUT_WORDS,
    CRC_BYTES,
    JOB_HEAD_WORDS,
    MAGIC,
    PACKET_HEAD_BYTES,
    STEP_NS,
    TURNAROUND_BYTES,
    Packet,
    Region,
    Register,
    answer_crc,
    crc32,
)

from ..fpga import Fpga
from ..rig_file import RigFile
from .lines import Lines
from .player import Player

_RESET_STEPS = 50
_JOB = Packet.JOB.to_bytes(2, "little")
# Shorter waits add up until they are worth a system call.
_SHORTEST_SLEEP_NS = 300_000


class _Clock:
    def __init__(self, real_time: bool) -> None:
        self._origin = time.monotonic_ns() if real_time else None
        self._skipped = 0

    def now(self) -> int:
        return self._skipped if self._origin is None else time.monotonic_ns() - self._origin

    def pass_until(self, moment: int) -> None:
        if self._origin is None:
            self._skipped = max(self._skipped, moment)
        elif (ahead := moment - self.now()) > _SHORTEST_SLEEP_NS:
            time.sleep(ahead / 1e9)


class ModelFpga(Fpga):
    """With `real_time` off, time passes only while the host waits, and then at once."""

    def __init__(self, file: RigFile, *, real_time: bool = True) -> None:
        self.real_time = real_time
        self._player: Player | None = None
        self._busy_until = 0
        self._packet: bytes | None = None
        self._answer = b""
        self._room = 0
        self._unfinished = self._hurrying = False
        super().__init__(file)

    def _join(self) -> None:
        self._clock: _Clock = self.peers[0]._clock if self.peers else _Clock(self.real_time)
        self._lines = Lines(self.rig)

    def now_ns(self) -> int:
        return max(self._clock.now(), self._busy_until)

    def wait(self, duration_ns: int) -> None:
        self._busy_until = self.now_ns() + duration_ns
        if not self._hurrying:
            self._clock.pass_until(self._busy_until)

    @contextmanager
    def transfer(self) -> Iterator[None]:
        """Every sleep lets another thread in, so there is only one. Boards that share their time cannot run ahead."""
        self._hurrying = self.real_time and len(self.peers) == 1
        try:
            yield
        finally:
            self._hurrying = False
            self._clock.pass_until(self._busy_until)

    def configure(self, running: bool) -> None:
        with self.moment() as now:
            if self._player is not None:
                self._lines.toggle(self._player.resting_high, now)
            first_step = now // STEP_NS + _RESET_STEPS
            self._player = Player(self.rig, self._lines, self.gateware_version, first_step) if running else None
            self._packet, self._unfinished = None, False

    def _catch_up(self) -> int:
        now = self._play_until_now()
        self._lines.settle()
        return now

    def _play_until_now(self) -> int:
        """All that the link needs. The strips may be behind."""
        now = self.now_ns()
        players = [(peer, peer._player) for peer in self.peers]
        if len(players) > 1:
            # A follower must know of its leader's pulse before it decides that none has come.
            players.sort(key=lambda pair: pair[1] is not None and pair[1].follows)
        for peer, player in players:
            peer._lines.follow_rig()
            told_until = now
            if player is not None:
                told_until = player.advance(now // STEP_NS) * STEP_NS
                for _, other in players:
                    if other is not None and other is not player:
                        other.follower.pulses += player.sent
                player.sent.clear()
            peer._lines.advance(told_until)
        return now

    def select(self, selected: bool) -> None:
        self._packet, self._answer = (b"" if selected else None), b""

    def shift(self, data: bytes, sck_hz: float) -> bytes:
        packet, player = self._packet, self._player
        duration_ns = round(8e9 * len(data) / sck_hz)
        if packet is None or player is None:
            self.wait(duration_ns)
            return b"\xff" * len(data)
        before = len(packet)
        packet = self._packet = packet + data
        if before < 2 <= len(packet):
            if self._unfinished:
                player.count(Register.CUT)
            self._unfinished = True
        if before < PACKET_HEAD_BYTES <= len(packet) and packet.startswith(_JOB):
            with self.lock:
                self._play_until_now()
                self._room = player.registers[Register.FREE]
        if len(packet) < PACKET_HEAD_BYTES:
            self.wait(duration_ns)
            return bytes(len(data))
        length = int.from_bytes(packet[4:6], "little")
        size = PACKET_HEAD_BYTES + (2 * length + CRC_BYTES if length else 0)
        until_complete = duration_ns * min(len(data), max(0, size - before)) // max(1, len(data))
        self.wait(until_complete)
        if before < size <= len(packet):
            self._unfinished = False
            with self.lock:
                self._answer = self._obey(player, packet[:size], self._play_until_now() // STEP_NS + 1)
        self.wait(duration_ns - until_complete)
        stream = bytes(size + TURNAROUND_BYTES) + self._answer if self._answer else b""
        return stream[before : before + len(data)].ljust(len(data), b"\0")

    def _obey(self, player: Player, packet: bytes, step: int) -> bytes:
        kind, argument, length = struct.unpack_from("<HHH", packet)
        if not length or crc32(memoryview(packet)[:-CRC_BYTES]).to_bytes(4, "little") != packet[-CRC_BYTES:]:
            player.count(Register.CORRUPT)
            return b""
        payload = packet[PACKET_HEAD_BYTES:-CRC_BYTES]
        value = int.from_bytes(payload[-2:], "little")
        answer = b""
        if kind == Packet.READ:
            answer = _read(player, argument, value)
            answer += answer_crc(packet, answer)
        elif kind == Packet.WRITE:
            _write(player, argument, value)
        elif kind == Packet.JOB and argument != player.registers[Register.ACCEPTED]:
            player.count(Register.OUT_OF_ORDER)
        elif kind == Packet.JOB and JOB_HEAD_WORDS < length < self._room:
            player.accept(payload, step)
        else:
            player.count(Register.REFUSED)
        player.feed_watchdog(step)
        return answer


def _read(player: Player, address: int, count: int) -> bytes:
    player.registers[Register.MAGIC_LOW], player.registers[Register.MAGIC_HIGH] = struct.unpack("<HH", MAGIC)
    player.registers[Register.VERSION] = player.version
    player.registers[Register.ALONE] = int(player.follower.alone)
    player.registers[Register.SYNC_MISSED] = player.follower.missed & 0xFFFF
    player.registers[Register.PINS] = player.pins()
    if address + count <= len(Register):
        return struct.pack("<16H", *player.registers.values())[2 * address : 2 * (address + count)]
    regions = {
        Region.REGISTERS: np.array(list(player.registers.values()), "<u2"),
        Region.RECORDS: player.memories.records,
        Region.CLASSES: player.memories.classes,
    }
    answer = b""
    while (missing := count - len(answer) // 2) > 0:
        offsets = np.arange(address & 0xFFF, min(0x1000, (address & 0xFFF) + missing))
        memory = regions.get(address & 0xF000, np.zeros(1, "<u2"))  # type: ignore[call-overload]
        answer += memory.take(offsets, mode="wrap").tobytes()
        address += len(offsets)
    return answer


def _write(player: Player, address: int, value: int) -> None:
    if address & 0xF000 == Region.BLACKOUT:
        player.blackout[address % BLACKOUT_WORDS] = value
    elif address & 0xF000 == Region.REGISTERS and address % 16 in (Register.SESSION, Register.WATCHDOG_MS):
        player.registers[Register(address % 16)] = value
