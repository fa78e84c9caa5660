"""A pyusb backend module for pyftdi, with the devices that the `usb` fixture hands out."""

from icepixel_boards.virtual.usb_backend import Backend

devices = []


def get_backend():
    return Backend(*devices)
