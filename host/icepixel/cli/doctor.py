"""`icepixel doctor`."""

import platform
from collections.abc import Iterator
from importlib import metadata

import typer

from ..board import Board
from ..board.self_test import check_pins
from ..errors import Error
from ..link.packets import CLOCKS_HZ
from .common import BoardUrl, console, open_board

_TEST_PACKETS = 16


def _examine(board: Board) -> Iterator[tuple[bool, str]]:
    """Each finding, and whether all is well with it."""
    status, core = board.status(), board._core
    yield True, f"USB access: {board.url}"
    yield True, f"gateware version {status.gateware_version}"
    yield (
        status.write_hz == CLOCKS_HZ[0],
        f"link: writes at {status.write_hz / 1e6:g} MHz, reads at {status.read_hz / 1e6:g}",
    )
    for sck_hz in CLOCKS_HZ:
        errors = core.queue.link.count_errors(sck_hz, _TEST_PACKETS)
        yield (
            not errors,
            f"link at {sck_hz / 1e6:2g} MHz: {errors} of {_TEST_PACKETS} packets of 2 KB damaged",
        )
    faults = core.run(lambda: check_pins(core))
    unadapted = [str(fault.ports[0]) for fault in faults if fault.kind == "unadapted"]
    broken = [fault for fault in faults if fault.kind != "unadapted"]
    yield from ((False, fault.message) for fault in broken)
    if not broken:
        yield True, "pins: none is stuck or shorted"
    if unadapted:
        yield True, f"no two-way adapter on ports {', '.join(unadapted)}: plain strips only, and do not scan"
    else:
        yield True, "every port has its pull-down"


def doctor(board: BoardUrl = None) -> None:
    """Check USB access, the gateware, the link and the port pins, without listening to any strip."""
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("icepixel", "pyftdi", "pyusb", "numpy"))
    console.print(f"icepixel doctor (paste all of this into a bug report)\n{versions}")
    console.print(f"Python {platform.python_version()} on {platform.platform()}")
    healthy = True
    try:
        with open_board(board) as opened:
            for well, finding in _examine(opened):
                healthy &= well
                console.print(f"{'ok  ' if well else 'FAIL'} {finding}")
    except Error as error:
        healthy = False
        console.print(f"FAIL {error}")
    raise typer.Exit(0 if healthy else 1)
