"""Helpers for logic that serves the ports in turn."""

from typing import Any

from amaranth import Module, Signal

from .protocol import PORTS


def delayed(m: Module, value: Any, cycles: int, *, name: str) -> Any:
    """`value` as it was `cycles` ago."""
    for stage in range(cycles):
        register = Signal(value.shape(), name=f"{name}_{stage + 1}", reset_less=True)
        m.d.sync += register.eq(value)
        value = register
    return value


def any_port(m: Module, value: Any, port: Any) -> Signal:
    """Whether `value`, which belongs to `port`, was true for any port in the last complete round."""
    so_far, result = Signal(), Signal()
    m.d.sync += so_far.eq(so_far | value)
    with m.If(port == PORTS - 1):
        m.d.sync += [result.eq(so_far | value), so_far.eq(0)]
    return result
