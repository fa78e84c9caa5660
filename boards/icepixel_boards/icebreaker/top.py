"""The controller on the iCEBreaker, all but its PLL. The bitstream and `sim://` are both made of this."""

from collections.abc import Mapping
from typing import Any

from amaranth import ClockDomain, Elaboratable, Module, Signal
from amaranth.lib import cdc, io, wiring

from icepixel_gateware.controller import Controller
from icepixel_gateware.protocol import CLOCK_HZ

from .spram import Spram

#: The pads by their names in the constraints file, with their directions.
PADS = {
    "ports": "io",
    "dir": "o",
    "sck": "i",
    "mosi": "i",
    "miso": "o",
    "cs_n": "i",
    "psram_cs_n": "o",
    "sync_out": "o",
    "sync_in": "i",
}

# Block RAM reads as zero for some microseconds after configuration.
_RESET_CYCLES = 15 * CLOCK_HZ // 1_000_000


class Top(Elaboratable):
    """Takes `clock` and `locked` from the PLL, and an `amaranth.lib.io` port for each of `PADS`."""

    def __init__(self, pads: Mapping[str, Any]) -> None:
        self._pads = pads
        self.clock = Signal(name="sys")
        self.locked = Signal(name="locked")

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.sync = sync = ClockDomain()
        m.domains.power_on = power_on = ClockDomain(reset_less=True, local=True)
        m.d.comb += [sync.clk.eq(self.clock), power_on.clk.eq(self.clock)]

        locked, running = Signal(name="locked_sync"), Signal()
        settled = Signal(range(_RESET_CYCLES + 1))
        m.submodules.lock = cdc.FFSynchronizer(self.locked, locked, o_domain="power_on")
        m.d.power_on += running.eq(settled == _RESET_CYCLES)
        with m.If(~locked):
            m.d.power_on += settled.eq(0)
        with m.Elif(settled != _RESET_CYCLES):
            m.d.power_on += settled.eq(settled + 1)
        m.d.comb += sync.rst.eq(~running)

        m.submodules.controller = controller = Controller()
        m.submodules.spram = spram = Spram()
        wiring.connect(m, controller.ram, spram.port)

        pad = {name: io.Buffer(direction, self._pads[name]) for name, direction in PADS.items()}
        for name, buffer in pad.items():
            m.submodules[f"{name}_pad"] = buffer
        m.d.comb += [
            controller.sck.eq(pad["sck"].i),
            controller.mosi.eq(pad["mosi"].i),
            controller.cs_n.eq(pad["cs_n"].i),
            pad["miso"].o.eq(controller.miso),
            pad["miso"].oe.eq(~pad["cs_n"].i),  # the flash shares the line
            pad["ports"].o.eq(controller.levels),
            pad["ports"].oe.eq(controller.drive),
            controller.pins.eq(pad["ports"].i),
            pad["dir"].o.eq(controller.dir),
            pad["psram_cs_n"].o.eq(1),
            pad["sync_out"].o.eq(controller.sync_out),
            controller.sync_in.eq(pad["sync_in"].i),
        ]
        return m
