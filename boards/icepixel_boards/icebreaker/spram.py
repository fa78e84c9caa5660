"""The iCE40UP5K's four SPRAMs as one memory."""

from typing import Any

from amaranth import Array, ClockSignal, Const, Instance, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from icepixel_gateware.memory import RAM_PORT
from icepixel_gateware.pipeline import delayed


class Spram(wiring.Component):
    """64 Ki words. The cells take one cycle of `RAM_LATENCY`, and choosing among them the other."""

    def __init__(self) -> None:
        super().__init__({"port": In(RAM_PORT)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        port = self.port
        bank = port.address[14:]
        outputs = Array(Signal(16, name=f"bank{index}_data") for index in range(4))
        for index, output in enumerate(outputs):
            m.submodules[f"bank{index}"] = Instance(
                "SB_SPRAM256KA",
                i_CLOCK=ClockSignal(),
                i_ADDRESS=port.address[:14],
                i_DATAIN=port.write_data,
                i_MASKWREN=Const(0b1111),
                i_WREN=port.write,
                i_CHIPSELECT=bank == index,
                i_STANDBY=Const(0),
                i_SLEEP=Const(0),
                i_POWEROFF=Const(1),  # active low
                o_DATAOUT=output,
            )
        m.d.sync += port.read_data.eq(outputs[delayed(m, bank, 1, name="bank")])
        return m
