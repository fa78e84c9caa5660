"""What feedback pulses mean, on a clock that is 20 % off and with falling edges that come late.

A late edge can move a pulse into the next class. So the widths of the first LED's two pulses, for its current and
for its ID bit, are compared with each other.
"""

from icepixel_gateware.protocol import FEEDBACK_WIDTHS, STEPS_PER_US, PulseClass

from .feedback import Reading
from .registers import Answer

#: No pulse of 20 µs is that wide, and every one of 40 is.
LONG_US = 30
_SAME_WIDTH_US = 2


def has_id_classes(answer: Answer) -> bool:
    """Whether it has only the 10 and 40 µs of a fixed ID."""
    stretched = FEEDBACK_WIDTHS[PulseClass.MEDIUM].start / STEPS_PER_US <= answer.width_us < LONG_US
    return not (stretched or PulseClass.MEDIUM in answer.classes)


def is_an_id(fixed_id: Reading, current: Answer) -> bool:
    """Whether it differs from the current's pulses, which a strip that ignores the setup bit would send again."""
    if abs(current.width_us - fixed_id.answer.width_us) > _SAME_WIDTH_US:
        return True
    return "1" in fixed_id.bits if current.width_us < 21 else PulseClass.SHORT in fixed_id.answer.classes


def current_ma(current: Answer, fixed_id: Reading) -> int:
    """The largest among the LEDs. In doubt it is the larger one."""
    width_us, bit_us = current.width_us, fixed_id.answer.width_us
    if not is_an_id(fixed_id, current):
        first_ma = 5 if width_us < 15.5 else 12 if width_us < LONG_US else 20
    elif bit_us >= LONG_US:  # 10, 20 or 40 against 40
        first_ma = 5 if width_us < 0.43 * bit_us else 12 if width_us < 0.8 * bit_us else 20
    else:  # against 10
        first_ma = 5 if width_us < 1.2 * bit_us else 12 if width_us < 2.4 * bit_us else 20
    # Pulses like the first may be sampled a step longer, and fall into the next class.
    wider_leds = FEEDBACK_WIDTHS[max(current.classes)].start > width_us * STEPS_PER_US + 1
    return max(first_ma, current.current_ma or 0) if wider_leds else first_ma
