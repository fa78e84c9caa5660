"""SPI through the FT2232H's command processor, with any number of transactions in one USB round trip."""

import struct
from contextlib import suppress
from enum import IntFlag

from pyftdi.ftdi import Ftdi

from ..errors import LinkError
from .connection import Connection
from .usb import USB_ERRORS, Claim, Unavailable, explain

MAX_SCK_HZ = 30_000_000
#: The chip holds 4,096 bytes of answers, and stalls beyond that while we are still writing.
MAX_ANSWER_BYTES = 4000
_MAX_TRANSFER_BYTES = 0x10000
#: An empty read takes 2 ms. After a write the chip may have 8 KiB left to shift, which is 66 ms at 1 MHz.
_READ_ATTEMPTS = 48
#: Not every system says so when a handle's device has gone.
_FAILURES_PER_HANDLE = 4
_OPENING_S = 0.3
#: The largest transfer takes a second at the slowest clock.
_USB_TIMEOUT_MS = 2000
#: Whatever has failed is tried again only within this time, so that time-outs do not add up.
RETRYING_NS = 1_000_000_000


class Pin(IntFlag):
    SCK = 0x01
    MOSI = 0x02
    FPGA_CS = 0x08
    FLASH_CS = 0x10
    CDONE = 0x40
    CRESET = 0x80


class Commands:
    """A batch of MPSSE commands. pyftdi's SPI class would spend a round trip on each, and one per clock change."""

    def __init__(self) -> None:
        self.parts: list[bytes] = []
        self.answer_bytes = 0
        #: How long its writes take on the wire.
        self.duration_s = 0.0
        self._sck_hz = MAX_SCK_HZ

    def clock(self, sck_hz: int) -> None:
        self._sck_hz = sck_hz
        self.parts.append(struct.pack("<BBH", Ftdi.DISABLE_CLK_DIV5, Ftdi.SET_TCK_DIVISOR, MAX_SCK_HZ // sck_hz - 1))

    def pins(self, high: int, outputs: int) -> None:
        self.parts.append(bytes((Ftdi.SET_BITS_LOW, high, outputs)))

    def read_pins(self) -> None:
        self.parts.append(bytes((Ftdi.GET_BITS_LOW,)))
        self.answer_bytes += 1

    def write(self, data: bytes) -> None:
        self.duration_s += 8 * len(data) / self._sck_hz
        for start in range(0, len(data), _MAX_TRANSFER_BYTES):
            part = data[start : start + _MAX_TRANSFER_BYTES]
            self.parts += struct.pack("<BH", Ftdi.WRITE_BYTES_NVE_MSB, len(part) - 1), part

    def write_ones(self, bits: int) -> None:
        self.parts.append(bytes((Ftdi.WRITE_BITS_NVE_MSB, bits - 1, 0xFF)))

    def read(self, size: int) -> None:
        # Duplex, because pyftdi's read-only opcode samples on the wrong edge for mode 0.
        self.parts += struct.pack("<BH", Ftdi.RW_BYTES_PVE_NVE_MSB, size - 1), bytes(size)
        self.answer_bytes += size


class Mpsse:
    """Opens the chip when it is needed, and restarts it after anything went wrong.

    The USB handle is kept meanwhile: getting another is slow on macOS, and may fail on Windows.
    """

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._claim: Claim | None = None
        self._ftdi: Ftdi | None = None
        self._in_step = False
        self._failures = 0

    def run(self, commands: Commands) -> bytes:
        """One round trip. Raises `LinkError` if USB fails or the answer is short."""
        assert commands.answer_bytes <= MAX_ANSWER_BYTES
        was_open = self._claim is not None
        self.connection.punctuality.begin(commands.duration_s + _OPENING_S * (not was_open))
        try:
            ftdi = self._ftdi if self._ftdi is not None and self._in_step else self._restart()
            # An error or Ctrl-C from here on may leave the chip in the middle of a command.
            self._in_step = False
            ftdi.write_data(b"".join([*commands.parts, bytes((Ftdi.SEND_IMMEDIATE,))]))
            answer = bytes(ftdi.read_data_bytes(commands.answer_bytes, attempt=_READ_ATTEMPTS))
            if len(answer) != commands.answer_bytes:
                raise OSError(f"it sent {len(answer)} of {commands.answer_bytes} bytes")
        except USB_ERRORS as error:
            problem = explain(error)
            self._failures += 1
            if isinstance(problem, Unavailable) or self._failures >= _FAILURES_PER_HANDLE:
                self.close()
            # An old handle is dead after a replug, though the board may be back.
            raise (LinkError(str(problem)) if was_open else problem) from error
        finally:
            self.connection.punctuality.end()
        self._in_step, self._failures = True, 0
        return answer

    def pull_low(self, pins: int) -> Pin:
        """Hold those pins low and let go of all others. Returns the pins that are high."""
        commands = Commands()
        commands.pins(0, pins)
        commands.read_pins()
        return Pin(self.run(commands)[0])

    def start_afresh(self) -> None:
        """Distrust whatever the chip's buffers hold."""
        self._in_step = False

    def close(self) -> None:
        """Let go of the chip, which turns all its pins into inputs."""
        ftdi, claim = self._ftdi, self._claim
        self._ftdi, self._claim, self._in_step, self._failures = None, None, False, 0
        try:
            # A single failure must not leave the FPGA held in reset.
            deadline = self.connection.now_ns() + RETRYING_NS
            for _ in range(3):
                with suppress(*USB_ERRORS):
                    if ftdi is not None and self.connection.now_ns() < deadline:
                        ftdi.set_bitmode(0, Ftdi.BitMode.RESET)
                    break
        finally:
            if claim is not None:
                claim.release()

    def _restart(self) -> Ftdi:
        self._claim = self._claim or self.connection.claim()
        if (ftdi := self._ftdi) is None:
            ftdi = Ftdi()
            ftdi.timeouts = _USB_TIMEOUT_MS, _USB_TIMEOUT_MS
            ftdi.open_mpsse_from_device(self._claim.device, direction=0, frequency=MAX_SCK_HZ, latency=2)
            # By default pyftdi would cut a frame into a dozen USB calls.
            ftdi.write_data_set_chunksize(1 << 18)
            ftdi.read_data_set_chunksize(8192)
            self._ftdi = ftdi
        else:
            ftdi.set_bitmode(0, Ftdi.BitMode.RESET)
            ftdi.purge_buffers()
            ftdi.set_bitmode(0, Ftdi.BitMode.MPSSE)
        return ftdi
