"""From a board URL to a USB device and a clock."""

import os
import time
from pathlib import Path
from typing import TYPE_CHECKING

from icepixel_boards.cache import Progress

from ..errors import BadValue
from . import usb
from .punctuality import Punctuality

if TYPE_CHECKING:
    from icepixel_boards.virtual.board import VirtualBoard

VIRTUAL_SCHEMES = ("sim", "model")


class Connection:
    """A board on USB. It may be opened again and again."""

    virtual: "VirtualBoard | None" = None
    #: Whether the board's time passes by itself, or only in `sleep` and in transfers.
    real_time = True

    def __init__(self, url: str) -> None:
        self.url = url
        self.punctuality = Punctuality()

    def claim(self) -> usb.Claim:
        return usb.patiently(lambda: usb.BoardClaim(usb.selector(self.url)))

    def now_ns(self) -> int:
        return time.perf_counter_ns()  # before Python 3.13, `monotonic` has steps of 16 ms on Windows

    def sleep(self, duration_ns: int) -> None:
        time.sleep(duration_ns / 1e9)

    def close(self) -> None:
        """Nothing outlives a real board's USB handle."""


class VirtualConnection(Connection):
    virtual: "VirtualBoard"

    def __init__(self, url: str, board: "VirtualBoard") -> None:
        super().__init__(url)
        self.virtual = board
        self.real_time = board.fpga.real_time

    def claim(self) -> usb.Claim:
        from icepixel_boards.virtual.usb_backend import pyusb_device

        return usb.Claim(pyusb_device(self.virtual.usb))

    def now_ns(self) -> int:
        return self.virtual.fpga.now_ns()

    def sleep(self, duration_ns: int) -> None:
        if self.real_time:
            super().sleep(duration_ns)
        self.virtual.wait(0 if self.real_time else duration_ns)

    def close(self) -> None:
        self.virtual.fpga.close()


def split_url(url: str) -> tuple[str | None, str]:
    """The scheme, or None for a serial number, and the rest."""
    scheme, separator, rest = url.strip().partition("://")
    if not separator:
        return None, scheme
    if scheme.lower() not in ("ftdi", *VIRTUAL_SCHEMES):
        raise BadValue(f"{url!r} is no board URL. Use sim://, model://, ftdi://… or a serial number.")
    return scheme.lower(), rest


def identity(url: str) -> tuple[str | None, str]:
    """The same for all URLs of one board: None and its serial number, or a virtual scheme and the rig's full path."""
    scheme, rest = split_url(url)
    if scheme in VIRTUAL_SCHEMES:
        return scheme, str(Path(rest).resolve()) if rest else ""
    return None, usb.selector(url.strip()) if scheme else rest


def connect(url: str | None, progress: Progress = lambda step: None) -> Connection:
    if url is not None and not isinstance(url, str):
        raise BadValue(f"A board URL is a string such as 'sim://rig.toml', not {url!r}.")
    scheme, rest = split_url(url or os.environ.get("ICEPIXEL_BOARD", ""))
    if scheme is None or scheme == "ftdi":
        wanted = usb.selector(f"ftdi://{rest}") if scheme else rest
        return Connection(usb.patiently(lambda: usb.find(wanted)).url)
    # Imported late: a program for real boards needs none of it.
    from icepixel_boards.virtual.board import create

    return VirtualConnection(f"{scheme}://{rest}", create(scheme, Path(rest) if rest else None, progress))
