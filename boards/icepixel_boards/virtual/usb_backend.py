"""Presents virtual FT2232Hs to pyusb, so that unmodified pyftdi can drive them."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import usb.backend
import usb.core

from .ft2232h import Ft2232h

_GET_DESCRIPTOR = 0x06


@dataclass(eq=False)
class UsbDevice:
    chip: Ft2232h
    serial: str
    product: str = "iCEBreaker V1.1a (virtual)"


class _Descriptor(SimpleNamespace):
    """Fields that nobody set are zero."""

    def __getattr__(self, name: str) -> int:
        return 0


class Backend(usb.backend.IBackend):
    def __init__(self, *devices: UsbDevice) -> None:
        self._devices = devices

    def enumerate_devices(self) -> Iterator[UsbDevice]:
        return (device for device in self._devices if device.chip.plugged)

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
        device.chip.check_plugged()
        return device

    def get_configuration(self, device: UsbDevice) -> int:
        return 1

    def is_kernel_driver_active(self, device: UsbDevice, interface: int) -> bool:
        return False

    def _nothing_to_do(self, *arguments: Any) -> None:
        pass

    close_device = set_configuration = claim_interface = release_interface = attach_kernel_driver = _nothing_to_do

    def bulk_write(self, device: UsbDevice, endpoint: int, interface: int, data: "array[int]", timeout: int) -> int:
        device.chip.write(data.tobytes())
        return len(data)

    def bulk_read(self, device: UsbDevice, endpoint: int, interface: int, into: "array[int]", timeout: int) -> int:
        return _fill(into, device.chip.read(len(into)))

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
            # String 0 lists the languages: U+0409 stands for US English.
            text = ("\u0409", "icepixel", device.product, device.serial)[value & 0xFF].encode("utf-16-le")
            return _fill(data, bytes([len(text) + 2, 3]) + text)
        device.chip.control(request, value)
        return 0


def _fill(buffer: "array[int]", data: bytes) -> int:
    buffer[: len(data)] = array("B", data)
    return len(data)


def pyusb_device(device: UsbDevice) -> Any:
    """The `usb.core.Device`, as enumeration would give it."""
    device.chip.check_plugged()
    return usb.core.Device(device, Backend(device))
