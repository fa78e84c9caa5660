"""`Top` on amaranth-boards' platform, with real pads and the PLL."""

from typing import Any

from amaranth import Const, Elaboratable, Instance, Module
from amaranth.build import Attrs, Clock, Pins, Resource
from amaranth_boards.icebreaker import ICEBreakerPlatform

from icepixel_common.errors import Error
from icepixel_gateware.protocol import CLOCK_HZ

from . import constraints
from .top import PADS, Top

# Chip select floats while the FT2232H is closed, and so does an unused sync input. On the ports the
# adapter's pull-downs win, so a pin that rises when released has no adapter.
_PULLED_UP = {"cs_n", "sync_in", "ports"}


class _Chip(Elaboratable):
    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.top = top = Top({name: platform.request(name, dir="-") for name in PADS})
        # 12 MHz × 80 = 960 MHz in the oscillator, and ÷ 32 = 30 MHz. nextpnr derives its constraint from this.
        m.submodules.pll = Instance(
            "SB_PLL40_PAD",
            p_FEEDBACK_PATH="SIMPLE",
            p_DIVR=0,
            p_DIVF=79,
            p_DIVQ=5,
            p_FILTER_RANGE=1,
            i_PACKAGEPIN=platform.request("clk12", dir="-").io,
            i_RESETB=Const(1),
            i_BYPASS=Const(0),
            o_PLLOUTGLOBAL=top.clock,
            o_LOCK=top.locked,
        )
        return m


def build_files(name: str) -> dict[str, str | bytes]:
    """The design as NAME.il and its pins and clocks as NAME.pcf, among Amaranth's other build files."""
    settings = constraints.load()
    if settings["clocks"]["sys"] * 1e6 != CLOCK_HZ:
        raise Error(f"clocks.sys in {constraints.PATH} must be {CLOCK_HZ / 1e6:g}: all timing counts on it.")
    platform = ICEBreakerPlatform()
    for pad, direction in PADS.items():
        numbers = settings["pins"][pad]
        pins = " ".join(map(str, numbers)) if isinstance(numbers, list) else str(numbers)
        attributes = Attrs(IO_STANDARD="SB_LVCMOS", PULLUP=int(pad in _PULLED_UP))
        clock = [Clock(settings["clocks"]["sck"] * 1e6)] if pad == "sck" else []
        platform.add_resources([Resource(pad, 0, Pins(pins, dir=direction), attributes, *clock)])
    # Without the sources' paths, the bitstream is the same wherever it is built.
    return dict(platform.prepare(_Chip(), name, debug_verilog=False, emit_src=False).files)
