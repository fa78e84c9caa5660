"""The board that `icepixel.open` returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Self

import numpy as np

from icepixel_boards.cache import Progress
from icepixel_gateware.protocol import PORTS

from ..driver.chips import Chip, find_chip
from ..driver.pixels import WireOrder
from ..errors import BadValue, Error, LinkError, whole_number
from ..gen2.faults import Fault
from ..link.connection import Connection, connect
from .gen2_calls import Gen2Calls, port_numbers
from .port import StripState
from .session import BoardSession
from .strip import Strip

if TYPE_CHECKING:
    from icepixel_boards.virtual.board import VirtualBoard
    from icepixel_boards.virtual.rig import Rig

MIN_WATCHDOG_S, MAX_WATCHDOG_S = 0.01, 65


@dataclass(frozen=True)
class BoardStatus:
    gateware_version: int
    write_hz: int
    read_hz: int
    #: Counted by the host since the board was opened: frames, repeated transfers, and gateware resets.
    frames: int
    link_errors: int
    restarts: int
    #: Counted by the gateware since its reset, modulo 65,536.
    corrupt_packets: int
    cut_packets: int
    refused_packets: int
    watchdog_trips: int
    queued_jobs: int


class Board:
    """A controller with 15 ports. Safe to use from several threads.

    If the connection fails, calls raise `LinkError`. Once the board is back, the next call restores the LEDs.
    """

    def __init__(self, session: BoardSession | Connection) -> None:
        """Use `icepixel.open` instead."""
        self._session = session if isinstance(session, BoardSession) else BoardSession(session)
        self._strips: dict[StripState, Strip] = {}
        #: The Gen2 commands, and the enumeration registers.
        self.gen2 = Gen2Calls(self._session)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        try:
            self.close()
        except LinkError:
            # A board that has gone must not hide the exception that is on its way.
            if kind is None:
                raise

    @property
    def url(self) -> str:
        return self._session.connection.url

    @property
    def strips(self) -> list[Strip]:
        """Every strip in use, declared or found, by port."""
        with self._session.queue.lock:
            return [self._strip(state) for port in self._session.ports for state in port.strips]

    @property
    def faults(self) -> list[Fault]:
        """What the last scan of each port found wrong."""
        return list(self._session.roster.faults)

    @property
    def virtual(self) -> "VirtualBoard":
        """A virtual board's hardware: `flash`, `unplug()`, `replug()` and `reset_fpga()`."""
        if self._session.connection.virtual is None:
            raise Error(f"{self.url} is a real board. Only sim:// and model:// have a rig.")
        return self._session.connection.virtual

    @property
    def rig(self) -> "Rig":
        """A virtual board's strips."""
        return self.virtual.rig

    def strip(self, port: int, chip: str | Chip, leds: int, *, order: str | None = None) -> Strip:
        """Declare the strip on a port. The board does not listen to it."""
        arguments = (
            whole_number("port", port, 0, PORTS - 1),
            find_chip(chip, order),
            whole_number("leds", leds, 1, 2**63),
        )
        state = self._session.run(lambda: self._session.declare(*arguments))
        self._session.run(self._session.update_blackout)
        return self._strip(state)

    def show(self) -> None:
        """Queue one frame for all ports. It waits only while the queue is full."""
        with self._session.queue.lock:
            self._session.take_pixels()
            self._session.run(lambda: self._session.draw(batch=True))
            self._session.frames += 1

    def flush(self) -> None:
        """Return once all that is queued has latched."""
        with self._session.queue.lock:
            self._session.run(self._session.flush)
            # Noticing the watchdog at the end of that has queued the picture again.
            self._session.run(self._session.flush)

    def scan(self, ports: int | Iterable[int] | None = None) -> list[Strip]:
        """Find the Gen2 strips, ordered by port and fixed ID. This listens, so it needs the two-way adapter.

        Ports declared with another chip are left alone. What was wrong with a port is then in `faults`.
        """
        session = self._session
        chosen = range(PORTS) if ports is None else port_numbers(ports)

        def scan() -> list[Strip]:
            numbers = [n for n in chosen if session.ports[n].is_gen2 or not session.ports[n].strips]
            session.scan(numbers)
            session.draw(numbers)
            session.queue.drain()
            return [self._strip(state) for state in session.roster.present if state.port in numbers]

        return session.run(scan)

    def set_watchdog(self, timeout_s: float | None) -> None:
        """Have the board turn all LEDs off once the host has been silent for that long. None, or closing, ends it."""
        if timeout_s is not None and not (
            isinstance(timeout_s, Real) and MIN_WATCHDOG_S <= timeout_s <= MAX_WATCHDOG_S
        ):
            raise BadValue(
                f"timeout_s must be {MIN_WATCHDOG_S} to {MAX_WATCHDOG_S} seconds, or None; not {timeout_s!r}."
            )
        self._session.run(lambda: self._session.set_watchdog(round(1000 * (timeout_s or 0))))

    def status(self) -> BoardStatus:
        """Read the board's counters. Like any transfer, this feeds the watchdog."""
        session, link = self._session, self._session.queue.link
        status = session.run(session.queue.poll)
        return BoardStatus(
            gateware_version=status.version,
            write_hz=link.write_hz,
            read_hz=link.read_hz,
            frames=session.frames,
            link_errors=link.errors,
            restarts=session.restarts,
            corrupt_packets=status.corrupt,
            cut_packets=status.cut,
            refused_packets=status.refused,
            watchdog_trips=status.watchdog_trips,
            queued_jobs=(status.accepted - status.played) & 0xFFFF,
        )

    def close(self) -> None:
        """Flush, and let go of the board. The LEDs stay as they are."""
        self._session.close()

    def _strip(self, state: StripState) -> Strip:
        if state not in self._strips:
            strip = self._strips[state] = Strip(self._session, state, self.show)
            wire_order = WireOrder(np.asarray(strip.pixels), state.chip)
            state.read_pixels = lambda: wire_order.read(strip.brightness)
        return self._strips[state]


def open(url: str | None = None, *, progress: Progress = lambda step: None) -> Board:
    """Open a board: sim://, model://, either with a rig file, ftdi://…, or a serial number.

    With None it is the one in ICEPIXEL_BOARD, or else the only one attached. `progress` is told the
    steps of compiling sim://, the first time.
    """
    return Board(connect(url, progress))
