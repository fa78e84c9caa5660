"""Scripts: what one port does during a job."""

import struct
from functools import lru_cache
from typing import NamedTuple

from icepixel_gateware.protocol import INVERTED, MAX_WAIT_STEPS, OP_SHIFT, STEPS_PER_US, Op, bit_steps

from .chips import Chip
from .levels import LevelPicture


class Script(NamedTuple):
    """Script words without an END, and how many steps they take. Join scripts with `+`.

    On an inverted port, lows and highs are the other way round.
    """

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


def polarity(chip: Chip | None) -> Script:
    """Brings the line to the level at which it rests for that chip. `data` and `zeros` do that too."""
    return Script(_word(Op.ZERO_HIGH, INVERTED if chip and chip.inverted else 0), 1)


@lru_cache(maxsize=1024)
def _bits_head(op: Op, ticks: tuple[int, int, int], inverted: bool, count: int, led_levels: int = 0) -> Script:
    zero_high, one_high, period = ticks
    timing = _word(Op.ZERO_HIGH, zero_high | INVERTED * inverted) + _word(Op.ONE_HIGH, one_high)
    code = timing + _word(Op.PERIOD, period) + _word(op, led_levels) + struct.pack("<H", count)
    return Script(code, BITS_LEAD_STEPS + bit_steps(count, period))


#: The line rests for this long before the first bit, while the timing and the count are read.
BITS_LEAD_STEPS = 5


def data_head(chip: Chip, payload: bytes) -> Script:
    """The words that go in front of those bytes or `LevelPicture`, with the steps of both."""
    if isinstance(payload, LevelPicture):
        return _bits_head(Op.DATA, chip.ticks, chip.inverted, len(payload) // 2, len(chip.order))
    return _bits_head(Op.DATA, chip.ticks, chip.inverted, len(payload))


def data(chip: Chip, payload: bytes) -> Script:
    head = data_head(chip, payload)
    return Script(b"".join((head.code, payload, bytes(len(payload) % 2))), head.steps)


def black_frame(chip: Chip, byte_count: int) -> Script:
    preamble, trailer = (data(chip, part) if part else Script() for part in (chip.preamble, chip.trailer))
    return preamble + zeros(chip, byte_count) + trailer


def zeros(chip: Chip, count: int) -> Script:
    """That many zero bytes, which take no room in the queue."""
    return _bits_head(Op.ZEROS, chip.ticks, chip.inverted, count)
