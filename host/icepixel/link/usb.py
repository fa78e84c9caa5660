"""Finds boards on USB, and explains why one cannot be reached."""

import errno
import sys
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import libusb_package
from pyftdi.ftdi import Ftdi
from pyftdi.usbtools import UsbTools, UsbToolsError

from ..errors import LinkError

_FT2232H = 0x0403, 0x6010
#: pyftdi and pyusb raise all of these when a device misbehaves or goes away.
USB_ERRORS = (OSError, ValueError, NotImplementedError, UsbToolsError)

UDEV_RULE = (
    'SUBSYSTEM=="usb", ATTR{idVendor}=="0403", ATTR{idProduct}=="6010", MODE="0660", GROUP="plugdev", TAG+="uaccess"'
)


@dataclass(frozen=True)
class AttachedBoard:
    serial: str
    product: str
    url: str


def explain(error: Exception) -> LinkError:
    """What to do about an exception from the USB stack."""
    text = str(error)
    code = getattr(error, "errno", None)
    if "langid" in text or "Access denied" in text or code == errno.EACCES:
        cure = (
            "You may not open the device. Put this line in /etc/udev/rules.d/70-icepixel.rules, run "
            f"`sudo udevadm control --reload`, and plug the board in again:\n{UDEV_RULE}"
        )
    elif "No backend" in text:
        cure = "libusb is missing. Run `pip install --force-reinstall libusb-package`, or install libusb-1.0."
    elif "busy" in text or code == errno.EBUSY:
        cure = "Another program is using the board. Close it, or stop `icepixel serve`."
    elif isinstance(error, NotImplementedError) or "not supported" in text or "Entity not found" in text:
        cure = "It has no libusb driver. On Windows, use Zadig to give its interface 0 the WinUSB driver."
    else:
        cure = "Check the USB cable, and plug the board in again."
    if sys.platform == "win32" and "udev" in cure:
        cure = "Use Zadig to give its interface 0 the WinUSB driver, and close other programs that use it."
    return LinkError(f"Cannot reach the board ({text.rstrip('.')}). {cure}")


def _refresh() -> None:
    # pyusb keeps the first libusb that loads, so this makes pyftdi use the packaged one.
    with suppress(*USB_ERRORS):
        libusb_package.get_libusb1_backend()
    UsbTools.flush_cache()


def attached() -> list[AttachedBoard]:
    """Every FT2232H, with those that call themselves iCEBreaker first."""
    _refresh()
    try:
        found = [descriptor for descriptor, _ in UsbTools.find_all([_FT2232H], nocache=True)]
    except USB_ERRORS as error:
        raise explain(error) from error
    boards = [
        AttachedBoard(d.sn or "", d.description or "", f"ftdi://ftdi:2232h:{d.sn or f'{d.bus:x}:{d.address:x}'}/1")
        for d in found
    ]
    return sorted(boards, key=lambda board: (not _is_icebreaker(board), board.url))


def _is_icebreaker(board: AttachedBoard) -> bool:
    return "icebreaker" in board.product.lower()


def choose(serial: str | None) -> str:
    """The URL of the board with that serial number, or of the only one."""
    boards = attached()
    listing = ", ".join(board.serial or board.url for board in boards)
    if serial is not None:
        matching = [board for board in boards if board.serial == serial]
    else:
        matching = list(filter(_is_icebreaker, boards)) or boards
    if len(matching) > 1:
        raise LinkError(f"Several boards are attached: {listing}. Name one, with --board or ICEPIXEL_BOARD.")
    if not matching:
        which = "No board is attached" if serial is None else f"No board has the serial number {serial!r}"
        others = f" Attached: {listing}." if boards else ""
        raise LinkError(f"{which}.{others} Plug in an iCEBreaker, or use the board URL sim:// to simulate one.")
    return matching[0].url


def get_device(url: str) -> Any:
    """The pyusb device at an ftdi:// URL."""
    if "?" in url:  # pyftdi would print a list and exit
        raise LinkError(f"{url} names no single board. `icepixel boards` lists them.")
    _refresh()
    try:
        descriptor, interface = Ftdi.get_identifiers(url)
    except UsbToolsError as error:
        raise LinkError(
            f"No board is attached at {url} ({error}). `icepixel boards` lists them; sim:// simulates one."
        ) from error
    if interface != 1:
        raise LinkError(f"The iCEBreaker's SPI is on the first channel: end {url} with /1.")
    return UsbTools.get_device(descriptor)
