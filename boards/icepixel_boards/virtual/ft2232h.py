"""Channel A of the FT2232H: its MPSSE command processor, and what USB costs."""

import errno
from contextlib import AbstractContextManager
from typing import Protocol

from usb.core import USBError, USBTimeoutError

#: Charged for each control transfer, and for each write together with the read that collects its answer.
ROUND_TRIP_NS = 1_000_000
FIFO_BYTES = 4096
_PACKET_BYTES = 512
_MODEM_STATUS = b"\x32\x60"

_RESET, _SET_BITMODE = 0x00, 0x0B
_MPSSE_MODE = 0x02
_WRITE_BYTES, _WRITE_BITS, _DUPLEX_BYTES = 0x11, 0x13, 0x31
_SET_LOW, _GET_LOW, _SET_DIVISOR, _DIVIDE_OFF, _DIVIDE_ON = 0x80, 0x81, 0x86, 0x8A, 0x8B
#: Opcodes and their argument bytes. 0x82, 0x85, 0x87, 0x8D and 0x97 change nothing that is wired here.
_ARGUMENTS = {_WRITE_BYTES: 2, _WRITE_BITS: 2, _DUPLEX_BYTES: 2, _SET_LOW: 2, _SET_DIVISOR: 2, 0x82: 2}
_ARGUMENTS |= dict.fromkeys((_GET_LOW, _DIVIDE_OFF, _DIVIDE_ON, 0x85, 0x87, 0x8D, 0x97), 0)


class Wiring(Protocol):
    """What ADBUS is connected to."""

    def transfer(self) -> AbstractContextManager[None]: ...
    def wait(self, duration_ns: int) -> None: ...
    def set_pins(self, levels: int, outputs: int) -> None: ...
    def get_pins(self) -> int: ...
    def shift(self, data: bytes, sck_hz: float) -> bytes: ...


class Ft2232h:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self.plugged = True
        self.round_trips = 0
        #: FTDI gives no figure. Short is the strict choice, since it is also the gap around chip select.
        self.pin_command_ns = 50
        self._mpsse = False
        self._base_hz, self._divisor = 6e6, 0
        self._unparsed = b""
        #: The opcode and the remaining bytes of a transfer, which may span USB writes.
        self._transfer = 0, 0
        self._answer = bytearray()
        self._read_paid = False

    def control(self, request: int, value: int) -> None:
        self._spend(ROUND_TRIP_NS)
        if request == _RESET and value != 1:
            self._answer.clear()
        elif request == _SET_BITMODE:
            self._mpsse = value >> 8 == _MPSSE_MODE
            self._base_hz, self._unparsed, self._transfer = 6e6, b"", (0, 0)
            self._wiring.set_pins(0, value & 0xFF if self._mpsse else 0)

    def write(self, data: bytes) -> None:
        with self._wiring.transfer():
            self._spend(ROUND_TRIP_NS // 2)
            if self._mpsse:
                self._execute(self._unparsed + data)
            self._wiring.wait(ROUND_TRIP_NS // 2)
        self._read_paid = True

    def read(self, size: int) -> bytes:
        if not (self._read_paid and self._answer):
            self._spend(ROUND_TRIP_NS)
        self._read_paid = False
        packets = []
        for _ in range(max(1, size // _PACKET_BYTES)):
            payload = self._answer[: _PACKET_BYTES - len(_MODEM_STATUS)]
            del self._answer[: len(payload)]
            packets.append(_MODEM_STATUS + payload)
            if len(packets[-1]) < _PACKET_BYTES:
                break
        return b"".join(packets)

    def check_plugged(self) -> None:
        if not self.plugged:
            raise USBError("No such device (it may have been disconnected)", errno=errno.ENODEV)

    def _spend(self, duration_ns: int) -> None:
        self.check_plugged()
        self.round_trips += 1
        self._wiring.wait(duration_ns)

    def _execute(self, data: bytes) -> None:
        at = 0
        self._unparsed = b""
        while at < len(data):
            self.check_plugged()
            opcode, remaining = self._transfer
            if remaining:
                part = data[at : at + remaining]
                self._transfer = opcode, remaining - len(part)
                at += len(part)
                received = self._wiring.shift(part, self._base_hz / (self._divisor + 1))
                if opcode == _DUPLEX_BYTES:
                    self._queue_answer(received)
                continue
            opcode = data[at]
            stop = at + 1 + _ARGUMENTS.get(opcode, 0)
            if stop > len(data):
                self._unparsed = data[at:]
                return
            self._obey(opcode, data[at + 1 : stop])
            at = stop

    def _obey(self, opcode: int, arguments: bytes) -> None:
        if opcode not in _ARGUMENTS:
            self._queue_answer(bytes([0xFA, opcode]))
        elif opcode in (_WRITE_BYTES, _DUPLEX_BYTES):
            self._transfer = opcode, int.from_bytes(arguments, "little") + 1
        elif opcode == _WRITE_BITS:
            # Less than a byte means nothing to either chip on this bus.
            self._wiring.wait(round(1e9 * (arguments[0] + 1) * (self._divisor + 1) / self._base_hz))
        elif opcode == _SET_LOW:
            self._wiring.set_pins(*arguments)
            self._wiring.wait(self.pin_command_ns)
        elif opcode == _GET_LOW:
            self._queue_answer(bytes([self._wiring.get_pins()]))
        elif opcode == _SET_DIVISOR:
            self._divisor = int.from_bytes(arguments, "little")
        elif opcode in (_DIVIDE_OFF, _DIVIDE_ON):
            self._base_hz = 30e6 if opcode == _DIVIDE_OFF else 6e6

    def _queue_answer(self, data: bytes) -> None:
        self._answer += data
        if len(self._answer) > FIFO_BYTES:
            # The chip stalls until someone reads, and the host is still busy writing.
            raise USBTimeoutError("Operation timed out", errno=errno.ETIMEDOUT)
