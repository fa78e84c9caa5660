"""`icepixel build` and `icepixel program`."""

import json
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer
from rich.progress import TaskID

from icepixel_boards.icebreaker import build as builder
from icepixel_boards.icebreaker import shipped
from icepixel_boards.tools import write_text

from ..link import flash
from ..link.connection import connect
from .common import BoardUrl, build_progress, console, progress_bar, simulator_progress, writing


def _bitstream() -> builder.Bitstream:
    with build_progress("Building the bitstream", builder.STEPS) as report:
        return builder.build(report)


def build(
    out: Annotated[Path, typer.Option(help="Where icepixel.bin and report.json go.")] = Path("build"),
) -> None:
    """Build the bitstream. The first build takes a few minutes, while the tools compile themselves."""
    bitstream = _bitstream()
    report = bitstream.report
    with writing(out / "icepixel.bin"):
        (out / "icepixel.bin").write_bytes(bitstream.data)
        write_text(out / "report.json", json.dumps(report, indent=2) + "\n")
    console.print(
        f"{out / 'icepixel.bin'}: {report['logic_cells']} logic cells, {report['ebr']} EBR, {report['spram']} SPRAM"
    )
    for name, clock in report["clocks"].items():
        console.print(f"clock {name}: runs at {clock['required_mhz']:g} MHz, closes at {clock['achieved_mhz']:g}")


def program(board: BoardUrl = None) -> None:
    """Write the bitstream to the board's flash, verify it and start it. Changed gateware is built first."""
    # A missing board should not have to wait for the build.
    with simulator_progress() as report_step:
        connection = connect(board, report_step)
    with closing(connection):
        data = shipped.load() or _bitstream().data
        tasks: dict[str, TaskID] = {}
        with progress_bar() as bar:

            def report(stage: str, done: int, total: int) -> None:
                if stage not in tasks:
                    tasks[stage] = bar.add_task(stage, total=total)
                bar.update(tasks[stage], completed=done)

            status = flash.program(connection, data, report)
    console.print(
        f"{connection.url}: {len(data):,} bytes verified; icepixel gateware version {status.version} is running."
    )
