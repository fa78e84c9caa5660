"""The Gen2 waveforms, as scripts. docs/gen2.md draws them."""

from enum import IntEnum
from functools import cache

from icepixel_gateware.protocol import STEPS_PER_US

from ..driver.chips import GEN2_CHIP
from ..driver.job import Segment
from ..driver.script import BITS_LEAD_STEPS, Script, data, high_us, low, low_us

IDS = range(1, 16)
BROADCAST = 0
#: More than the Gen2 chip needs: a WS2812B-V5 on the port would join symbols that are any closer.
RESET_STEPS = 300 * STEPS_PER_US
#: A UCS8903 or UCS8904 joins symbols unless a reset of 1,500 µs parts them. It takes a command for 9 bits, so five
#: stay short of its pixel of 48 or more, and show nothing.
LONG_RESET_STEPS = 1510 * STEPS_PER_US
COMMANDS_PER_LONG_RESET = 5
#: The quiet after a listen's last edge. Nuvoton's firmware leaves 335 µs after Check_ID and 410 after feedback,
#: which may keep a strip deaf for 364 µs of a clock that is 20 % slow.
ANSWER_REST_STEPS = 340 * STEPS_PER_US
FEEDBACK_REST_STEPS = 460 * STEPS_PER_US
WAKE_STEPS = 1000 * STEPS_PER_US
SLEEP_BYTE = b"\x5a"
SETUP_MARK = Segment(high_us(20), RESET_STEPS)
#: To an LED that is awake the pulse is a lone bit, which shows nothing, and which it may not pass on.
WAKE = Segment(high_us(1), WAKE_STEPS)
#: Every LED passes this on. Only another mark may follow it.
WAKING_MARK = Segment(SETUP_MARK.script, WAKE_STEPS)


class Command(IntEnum):
    SET_ID = 1
    CLEAN_ID = 2
    CHECK_ID = 3
    SPECIFY_ID = 4


@cache
def command(code: Command, strip_id: int) -> Script:
    return high_us(40) + low(10 * STEPS_PER_US - BITS_LEAD_STEPS) + data(GEN2_CHIP, bytes([code << 4 | strip_id]))


CLEAN_ALL = Segment(command(Command.CLEAN_ID, BROADCAST), RESET_STEPS)


@cache
def select(strip_id: int) -> Segment:
    return Segment(command(Command.SPECIFY_ID, strip_id), RESET_STEPS)


@cache
def address(strip_id: int) -> Script:
    """What goes directly in front of pixel data to send it to one strip, with no reset between."""
    return command(Command.SPECIFY_ID, strip_id) + low_us(40)


def feedback_request(first_pulse_us: int) -> Script:
    return high_us(first_pulse_us) + low_us(10) + high_us(50)
