"""A virtual iCEBreaker: the FT2232H, the flash and the FPGA, wired as on the real one."""

import os
from contextlib import AbstractContextManager
from pathlib import Path

from icepixel_gateware.protocol import VERSION

from ..cache import Progress
from . import rig_file
from .flash import Flash, is_bitstream
from .fpga import Fpga
from .ft2232h import Ft2232h
from .model.fpga import ModelFpga
from .sim.compile import library
from .sim.fpga import SimulatedFpga
from .usb_backend import UsbDevice

_SCK, _MOSI, _FPGA_CS, _FLASH_CS, _CDONE, _CRESET = 0x01, 0x02, 0x08, 0x10, 0x40, 0x80
# 104 KB at the 12 MHz with which the FPGA reads its flash.
_BOOT_NS = 70_000_000
_LONGEST_BITSTREAM = 2**17
# Through 10 kΩ, into an estimated 40 pF.
_FLASH_CS_RISE_NS = 475


class VirtualBoard:
    """It starts with the gateware running and its flash blank, so that it needs no bitstream.

    Once the flash has been written, it boots only from a valid bitstream, and then runs the installed
    gateware whichever bitstream that was.
    """

    def __init__(self, fpga: Fpga, serial: str = "virtual") -> None:
        self.fpga, self.rig = fpga, fpga.rig
        self.flash = Flash(fpga.now_ns, self._complain)
        self.ftdi = Ft2232h(self)
        self.usb = UsbDevice(self.ftdi, serial)
        #: Every ADBUS pin that the host has ever made an output.
        self.driven_pins = 0
        self._levels = 0xFF
        self._outputs = 0
        self._configured = False
        self._boots_at: int | None = None
        #: Whether the host has driven the bus during this boot, which then never ends.
        self._boot_spoiled = False
        #: The round trip that first showed the host that the FPGA was booting.
        self._boot_seen_at: int | None = None
        #: When the flash sees its /CS high, while that is on its way up.
        self._flash_cs_rises_at: int | None = None
        self._boot()

    def unplug(self) -> None:
        """Pull the USB cable, which also powers the board. The strips have their own supply."""
        with self.fpga.lock:
            self.ftdi.plugged = False
            self.set_pins(0, 0)
            self._stop()

    def replug(self) -> None:
        with self.fpga.lock:
            self._boot()
            self.usb.arrive()
            self.ftdi.plugged = True

    def reset_fpga(self) -> None:
        """Press the reset button. The FPGA boots for 70 ms over the link's wires, with USB none the wiser."""
        with self.fpga.lock:
            self._start_booting()

    def wait(self, duration_ns: int) -> None:
        boots_at = None if self._boot_spoiled else self._boots_at
        if boots_at is not None and boots_at <= (end := self.fpga.now_ns() + duration_ns):
            self.fpga.wait(max(0, boots_at - self.fpga.now_ns()))
            self._boot()
            duration_ns = max(0, end - self.fpga.now_ns())
        self.fpga.wait(duration_ns)
        if self._flash_cs_rises_at is not None and self._flash_cs_rises_at <= self.fpga.now_ns():
            self._flash_cs_rises_at = None
            self.flash.deselect()

    def transfer(self) -> AbstractContextManager[None]:
        return self.fpga.transfer()

    def set_pins(self, levels: int, outputs: int) -> None:
        self.driven_pins |= outputs
        self._outputs = outputs
        levels = (levels | ~outputs) & 0xFF  # whatever is not driven is pulled up
        changed, self._levels = levels ^ self._levels, levels
        if changed & _FPGA_CS:
            self.fpga.select(not levels & _FPGA_CS)
        if changed & _FLASH_CS and levels & _FLASH_CS:
            self._flash_cs_rises_at = self.fpga.now_ns() + (0 if outputs & _FLASH_CS else _FLASH_CS_RISE_NS)
        elif changed & _FLASH_CS:
            if self._flash_cs_rises_at is None:
                self.flash.select()
            else:
                self._complain("the flash's /CS had no time to rise, so two commands became one")
            self._flash_cs_rises_at = None
        # With /CS low, the FPGA would wait to be sent a bitstream instead of reading the flash.
        if changed & levels & _CRESET and not self._flash_selected:
            self._start_booting()
            self._boot_seen_at = 0
        elif changed & _CRESET:
            self._stop()
        self._check_bus()
        if self._flash_selected and not levels & _FPGA_CS:
            self._complain("the flash and the FPGA were selected together")

    def get_pins(self) -> int:
        self._reveal_boot()
        low = (0 if self._configured else _CDONE) | (_FLASH_CS if self._flash_selected else 0)
        return (self._levels | _CDONE) & ~low

    def shift(self, data: bytes, sck_hz: float) -> bytes:
        if ~self._outputs & (_SCK | _MOSI):
            self._complain("the host clocked data with SCK or MOSI not driven")
        self._reveal_boot()
        if sck_hz > self.rig.file.max_sck_mhz * 1e6:
            data = bytes(byte ^ (index % 16 == 15) for index, byte in enumerate(data))
        received = self.fpga.shift(data, sck_hz)
        return self.flash.shift(data) if self._flash_selected else received

    @property
    def _flash_selected(self) -> bool:
        return not self._levels & _FLASH_CS or self._flash_cs_rises_at is not None

    def _complain(self, message: str) -> None:
        self.rig.complain(self.fpga.now_ns(), None, message)

    def _check_bus(self) -> None:
        if self._boots_at is not None and self._outputs & (_SCK | _MOSI | _FLASH_CS):
            self._boot_spoiled = True
            # The transfer that runs into a reset could not have known.
            if self._boot_seen_at is not None and self._boot_seen_at < self.ftdi.round_trips:
                self._complain("the host drove the SPI bus while the FPGA was booting from it")

    def _reveal_boot(self) -> None:
        if self._boots_at is not None and self._boot_seen_at is None:
            self._boot_seen_at = self.ftdi.round_trips

    def _stop(self) -> None:
        self._configured, self._boots_at = False, None
        self.fpga.configure(False)

    def _start_booting(self) -> None:
        self._stop()
        self._boot_spoiled, self._boot_seen_at = False, None
        self._boots_at = self.fpga.now_ns() + _BOOT_NS
        self._check_bus()

    def _boot(self) -> None:
        self._boots_at = None
        # A new board comes with other gateware.
        self._configured = not self.flash.written or is_bitstream(self.flash.read(0, _LONGEST_BITSTREAM))
        self.flash.sleep()
        if self.flash.written:
            self.fpga.gateware_version = VERSION
        self.fpga.configure(self._configured and (self.flash.written or self.rig.file.programmed))


def create(scheme: str, rig_path: Path | None, progress: Progress = lambda step: None) -> VirtualBoard:
    """A `sim` or `model` board with that rig, or else the built-in one."""
    file = rig_file.built_in() if rig_path is None else rig_file.load(rig_path)
    if scheme == "model":
        return VirtualBoard(ModelFpga(file))
    trace = os.environ.get("ICEPIXEL_TRACE")
    return VirtualBoard(SimulatedFpga(file, library(progress), Path(trace) if trace else None))
