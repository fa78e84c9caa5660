"""Sees the FPGA through its boot, in which it reads the flash over the link's own wires."""

from ..errors import WrongGateware
from .mpsse import Mpsse, Pin

_MS = 1_000_000
#: A boot takes about 70 ms. This is what iceprog allows.
_LONGEST_BOOT_NS = 250 * _MS
_POLL_NS = 5 * _MS
#: These outlast a finger on the reset button.
_RESTARTS = 3


def is_configured_soon(mpsse: Mpsse) -> bool:
    """Let go of all pins, and wait for CDONE for as long as a boot can take."""
    clock = mpsse.connection
    deadline = clock.now_ns() + _LONGEST_BOOT_NS
    while True:
        late = clock.now_ns() > deadline
        if (done := Pin.CDONE in mpsse.pull_low(0)) or late:
            return done
        clock.sleep(_POLL_NS)


def await_boot(mpsse: Mpsse) -> None:
    """Return once CDONE is high. A boot that one of our transfers ran into has failed, and is started again."""
    for restarts_left in reversed(range(_RESTARTS + 1)):
        if is_configured_soon(mpsse):
            return
        if restarts_left:
            mpsse.pull_low(Pin.CRESET)
    raise WrongGateware(
        f"{mpsse.connection.url} does not answer: CDONE stays low, so its FPGA has not started. "
        "Run `icepixel program` (or `make program`). If you have, check the board's supply."
    )
