"""Injects seeded faults into a virtual board's USB and SPI, and Ctrl-C into the driver."""

import binascii
import errno
import linecache
import sys
from collections import Counter
from contextlib import contextmanager
from random import Random

from usb.core import USBError, USBTimeoutError

USB_FAULTS = ("write fails", "write is cut", "write is unacknowledged", "read fails", "read is short", "control fails")
LINK_FAULTS = ("mosi flips", "miso flips", *USB_FAULTS, "ctrl-c in usb")


def small_bitstream(random):
    """One bank of 64 bytes between a CRC reset and a CRC check, and then the wake-up command."""
    checked = bytes.fromhex("62001F 720010 0101") + random.randbytes(64) + b"\0\0\x22"
    crc = binascii.crc_hqx(checked, 0xFFFF).to_bytes(2)
    return random.randbytes(600).replace(b"\x7e", b"\0") + bytes.fromhex("7EAA997E 0105") + checked + crc + b"\x01\x06"


class Saboteur:
    """While `kinds` is set, each chance for one of those faults is taken with probability `rate`."""

    def __init__(self, board, seed, rate):
        self.kinds, self.rate, self.done, self.resets_ns = (), rate, Counter(), []
        self._board, self._random = board, Random(seed)
        self._real = board.ftdi.write, board.ftdi.read, board.ftdi.control, board.shift
        board.ftdi.write, board.ftdi.read, board.ftdi.control, board.shift = (
            self._write,
            self._read,
            self._control,
            self._shift,
        )

    def _strikes(self, kind, share=1):
        hit = kind in self.kinds and self._random.random() < self.rate * share
        self.done[kind] += hit
        return hit

    def _flipped(self, data):
        return (int.from_bytes(data) ^ 1 << self._random.randrange(8 * len(data))).to_bytes(len(data))

    def _shift(self, data, sck_hz):
        received = self._real[3](self._flipped(data) if self._strikes("mosi flips", 0.3) else data, sck_hz)
        return self._flipped(received) if self._strikes("miso flips", 0.3) else received

    def _write(self, data):
        if self._strikes("fpga resets", 0.3):
            self.resets_ns.append(self._board.rig.time_ns)
            self._board.reset_fpga()
        if self._strikes("write fails"):
            raise USBError("Input/Output Error", errno=errno.EIO)
        for kind, error in (("write is cut", USBTimeoutError("timed out")), ("ctrl-c in usb", KeyboardInterrupt())):
            if self._strikes(kind):
                self._real[0](data[: self._random.randrange(len(data))])
                raise error
        self._real[0](data)
        if self._strikes("write is unacknowledged"):
            raise USBError("Pipe error", errno=errno.EPIPE)

    def _read(self, size):
        if self._strikes("read fails"):
            raise USBError("Overflow", errno=errno.EOVERFLOW)
        data = self._real[1](size)
        return (
            data[: self._random.randrange(2, len(data))] if len(data) > 2 and self._strikes("read is short") else data
        )

    def _control(self, request, value):
        if self._strikes("control fails", 0.3):
            raise USBError("Pipe error", errno=errno.EPIPE)
        self._real[2](request, value)

    @contextmanager
    def ctrl_c(self, lines):
        """Raise KeyboardInterrupt as the driver is about to run one of its next `lines` lines."""
        left = self._random.randrange(lines)

        def trace(frame, event, argument):
            nonlocal left
            if not frame.f_globals["__name__"].startswith("icepixel."):
                return None
            # Python takes no signal between the end of a `with` block and its exit, which counts as that line.
            if event == "line" and "with " not in linecache.getline(frame.f_code.co_filename, frame.f_lineno):
                left -= 1
                if left < 0:
                    self.done["ctrl-c anywhere"] += 1
                    raise KeyboardInterrupt
            return trace

        sys.settrace(trace)
        try:
            yield
        finally:
            sys.settrace(None)
