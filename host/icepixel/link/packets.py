"""Packets to the gateware and checked answers from it, at the fastest clock that works."""

import logging
import random
import struct
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from icepixel_gateware.protocol import (
    CRC_BYTES,
    MAGIC,
    TURNAROUND_BYTES,
    VERSION,
    Packet,
    Register,
    answer_crc,
    packet,
)

from ..errors import LinkError, WrongGateware
from .boot import await_boot
from .connection import Connection
from .mpsse import MAX_ANSWER_BYTES, RETRYING_NS, Commands, Mpsse, Pin
from .usb import Unavailable

CLOCKS_HZ = (30_000_000, 15_000_000, 10_000_000, 6_000_000, 3_000_000, 1_000_000)
#: docs/link-protocol.md has the MISO timing budget that this comes from.
MAX_READ_HZ = 10_000_000
_OUTPUTS = int(Pin.SCK | Pin.MOSI | Pin.FPGA_CS)
_IDLE = int(Pin.FPGA_CS)
_ATTEMPTS = 12
_USB_ATTEMPTS = 6
# A failure adds to the trouble and a success takes 1 off. A clock that fails one time in five is given up.
_TROUBLE_PER_FAILURE = 4
_TROUBLE_LIMIT = 24
_FIRST_CALM = 200
_ANSWER_OVERHEAD = TURNAROUND_BYTES + CRC_BYTES
_TEST_PATTERN = random.Random(0).randbytes(2048) + bytes(2)

_log = logging.getLogger("icepixel")


class Status(NamedTuple):
    """The registers, in the order of their addresses."""

    magic_low: int
    magic_high: int
    version: int
    session: int
    accepted: int
    played: int
    free: int
    alone: int
    corrupt: int
    cut: int
    refused: int
    out_of_order: int
    watchdog_ms: int
    watchdog_trips: int
    sync_missed: int
    pins: int

    def damaged_since(self, earlier: "Status") -> int:
        return (self.corrupt + self.cut - earlier.corrupt - earlier.cut) & 0xFFFF


#: An address and a number of words.
Span = tuple[int, int]
_STATUS: Span = 0, len(Register)


class Link:
    """Every packet here is safe to send twice, so anything that fails is simply tried again."""

    def __init__(self, connection: Connection, mpsse: Mpsse | None = None) -> None:
        self.connection = connection
        self.write_hz = CLOCKS_HZ[0]
        #: Transfers that failed or had to be repeated.
        self.errors = 0
        self._mpsse = mpsse or Mpsse(connection)
        self._trouble = 0
        self._calm, self._calm_needed = 0, _FIRST_CALM
        self._nonce = 0
        #: Without a good answer to the last transfer, the FPGA may be booting over our wires.
        self._answered = False

    @property
    def read_hz(self) -> int:
        return min(self.write_hz, MAX_READ_HZ)

    def open(self) -> Status:
        """Check that the right gateware answers, and find the fastest clock that carries no errors."""
        self._identify()
        for self.write_hz in CLOCKS_HZ:
            # Twice, so that one stray error does not halve the speed for good.
            if any(self.count_errors(self.write_hz, packets=2) == 0 for _ in range(2)):
                self._trouble = 0
                return self.exchange()
        raise LinkError("The SPI link has errors even at 1 MHz. Remove whatever is wired to the flash pins.")

    def close(self) -> None:
        self._mpsse.close()

    def exchange(self, packets: Sequence[bytes] = ()) -> Status:
        """Send packets and read the status after them, in one round trip."""
        return _status(self._persist(packets, [_STATUS])[0])

    def read(self, spans: Sequence[Span]) -> list[bytes]:
        """Read from the address map, in as few round trips as the chip's buffer allows."""
        most = (MAX_ANSWER_BYTES - _ANSWER_OVERHEAD) // 2
        answers = [b""] * len(spans)
        pieces = [
            (index, (address + start, min(most, words - start)))
            for index, (address, words) in enumerate(spans)
            for start in range(0, words, most)
        ]
        while pieces:
            batch, size = [], 0
            while pieces and (size := size + 2 * pieces[0][1][1] + _ANSWER_OVERHEAD) <= MAX_ANSWER_BYTES:
                batch.append(pieces.pop(0))
            for (index, _), data in zip(batch, self._persist((), [span for _, span in batch]), strict=True):
                answers[index] += data
        return answers

    def write(self, values: Mapping[int, int]) -> Status:
        """Write words to the address map, until none has been damaged on its way."""
        packets = [packet(Packet.WRITE, address, struct.pack("<H", value)) for address, value in values.items()]
        before = self.exchange()
        for _ in range(_ATTEMPTS):
            after = self.exchange(packets)
            if not after.damaged_since(before):
                return after
            before = after
            self.note(success=False)
        raise self._unreliable()

    def count_errors(self, sck_hz: int, packets: int) -> int:
        """How many of that many 2 KB test packets, which have no effect, arrive damaged at that clock."""
        read_hz = min(sck_hz, MAX_READ_HZ)
        before = self._transfer((), [_STATUS], read_hz, read_hz)
        after = self._transfer([packet(Packet.READ, 0, _TEST_PATTERN)] * packets, [_STATUS], sck_hz, read_hz)
        if before is None or after is None:
            return packets
        return min(packets, _status(after[0]).damaged_since(_status(before[0])))

    def note(self, *, success: bool) -> None:
        """Keep score of a transfer, and slow down if too many fail. After a long calm, try going faster again."""
        self.errors += not success
        self._trouble = max(0, self._trouble - 1) if success else self._trouble + _TROUBLE_PER_FAILURE
        if self._trouble >= _TROUBLE_LIMIT and self.write_hz > CLOCKS_HZ[-1]:
            self.write_hz, self._trouble = CLOCKS_HZ[CLOCKS_HZ.index(self.write_hz) + 1], 0
            _log.warning("%s: too many link errors; slowing to %g MHz", self.connection.url, self.write_hz / 1e6)
        self._calm = self._calm + 1 if success else 0
        if self._calm >= self._calm_needed and self.write_hz < CLOCKS_HZ[0]:
            # Each try waits twice as long, so a link that is really poor is soon left in peace.
            self._calm, self._calm_needed = 0, 2 * self._calm_needed
            self.write_hz = CLOCKS_HZ[CLOCKS_HZ.index(self.write_hz) - 1]

    def _identify(self) -> None:
        # Other gateware may be driving our chip select, so each probe is short.
        for sck_hz in (6_000_000, 6_000_000, 1_000_000, 1_000_000):
            answers = self._transfer((), [(Register.MAGIC_LOW, 3)], sck_hz, sck_hz)
            if answers is not None and answers[0].startswith(MAGIC):
                if (version := int.from_bytes(answers[0][4:], "little")) in range(1, VERSION + 1):
                    return
                self.close()
                raise WrongGateware(
                    f"{self.connection.url} runs icepixel gateware version {version}, and this library knows "
                    f"versions up to {VERSION}. Run `icepixel program` (or `make program`)."
                )
        self.close()
        raise WrongGateware(
            f"{self.connection.url} does not answer: CDONE is high, so it runs other gateware. Run `icepixel program` "
            "(or `make program`). If you have, close jumper J29, which v1.0c boards leave open."
        )

    def _persist(self, packets: Sequence[bytes], spans: Sequence[Span]) -> list[bytes]:
        for attempt in range(_ATTEMPTS):
            answers = self._transfer(packets, spans, self.write_hz, self.read_hz)
            if answers is not None:
                return answers
            self.note(success=False)
            if attempt % 2:
                # A stray byte in the chip's buffer would shift every later answer.
                self._mpsse.start_afresh()
        raise self._unreliable()

    def _unreliable(self) -> LinkError:
        return LinkError(f"{self.connection.url} has stopped answering. Check its power; run `icepixel doctor`.")

    def _transfer(
        self, packets: Sequence[bytes], spans: Sequence[Span], write_hz: int, read_hz: int
    ) -> list[bytes] | None:
        """The answers, or None if one of them was damaged."""
        commands = Commands()
        commands.pins(_IDLE, _OUTPUTS)
        commands.clock(write_hz)
        for data in packets:
            commands.pins(0, _OUTPUTS)
            commands.write(data)
            commands.pins(_IDLE, _OUTPUTS)
        commands.clock(read_hz)
        requests = []
        for address, words in spans:
            self._nonce = (self._nonce + 1) & 0xFFFF
            requests.append(packet(Packet.READ, address, struct.pack("<HH", self._nonce, words)))
            commands.pins(0, _OUTPUTS)
            commands.write(requests[-1])
            commands.read(2 * words + _ANSWER_OVERHEAD)
            commands.pins(_IDLE, _OUTPUTS)
        # The FPGA may be reset at any time, and then needs these wires to boot.
        commands.pins(0, 0)

        received = self._run(commands)
        answers, at = [], 0
        for request, (_, words) in zip(requests, spans, strict=True):
            start = at + TURNAROUND_BYTES
            at = start + 2 * words + CRC_BYTES
            answers.append(received[start : at - CRC_BYTES])
            if received[at - CRC_BYTES : at] != answer_crc(request, answers[-1]):
                self.connection.punctuality.note_answer(is_good=False)
                return None
        self._answered = True
        self.connection.punctuality.note_answer(is_good=True)
        return answers

    def _run(self, commands: Commands) -> bytes:
        def attempt() -> bytes:
            if not self._answered:
                await_boot(self._mpsse)
            self._answered = False
            return self._mpsse.run(commands)

        deadline = self.connection.now_ns() + RETRYING_NS
        for _ in range(_USB_ATTEMPTS - 1):
            try:
                return attempt()
            except (Unavailable, WrongGateware):
                raise
            except LinkError:
                if self.connection.now_ns() > deadline:
                    raise
                self.errors += 1
        return attempt()


def _status(data: bytes) -> Status:
    return Status._make(memoryview(data).cast("H"))
