"""How deep the boards dither."""

import math

from icepixel_gateware.protocol import MAX_DITHER_BITS

#: Dithering and interpolation go no faster: LEDs with slow PWM would skip frames, and blending costs the host.
MAX_RATE_HZ = 500


def depth(frame_rate_hz: float, slowest_hz: float) -> int:
    """How many extra bits can be dithered, if the pattern must repeat at least that often."""
    return min(MAX_DITHER_BITS, max(0, math.floor(math.log2(frame_rate_hz / slowest_hz))))
