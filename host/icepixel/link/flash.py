"""Writes a bitstream to the board's flash, and boots it."""

from collections.abc import Callable
from contextlib import closing

from ..errors import Error, LinkError
from .boot import is_configured_soon
from .connection import Connection
from .mpsse import MAX_ANSWER_BYTES, Commands, Mpsse, Pin
from .packets import Link, Status

#: Called with a stage's name, and how much of it is done out of how much.
Report = Callable[[str, int, int], None]

_SCK_HZ = 6_000_000
_JEDEC_IDS = (bytes.fromhex("EF7018"), bytes.fromhex("EF4018"))
_BLOCK, _PAGE = 65536, 256
_READ_BYTES = MAX_ANSWER_BYTES - 1
_WAKE, _SLEEP, _IDENTIFY, _STATUS, _WRITE_ENABLE = b"\xab", b"\xb9", b"\x9f", b"\x05", b"\x06"
_ERASE_BLOCK, _PROGRAM, _READ = b"\xd8", b"\x02", b"\x03"
_BUSY = 1
_MS = 1_000_000
_SETTLE_NS = 250 * _MS
_LONGEST_ERASE_MS = 2500
_ATTEMPTS = 3
# /CS and CRESET are only ever pulled low; resistors on the board pull them up.
_HELD = int(Pin.SCK | Pin.MOSI | Pin.CRESET)


class _Flash:
    """The flash, while the FPGA is held in reset."""

    def __init__(self, mpsse: Mpsse) -> None:
        self._mpsse = mpsse
        self._sleep = mpsse.connection.sleep

    def take_over(self) -> None:
        self._mpsse.pull_low(Pin.CRESET)
        self._sleep(_SETTLE_NS)
        # Eight bytes and then two bits of ones end whichever quad mode other gateware left it in.
        self._send(b"\xff" * 8)
        self._send(b"", ones=2)
        self._send(_WAKE)
        self._sleep(_MS)
        # An interrupted attempt may have left an erase running. A missing flash reads as all ones.
        if self._send(_STATUS, answer=1) != b"\xff":
            self._finish()
        if (found := self._send(_IDENTIFY, answer=3)) not in _JEDEC_IDS:
            raise Error(
                f"The flash identifies as {found.hex(' ').upper()}, not as an iCEBreaker's W25Q128JV. "
                "Nothing was written. Check that this is the right board, with its flash jumpers uncut."
            )

    def write(self, image: bytes, report: Report) -> None:
        for address in range(0, len(image), _BLOCK):
            self._send(_WRITE_ENABLE)
            self._send(_ERASE_BLOCK + address.to_bytes(3))
            self._finish()
            report("Erasing", min(len(image), address + _BLOCK), len(image))
        for address in range(0, len(image), _PAGE):
            self._send(_WRITE_ENABLE)
            self._send(_PROGRAM + address.to_bytes(3) + image[address : address + _PAGE])
            self._finish()
            report("Writing", min(len(image), address + _PAGE), len(image))
        for address in range(0, len(image), _READ_BYTES):
            expected = image[address : address + _READ_BYTES]
            if self._send(_READ + address.to_bytes(3), answer=len(expected)) != expected:
                raise Error(f"The flash reads back wrong near {address:#x}. Try another USB cable or port.")
            report("Verifying", address + len(expected), len(image))

    def boot(self) -> None:
        self._send(_SLEEP)
        if not is_configured_soon(self._mpsse):
            raise Error("The flash is written, but the FPGA did not start (CDONE is low). Plug the board in again.")

    def _finish(self) -> None:
        for _ in range(_LONGEST_ERASE_MS):
            if not self._send(_STATUS, answer=1)[0] & _BUSY:
                return
            self._sleep(_MS)
        raise Error("The flash stays busy. Plug the board in again, and repeat the command.")

    def _send(self, data: bytes, *, ones: int = 0, answer: int = 0) -> bytes:
        """One command a round trip. /CS takes up to 0.5 µs to rise, and FTDI states no time for a pin command."""
        commands = Commands()
        commands.clock(_SCK_HZ)
        commands.pins(0, _HELD)
        commands.pins(0, _HELD | Pin.FLASH_CS)
        commands.write(data)
        if ones:
            commands.write_ones(ones)
        if answer:
            commands.read(answer)
        commands.pins(0, _HELD)
        commands.read_pins()  # there must be an answer to wait for
        return self._mpsse.run(commands)[:-1]


def program(connection: Connection, bitstream: bytes, report: Report = lambda stage, done, total: None) -> Status:
    """Erase, write, verify and boot, and return the registers of the gateware that then answers."""
    with closing(Mpsse(connection)) as mpsse:
        for attempt in range(1, _ATTEMPTS + 1):
            # A failure may release CRESET, so each attempt starts from the beginning.
            try:
                flash = _Flash(mpsse)
                flash.take_over()
                flash.write(bitstream, report)
                flash.boot()
                break
            except Error as error:
                if attempt == _ATTEMPTS:
                    if isinstance(error, LinkError):
                        raise LinkError(f"{error} Then run `icepixel program` again.") from error
                    raise
        return Link(connection, mpsse).open()
