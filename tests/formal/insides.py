"""Reaches a component's private state by name, so that the gateware need not expose it for the proofs.

This is the only file that uses Amaranth's internals.
"""

from amaranth import Const, Signal
from amaranth.hdl import Fragment


class Insides:
    """`inside.count` is the signal of that name, and `inside["fifo"]` the insides of that submodule."""

    def __init__(self, component):
        self.fragment = Fragment.get(component, platform=None)

    def __getattr__(self, name):
        statements = [statement for domain in self.fragment.statements.values() for statement in domain]
        driven = {id(signal): signal for statement in statements for signal in statement._lhs_signals()}
        found = [signal for signal in driven.values() if signal.name == name]
        if len(found) != 1:
            raise AttributeError(f"the component drives {len(found)} signals named {name}")
        return found[0]

    def __getitem__(self, name):
        return Insides(self.fragment.find_subfragment(name))

    def rows(self):
        """A memory's contents."""
        memory = self.fragment._data
        rows = [Signal(memory.shape, name=f"row{index}") for index in range(memory.depth)]
        for index, row in enumerate(rows):
            address = Const(index, range(memory.depth))
            self.fragment.read_port(domain="comb", addr=address, data=row, en=Const(1), transparent_for=())
        return rows
