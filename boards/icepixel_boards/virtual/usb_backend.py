"""Presents virtual FT2232Hs to pyusb, so that unmodified pyftdi can drive them."""

import errno
import time
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from types import SimpleNamespace
from typing import Any, Literal

import usb.backend
import usb.core

from .ft2232h import Ft2232h

_GET_DESCRIPTOR = 0x06
_REENUMERATION_S = 1.2


@dataclass(eq=False)
class UsbDevice:
    """The chip as libusb shows it on one system.

    Linux binds its serial driver, which must be detached. Windows allows one handle at a time. On macOS,
    attaching the system's driver takes the device off the bus for over a second.
    """

    chip: Ft2232h
    serial: str
    product: str = "iCEBreaker V1.1a (virtual)"
    system: Literal["linux", "windows", "macos"] = "linux"
    #: Whether the user may open it. On Linux, udev decides.
    permitted: bool = True
    handles: int = 0
    has_kernel_driver: bool = True
    #: How often it has come onto the bus. A handle from an earlier time is dead.
    arrivals: int = 1
    socket: int = field(default_factory=count(1).__next__)
    _absent_until: float = 0

    @property
    def present(self) -> bool:
        return self.chip.plugged and time.monotonic() >= self._absent_until

    def arrive(self, after_s: float = 0) -> None:
        self.arrivals += 1
        self.handles, self.has_kernel_driver, self._absent_until = 0, True, time.monotonic() + after_s


class _Descriptor(SimpleNamespace):
    """Fields that nobody set are zero."""

    def __getattr__(self, name: str) -> int:
        return 0


class Backend(usb.backend.IBackend):
    """A device stands for its own handle."""

    def __init__(self, *devices: UsbDevice) -> None:
        self._devices = devices
        self._arrivals = {device: device.arrivals for device in devices}

    def enumerate_devices(self) -> Iterator[UsbDevice]:
        return (device for device in self._devices if device.present)

    def get_device_descriptor(self, device: UsbDevice) -> _Descriptor:
        return _Descriptor(
            idVendor=0x0403,
            idProduct=0x6010,
            bcdDevice=0x0700,
            bNumConfigurations=1,
            iManufacturer=1,
            iProduct=2,
            iSerialNumber=3,
            bus=1,
            address=1 + self._devices.index(device),
            port_numbers=(device.socket,),
        )

    def get_configuration_descriptor(self, device: UsbDevice, configuration: int) -> _Descriptor:
        return _Descriptor(bNumInterfaces=2, bConfigurationValue=1)

    def get_interface_descriptor(self, device: UsbDevice, interface: int, setting: int, _: int) -> _Descriptor:
        if interface > 1 or setting > 0:
            raise IndexError("no such interface")
        return _Descriptor(bInterfaceNumber=interface, bNumEndpoints=2)

    def get_endpoint_descriptor(self, device: UsbDevice, endpoint: int, interface: int, *_: int) -> _Descriptor:
        address = (0x81, 0x02)[endpoint] + 2 * interface
        return _Descriptor(bEndpointAddress=address, bmAttributes=2, wMaxPacketSize=512)

    def open_device(self, device: UsbDevice) -> UsbDevice:
        self._reach(device)
        if not device.permitted or (device.system == "windows" and device.handles):
            raise usb.core.USBError("Access denied (insufficient permissions)", errno=errno.EACCES)
        device.handles += 1
        return device

    def close_device(self, device: UsbDevice) -> None:
        device.handles -= self._arrivals[device] == device.arrivals

    def get_configuration(self, device: UsbDevice) -> int:
        return 1

    def is_kernel_driver_active(self, device: UsbDevice, interface: int) -> bool:
        if device.system == "windows":
            raise NotImplementedError("Operation not supported or unimplemented on this platform")
        return device.system == "linux" and device.has_kernel_driver

    def detach_kernel_driver(self, device: UsbDevice, interface: int) -> None:
        self._reach(device)
        device.has_kernel_driver = False

    def attach_kernel_driver(self, device: UsbDevice, interface: int) -> None:
        self._reach(device)
        device.has_kernel_driver = True
        if device.system == "macos":
            device.arrive(after_s=_REENUMERATION_S)

    def claim_interface(self, device: UsbDevice, interface: int) -> None:
        if device.system == "linux" and device.has_kernel_driver:
            raise usb.core.USBError("Resource busy", errno=errno.EBUSY)

    def _nothing_to_do(self, *arguments: Any) -> None:
        pass

    set_configuration = release_interface = _nothing_to_do

    def bulk_write(self, device: UsbDevice, endpoint: int, interface: int, data: "array[int]", timeout: int) -> int:
        self._reach(device).write(data.tobytes())
        return len(data)

    def bulk_read(self, device: UsbDevice, endpoint: int, interface: int, into: "array[int]", timeout: int) -> int:
        return _fill(into, self._reach(device).read(len(into)))

    def ctrl_transfer(
        self,
        device: UsbDevice,
        kind: int,
        request: int,
        value: int,
        index: int,
        data: "array[int]",
        timeout: int,
    ) -> int:
        if kind & 0x80 and request == _GET_DESCRIPTOR:
            time.sleep(0)  # like any transfer, it lets other threads run
            # String 0 lists the languages: U+0409 stands for US English.
            text = ("\u0409", "icepixel", device.product, device.serial)[value & 0xFF].encode("utf-16-le")
            return _fill(data, bytes([len(text) + 2, 3]) + text)
        self._reach(device).control(request, value)
        return 0

    def _reach(self, device: UsbDevice) -> Ft2232h:
        if not device.present or self._arrivals[device] != device.arrivals:
            raise usb.core.USBError("No such device (it may have been disconnected)", errno=errno.ENODEV)
        return device.chip


def _fill(buffer: "array[int]", data: bytes) -> int:
    buffer[: len(data)] = array("B", data)
    return len(data)


def pyusb_device(device: UsbDevice) -> Any:
    """The `usb.core.Device`, as enumeration would give it."""
    device.chip.check_plugged()
    return usb.core.Device(device, Backend(device))
