"""`icepixel doctor`."""

import platform
from collections.abc import Iterator
from importlib import metadata
from itertools import groupby
from typing import Annotated

import typer

from icepixel_gateware.protocol import PORTS, VERSION

from ..board import Board
from ..board.self_test import check_pins
from ..board.session import BoardSession
from ..errors import Error
from ..link.packets import CLOCKS_HZ
from .common import BoardUrl, console, open_session
from .gen2_report import Finding, describe_port

_TEST_PACKETS = 16


def _verdict(well: bool) -> str:
    return "ok" if well else "FAIL"


def _examine(board: Board, session: BoardSession, gen2: bool) -> Iterator[Finding]:
    status = board.status()
    yield "ok", f"USB access: {board.url}"
    yield "ok", f"gateware version {status.gateware_version}"
    if not session.refresh.is_supported:
        yield "note", "this version can neither dither, refresh a chip nor invert a port. Run `icepixel program`"
    elif status.gateware_version < VERSION:
        yield "note", "as a follower, this version takes a spike on the sync wire for a pulse. Run `icepixel program`"
    yield (
        _verdict(status.write_hz == CLOCKS_HZ[0]),
        f"link: writes at {status.write_hz / 1e6:g} MHz, reads at {status.read_hz / 1e6:g}",
    )
    for sck_hz in CLOCKS_HZ:
        errors = session.queue.link.count_errors(sck_hz, _TEST_PACKETS)
        yield (
            _verdict(not errors),
            f"link at {sck_hz / 1e6:2g} MHz: {errors} of {_TEST_PACKETS} packets of 2 KB damaged",
        )
    faults = session.run(lambda: check_pins(session))
    unadapted = [str(fault.ports[0]) for fault in faults if fault.kind == "unadapted"]
    broken = [fault for fault in faults if fault.kind != "unadapted"]
    yield from (("FAIL", fault.message) for fault in broken)
    if not broken:
        yield "ok", "pins: none is stuck or shorted"
    if unadapted:
        yield "ok", f"no two-way adapter on ports {', '.join(unadapted)}: plain strips only, and do not scan"
    else:
        yield "ok", "every port has its pull-down"
    if gen2:
        unfit = {port for fault in faults for port in fault.ports}
        yield from _examine_gen2(board, session, [port for port in range(PORTS) if port not in unfit])


def _examine_gen2(board: Board, session: BoardSession, ports: list[int]) -> Iterator[Finding]:
    if not ports:
        yield "FAIL", "Gen2: no port has a working two-way adapter, so nothing was listened to"
        return
    strips = session.run(lambda: session.survey(ports)).strips.values()
    for port, here in groupby(strips, lambda strip: strip.port):
        yield from describe_port(port, list(here))
    found = board.scan(ports)
    yield _verdict(bool(found)), f"Gen2 strips that a scan finds: {len(found)}"
    for fault in board.faults:
        yield "note" if fault.kind == "duplicate_fixed_id" else "FAIL", f"{fault.kind}: {fault.message}"
    if found:
        yield "ok", "sleep and wake, gain and PWM sync need eyes: see docs/bring-up.md"


def doctor(
    board: BoardUrl = None,
    gen2: Annotated[
        bool,
        typer.Option("--gen2", help="Also listen, and report how the Gen2 strips behave. This turns them off."),
    ] = False,
) -> None:
    """Check USB access, the gateware, the link and the port pins. Only --gen2 listens to strips."""
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("icepixel", "pyftdi", "pyusb", "numpy"))
    console.print(f"icepixel doctor (paste all of this into a bug report)\n{versions}")
    console.print(f"Python {platform.python_version()} on {platform.platform()}")
    healthy = True
    try:
        with Board(session := open_session(board)) as opened:
            for verdict, finding in _examine(opened, session, gen2):
                healthy &= verdict != "FAIL"
                console.print(f"{verdict:4} {finding}")
    except Error as error:
        healthy = False
        console.print(f"FAIL {error}")
    raise typer.Exit(0 if healthy else 1)
