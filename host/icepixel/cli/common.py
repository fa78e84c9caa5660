"""What the commands share."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from icepixel_boards.cache import Progress as StepReport

from ..board import Board
from ..board.session import BoardSession
from ..errors import Error
from ..link.connection import connect

# Names come from files and devices, so nothing that is printed may be taken for markup.
console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
notices = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")

BoardUrl = Annotated[
    str | None,
    typer.Option(
        "--board",
        metavar="URL",
        help="sim://, model://, either with a rig file, ftdi://… or a serial number. "
        "By default ICEPIXEL_BOARD, or the one attached board.",
    ),
]


def progress_bar() -> Progress:
    return Progress(TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn(), console=notices)


@contextmanager
def build_progress(title: str, steps: Sequence[str]) -> Iterator[StepReport]:
    """Shows nothing unless the build really runs."""
    bar = progress_bar()
    task = bar.add_task(title, total=len(steps))

    def report(step: str) -> None:
        if not notices.is_terminal:
            notices.print(f"{title}: {step.lower()}")
            return
        bar.start()
        bar.update(task, description=f"{title}: {step.lower()}", completed=steps.index(step))

    try:
        yield report
        bar.update(task, description=title, completed=len(steps))
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def simulator_progress() -> Iterator[StepReport]:
    from icepixel_boards.virtual.sim.compile import STEPS

    with build_progress("Building the simulator (once)", STEPS) as report:
        yield report


def open_session(url: str | None) -> BoardSession:
    with simulator_progress() as report:
        return BoardSession(connect(url, report))


def open_board(url: str | None) -> Board:
    return Board(open_session(url))


def print_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    table = Table(box=None, pad_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*(_CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(cell)) for cell in row))
    Console(markup=False, emoji=False, highlight=False, width=None if console.is_terminal else 200).print(table)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise Error(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
