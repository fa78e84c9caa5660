"""Scripts: what one port does during a job."""

import struct
from functools import lru_cache
from typing import NamedTuple

from icepixel_gateware.protocol import MAX_WAIT_STEPS, OP_SHIFT, STEPS_PER_US, Op, bit_steps

from .chips import Chip


class Script(NamedTuple):
    """Script words without an END, and how many steps they take. Join scripts with `+`."""

    code: bytes = b""
    steps: int = 0

    def __add__(self, other: "Script") -> "Script":  # type: ignore[override]
        return Script(self.code + other.code, self.steps + other.steps)


def _word(op: Op, argument: int = 0) -> bytes:
    return struct.pack("<H", op << OP_SHIFT | argument)


END = _word(Op.END)


@lru_cache(maxsize=1024)
def _hold(op: Op, steps: int) -> Script:
    whole, rest = divmod(steps, MAX_WAIT_STEPS)
    return Script(_word(op, MAX_WAIT_STEPS) * whole + (_word(op, rest) if rest else b""), steps)


def low(steps: int) -> Script:
    return _hold(Op.LOW, steps)


def low_us(duration_us: float) -> Script:
    return low(round(duration_us * STEPS_PER_US))


def high_us(duration_us: float) -> Script:
    return _hold(Op.HIGH, round(duration_us * STEPS_PER_US))


@lru_cache(maxsize=1024)
def _bits_head(op: Op, ticks: tuple[int, int, int], count: int) -> Script:
    timing = b"".join(map(_word, (Op.ZERO_HIGH, Op.ONE_HIGH, Op.PERIOD), ticks))
    return Script(timing + _word(op) + struct.pack("<H", count), BITS_LEAD_STEPS + bit_steps(count, ticks[2]))


#: The line is low for this long before the first bit, while the timing and the count are read.
BITS_LEAD_STEPS = 5


def data(chip: Chip, payload: bytes) -> Script:
    head = _bits_head(Op.DATA, chip.ticks, len(payload))
    return Script(b"".join((head.code, payload, bytes(len(payload) % 2))), head.steps)


def zeros(chip: Chip, count: int) -> Script:
    """That many zero bytes, which take no room in the queue."""
    return _bits_head(Op.ZEROS, chip.ticks, count)
