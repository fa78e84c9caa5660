"""`icepixel off`."""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import BadValue
from .common import BoardUrl
from .off_board import turn_off_board
from .off_site import turn_off_site


def off(
    site: Annotated[
        Path | None,
        typer.Argument(metavar="[SITE.toml]", help="The installation file. Without it, one board gets a common black."),
    ] = None,
    board: BoardUrl = None,
    chip: Annotated[str | None, typer.Option(help="Without a file: the chip that all strips have.")] = None,
    leds: Annotated[
        int | None, typer.Option(help="Without a file: LEDs on each port. By default as many as fit in a frame.")
    ] = None,
) -> None:
    """Turn off the strips of an installation file, or the common chips on one board."""
    flags = [flag for flag, value in (("--board", board), ("--chip", chip), ("--leds", leds)) if value is not None]
    if site is not None and flags:
        raise BadValue(f"{site} names its own boards, chips and lengths. Leave out {' and '.join(flags)}, or the file.")
    reached_all = turn_off_board(board, chip, leds) if site is None else turn_off_site(site)
    if not reached_all:
        raise typer.Exit(1)
