"""icepixel: 15 ports of WS2812-family LEDs on an iCEBreaker FPGA board. Start with `icepixel.open`."""

from icepixel_gateware.protocol import LineFault, PulseClass

from .board import Board, Strip, open
from .driver.chips import Chip
from .errors import Error, LinkError
from .gen2.faults import Fault
from .installation import Installation

__all__ = ["Board", "Chip", "Error", "Fault", "Installation", "LineFault", "LinkError", "PulseClass", "Strip", "open"]
