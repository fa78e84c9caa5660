"""The two kinds of memory that the other components use."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

#: Cycles from a request at a `RAM_PORT` to its `read_data`.
RAM_LATENCY = 2

#: A single-port memory of 64 Ki words, which the board provides.
RAM_PORT = wiring.Signature({"address": Out(16), "write": Out(1), "write_data": Out(16), "read_data": In(16)})


class BlockRam(wiring.Component):
    """A memory with one write port and one read port, whose data comes a cycle after its address.

    Reading a word in the cycle that writes it is undefined. Saying so spares the bypass logic that
    synthesis would otherwise put around every block.
    """

    def __init__(self, shape: Any, depth: int, *, lanes: int = 1) -> None:
        self._shape, self._depth, self._lanes = shape, depth, lanes
        super().__init__(
            {
                "write_address": In(range(depth)),
                "write_data": In(shape),
                "write": In(lanes),
                "read_address": In(range(depth)),
                "read_data": Out(shape),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.cells = cells = memory.Memory(
            shape=self._shape, depth=self._depth, init=[], attrs={"ram_style": "block", "no_rw_check": 1}
        )
        writer = cells.write_port(granularity=self._shape // self._lanes if self._lanes > 1 else None)
        # Yosys honours no_rw_check only where it merges the output register itself.
        reader = cells.read_port(domain="comb")
        output = Signal(self._shape, reset_less=True)
        m.d.sync += output.eq(reader.data)
        m.d.comb += [
            writer.addr.eq(self.write_address),
            writer.data.eq(self.write_data),
            writer.en.eq(self.write),
            reader.addr.eq(self.read_address),
            self.read_data.eq(output),
        ]
        return m
