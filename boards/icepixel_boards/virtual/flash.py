"""The W25Q128JV, as fussy as the real one, and what an iCE40 makes of its contents."""

import binascii
from collections.abc import Callable

_SIZE = 16 * 2**20
_PAGE = 256
_ERASE_BYTES = {0x20: 4096, 0x52: 32768, 0xD8: 65536}
# Typical times from the datasheet.
_ERASE_NS = {0x20: 45_000_000, 0x52: 120_000_000, 0xD8: 150_000_000}
_PROGRAM_NS = 400_000
_WAKE_NS = 3_000
_WAKE, _SLEEP, _STATUS, _IDENTIFY, _READ, _PROGRAM, _WRITE_ENABLE, _MODE_RESET = b"\xab\xb9\x05\x9f\x03\x02\x06\xff"


class Flash:
    """Starts asleep, as the FPGA leaves it. A command that it would ignore is reported as well."""

    def __init__(self, now: Callable[[], int], complain: Callable[[str], None]) -> None:
        self._now, self._complain = now, complain
        self.jedec_id = bytes.fromhex("EF7018")
        #: How often it has been selected.
        self.selections = 0
        #: Everything beyond this is erased.
        self._contents = bytearray()
        self._awake_at: int | None = None
        self._busy_until = 0
        self._writable = False
        self._command = bytearray()

    @property
    def written(self) -> bool:
        return bool(self._contents)

    def read(self, address: int, size: int) -> bytes:
        return bytes(self._contents[address : address + size]).ljust(size, b"\xff")

    def sleep(self) -> None:
        self._awake_at, self._writable = None, False

    def select(self) -> None:
        self.selections += 1
        self._command.clear()

    def shift(self, data: bytes) -> bytes:
        before = len(self._command)
        self._command += data
        code, size = self._command[0], len(self._command)
        answer = b""
        if self._refusal(code) is None:
            if code == _STATUS:
                busy = self._now() < self._busy_until
                answer = b"\xff" + bytes([3 if busy else self._writable << 1]) * size
            elif code == _IDENTIFY:
                answer = b"\xff" + self.jedec_id
            elif code == _READ and size > 4:
                answer = b"\xff" * 4 + self.read(self._address, size - 4)
        return answer[before:size].ljust(len(data), b"\xff")

    def deselect(self) -> None:
        if not self._command or self._command[0] == _MODE_RESET:
            return
        code = self._command[0]
        if refusal := self._refusal(code):
            self._complain(f"the flash ignored command {code:#04x}: {refusal}")
        elif code == _WAKE:
            self._awake_at = self._now() + _WAKE_NS
        elif code == _SLEEP:
            self.sleep()
        elif code == _WRITE_ENABLE:
            self._writable = True
        elif code in _ERASE_BYTES and len(self._command) == 4:
            size = _ERASE_BYTES[code]
            self._store(self._address // size * size, b"\xff" * size, _ERASE_NS[code])
        elif code == _PROGRAM and len(self._command) > 4:
            start = self._address // _PAGE * _PAGE
            page = bytearray(self.read(start, _PAGE))
            for offset, byte in enumerate(self._command[4:][-_PAGE:], self._address):
                page[offset % _PAGE] &= byte
            self._store(start, bytes(page), _PROGRAM_NS)

    @property
    def _address(self) -> int:
        return int.from_bytes(self._command[1:4]) % _SIZE

    def _refusal(self, code: int) -> str | None:
        if code != _WAKE and (self._awake_at is None or self._now() < self._awake_at):
            return "it is asleep"
        if code not in (_STATUS, _WAKE) and self._now() < self._busy_until:
            return "it is busy"
        if (code == _PROGRAM or code in _ERASE_BYTES) and not self._writable:
            return "write-enable did not come first"
        return None

    def _store(self, address: int, data: bytes, duration_ns: int) -> None:
        self._contents = self._contents.ljust(address + len(data), b"\xff")
        self._contents[address : address + len(data)] = data
        self._busy_until, self._writable = self._now() + duration_ns, False


def is_bitstream(image: bytes) -> bool:
    """Whether an iCE40 would start from this: a preamble, commands, a matching CRC and the wake-up."""
    at = image.find(bytes.fromhex("7EAA997E")) + 4
    width = height = crc_start = 0
    checked = False
    while 4 <= at < len(image):
        opcode, size = divmod(image[at], 16)
        value = int.from_bytes(image[at + 1 : at + 1 + size])
        at += 1 + size
        if opcode == 6:
            width = value + 1
        elif opcode == 7:
            height = value
        elif opcode == 2:
            checked = binascii.crc_hqx(image[crc_start:at], 0xFFFF) == 0
        elif opcode == 0 and value in (1, 3):
            at += width * height // 8 + 2
        elif opcode == 0 and value == 5:
            crc_start = at
        elif opcode == 0 and value == 6:
            return checked
    return False
