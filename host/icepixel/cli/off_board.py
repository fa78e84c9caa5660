"""Turns off what it can on a board whose strips it does not know, and says what that leaves out."""

from collections.abc import Iterable
from dataclasses import replace

from icepixel_gateware.protocol import PORTS, QUEUE_WORDS

from ..board import Board
from ..board.session import MAX_FRAME_BYTES, BoardSession
from ..driver.chips import CHIPS, Chip, find_chip
from ..driver.queue import EMPTY_JOB
from ..errors import Error, whole_number
from .common import console, notices, open_session
from .off_site import lack_of_gateware

#: Its zeros are within the datasheet of every built-in chip that runs at 800 kbit/s, and so is its reset.
_COMMON = Chip(t0h_ns=367, period_ns=1300, reset_us=1500, refresh_ms=CHIPS["gs8208"].refresh_ms)
_SLOWEST_COMMON_PERIOD_NS = 1400
#: A whole number of pixels, whether they have 3, 4, 5, 6 or 8 bytes.
_COMMON_LEDS = 2880
_LIKELIEST_INVERTED = CHIPS["tm1814"]
_CURE = "Run `icepixel off SITE.toml`, or add --chip if all strips have the same."


def turn_off_board(url: str | None, chip: str | None, leds: int | None) -> bool:
    """Returns False if it had to leave out a port."""
    kind = None if chip is None else find_chip(chip)
    if leds is not None:
        whole_number("leds", leds, 1, 2**63)
    with Board(session := open_session(url)) as board:
        if kind is None:
            return _turn_off_common_chips(board, session, leds or _COMMON_LEDS)
        _turn_off_chip(board, kind, leds)
        return True


def _turn_off_chip(board: Board, chip: Chip, leds: int | None) -> None:
    if lack := lack_of_gateware(chip, board.status().gateware_version):
        raise Error(f"Nothing was turned off. The board {lack}")
    # A whole number of pixels, whether they have three bytes or four.
    most = (MAX_FRAME_BYTES // PORTS - chip.frame_bytes(0)) // 12 * 12 // chip.led_bytes
    for port in range(PORTS):
        board.strip(port, chip, leds or most)
    board.show()
    board.flush()
    console.print(f"Sent black to {leds or most:,} {chip.name} LEDs on every port.")
    if chip.trailer:
        console.print("This chip's settings follow its last LED, so --leds must be the strips' exact length.")
    console.print("Other chips may be lit. For a mixture, run `icepixel off SITE.toml`.")


def _turn_off_common_chips(board: Board, session: BoardSession, leds: int) -> bool:
    status = session.run(session.queue.poll)
    # A job that repeats keeps its room in the queue, unless it is the watchdog's.
    was_repeating = status.free < QUEUE_WORDS or status.watchdog_trips > 0
    # To a chip whose line rests high, our zeros would be ones.
    inverted = session.run(lambda: _ports_that_rest_high(session))
    common = [port for port in range(PORTS) if port not in inverted]
    for port in common:
        board.strip(port, _COMMON if status.version > 1 else replace(_COMMON, refresh_ms=None), leds)
    # Its repeats have ended, and without frames a TM1814 would start its own patterns.
    for port in inverted if was_repeating else ():
        board.strip(port, _LIKELIEST_INVERTED, max(1, (3 * leds - _LIKELIEST_INVERTED.frame_bytes(0)) // 4))
    # Wakes Gen2 strips, and has them take plain frames. It does not listen, and is too short to show on other chips.
    board.gen2.clean_id(common)
    # Gen2 sleepers behind an LED that is awake may miss the first frame.
    board.show()
    board.show()
    board.flush()

    if common:
        missed = ", ".join(name for name, chip in CHIPS.items() if not _takes_common_black(chip, status.version))
        where = _ports(common) if inverted else "every port"
        console.print(f"Sent black to {leds:,} RGB LEDs on {where}. That turns off all built-in chips but {missed}.")
        console.print(f"Those, and chips of your own, may be lit. {_CURE}")
    if inverted:
        done = "A TM1814 there is off, but other chips are not" if was_repeating else "Nothing was sent there"
        notices.print(f"May still be lit: {_ports(inverted)}, where the line rests high. {done}. {_CURE}")
    return not inverted


def _takes_common_black(chip: Chip, gateware_version: int) -> bool:
    is_special = chip.inverted or chip.preamble or chip.trailer or chip.period_ns > _SLOWEST_COMMON_PERIOD_NS
    return not (is_special or lack_of_gateware(chip, gateware_version))


def _ports_that_rest_high(session: BoardSession) -> list[int]:
    """This ends any repeats."""
    session.queue.submit([EMPTY_JOB])
    session.queue.drain()
    pins = session.queue.poll().pins
    return [port for port in range(PORTS) if pins >> port & 1]


def _ports(numbers: Iterable[int]) -> str:
    first, *others = numbers
    return f"ports {', '.join(map(str, [first, *others]))}" if others else f"port {first}"
