"""`icepixel scan`."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ..board import Strip
from ..gen2.faults import Fault
from ..plan.binding import DetectedStrip
from ..plan.recording import record_scan
from .common import BoardUrl, console, notices, open_board, print_table

_SHOWN_DIGITS = 40


def print_scan(strips: Sequence[Strip], faults: Sequence[Fault]) -> None:
    def shortened(fixed_id: str) -> str:
        return fixed_id if len(fixed_id) <= _SHOWN_DIGITS else fixed_id[: _SHOWN_DIGITS - 3] + "..."

    if strips:
        rows = [(s.port, s.id, len(s), f"{s.current_ma} mA", shortened(s.fixed_id or "unknown")) for s in strips]
        print_table(("Port", "ID", "LEDs", "Current", "Fixed ID"), rows)
    else:
        console.print("No Gen2 strip answered. Plain strips never do.")
    for fault in faults:
        console.print(fault.message + (f" (IDs {', '.join(map(str, fault.ids))})" if fault.ids else ""))


def scan(
    board: BoardUrl = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
    write: Annotated[
        Path | None, typer.Option(metavar="SITE.toml", help="Make or update this installation file.")
    ] = None,
) -> None:
    """Find the Gen2 strips. This listens, so it needs the two-way adapter."""
    with open_board(board) as opened:
        strips, faults = opened.scan(), opened.faults
    if as_json:
        report = {
            "strips": [
                {
                    "port": s.port,
                    "id": s.id,
                    "leds": len(s),
                    "fixed_id": s.fixed_id,
                    "current_ma": s.current_ma,
                }
                for s in strips
            ],
            "faults": [asdict(fault) | {"message": fault.message} for fault in faults],
        }
        print(json.dumps(report, indent=2))
    else:
        print_scan(strips, faults)
    if write is not None:
        detected = [DetectedStrip("", s.port, s.fixed_id, s.id or 0, len(s)) for s in strips if s.fixed_id]
        changes = record_scan(write, opened.url, detected)
        notices.print(f"{write}: {'; '.join(changes) or 'already up to date'}.")
