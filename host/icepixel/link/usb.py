"""Finds boards on USB, claims them, and explains why one cannot be reached.

pyftdi's own discovery is not used: it fails if any other FTDI device is unreadable, and it keeps
handing out a device that has been unplugged.
"""

import errno
import random
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import libusb_package
import usb.core
import usb.util
from pyftdi.usbtools import UsbTools

from ..errors import BadValue, LinkError

#: pyftdi and pyusb raise all of these when a device misbehaves or goes away.
USB_ERRORS = (OSError, ValueError, NotImplementedError)
UDEV_RULE = "\n".join(
    f'SUBSYSTEM=="usb", ATTR{{idVendor}}=="0403", ATTR{{idProduct}}=="6010", MODE="0660", {grant}'
    for grant in ('TAG+="uaccess"', 'GROUP="plugdev"', 'OWNER="icepixel"')
)
_URL_PREFIX = "ftdi://ftdi:2232h:"
_ATTEMPTS = 5

T = TypeVar("T")

# Windows allows one handle to a device, and reading its name takes one. So threads take turns on the bus,
# and a board that is in use is listed from memory.
_bus = threading.RLock()
_in_use: WeakValueDictionary[tuple[Any, ...], "AttachedBoard"] = WeakValueDictionary()


class Unavailable(LinkError):
    """The board is gone or taken, so trying again at once is of no use."""


class Denied(Unavailable):
    """The system does not let us open the device."""


@dataclass(frozen=True)
class AttachedBoard:
    serial: str
    product: str
    #: The bus and the address, in hexadecimal as pyftdi writes them.
    place: str
    device: Any = field(repr=False)

    @property
    def url(self) -> str:
        return f"{_URL_PREFIX}{self.serial or self.place}/1"

    @property
    def is_icebreaker(self) -> bool:
        return "icebreaker" in self.product.lower()


class Claim:
    """The first channel of a device, ours until `release`."""

    def __init__(self, device: Any) -> None:
        self.device = device
        self._detached = False
        # pyftdi resets the chip before it claims it, which would upset another program that is using the board.
        with suppress(*USB_ERRORS):
            if device.is_kernel_driver_active(0):
                device.detach_kernel_driver(0)
                self._detached = True
        try:
            usb.util.claim_interface(device, 0)
        except USB_ERRORS as error:
            self.release()
            raise explain(error) from error

    def release(self) -> None:
        # pyftdi would attach the system's driver in any case, and on macOS that takes the board off the bus.
        if self._detached:
            with suppress(*USB_ERRORS):
                usb.util.release_interface(self.device, 0)
                self.device.attach_kernel_driver(0)
        with suppress(*USB_ERRORS):
            usb.util.dispose_resources(self.device)


class BoardClaim(Claim):
    """The board on the bus that a `selector` or a serial number means."""

    def __init__(self, wanted: str) -> None:
        with _bus:
            self._board = find(wanted)
            if _seat(self._board.device) in _in_use:
                raise Unavailable(f"{self._board.url} is already open in this program. Close it first.")
            super().__init__(self._board.device)
            _in_use[_seat(self.device)] = self._board

    def release(self) -> None:
        super().release()
        _in_use.pop(_seat(self.device), None)


def _seat(device: Any) -> tuple[Any, ...]:
    return device.bus, device.address, device.port_numbers


def explain(error: Exception) -> LinkError:
    """What to do about an exception from the USB stack."""
    text, code = str(error), getattr(error, "errno", None)
    denied = "langid" in text or "Access denied" in text or code == errno.EACCES
    kind: type[LinkError] = Denied if denied else Unavailable
    if denied and sys.platform == "linux":
        cure = (
            "You may not open the device. Put these lines in /etc/udev/rules.d/70-icepixel.rules, run "
            f"`sudo udevadm control --reload`, and plug the board in again:\n{UDEV_RULE}"
        )
    elif "No backend" in text:
        cure = "libusb is missing. Run `pip install --force-reinstall libusb-package`, or install libusb-1.0."
    elif "busy" in text or code == errno.EBUSY:
        cure = "Another program is using the board. Close it, or stop `icepixel serve`."
    elif denied or isinstance(error, NotImplementedError) or "not supported" in text or "Entity not found" in text:
        cure = "Close other programs that use it. On Windows, use Zadig to give its interface 0 the WinUSB driver."
    else:
        cure = "Check the USB cable, and plug the board in again."
        kind = Unavailable if "No such device" in text else LinkError
    return kind(f"Cannot reach the board ({text.rstrip('.')}). {cure}")


def _enumerate() -> tuple[list[AttachedBoard], list[LinkError]]:
    """The FT2232Hs whose names can be read, and what is wrong with the others."""
    # pyusb keeps the first libusb that loads, so this makes it use the packaged one.
    with suppress(*USB_ERRORS):
        libusb_package.get_libusb1_backend()
    try:
        devices = list(usb.core.find(True, UsbTools.find_backend(), idVendor=0x0403, idProduct=0x6010))
    except USB_ERRORS as error:
        raise explain(error) from error
    boards, problems = [], []
    with _bus:
        for device in devices:
            try:
                place = f"{device.bus or 0:x}:{device.address or 0:x}"
                known = _in_use.get(_seat(device))
                boards.append(known or AttachedBoard(device.serial_number or "", device.product or "", place, device))
            except USB_ERRORS as error:
                problems.append(explain(error))
            finally:
                usb.util.dispose_resources(device)
    return sorted(boards, key=lambda board: (not board.is_icebreaker, board.url)), problems


def patiently(reach: Callable[[], T]) -> T:
    """Tries a few times if access is denied: on Windows, another program may just be reading the board's name."""
    for _ in range(_ATTEMPTS - 1):
        with suppress(Denied):
            return reach()
        time.sleep(random.uniform(0.01, 0.05))
    return reach()


def attached() -> list[AttachedBoard]:
    """Every FT2232H, with those that call themselves iCEBreaker first."""
    boards, problems = _enumerate()
    if problems and not boards:
        raise problems[0]
    return boards


def selector(url: str) -> str:
    """What an ftdi:// URL picks its board by: a serial number, a bus and address, or nothing."""
    device, _, channel = url.partition("://")[2].partition("/")
    if channel not in ("", "1"):
        raise BadValue(
            f"The iCEBreaker's SPI is on the first channel: end {url} with /1. `icepixel boards` lists them."
        )
    return ":".join(device.split(":")[2:])


def find(wanted: str) -> AttachedBoard:
    """The board that a `selector` or a serial number means. With neither, the only one."""
    boards, problems = _enumerate()
    if wanted:
        matching = [board for board in boards if wanted in (board.serial, board.place)]
    else:
        matching = [board for board in boards if board.is_icebreaker] or boards
    listing = ", ".join(board.serial or board.url for board in boards)
    if len(matching) > 1:
        raise Unavailable(f"Several boards are attached: {listing}. Name one, with --board or ICEPIXEL_BOARD.")
    if matching:
        return matching[0]
    if problems:
        raise problems[0]
    which = f"No board has the serial number {wanted!r}" if wanted else "No board is attached"
    others = f" Attached: {listing}." if boards else ""
    raise Unavailable(f"{which}.{others} Plug in an iCEBreaker, or use the board URL sim:// to simulate one.")
