"""`icepixel import`."""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import Error
from .common import console


def import_show(
    show: Annotated[
        Path, typer.Argument(metavar="SHOW", help="An xLights show folder, or FPP's co-pixelStrings.json.")
    ],
    out: Annotated[Path, typer.Option(metavar="SITE.toml", help="The installation file to write.")],
    controller: Annotated[
        str | None, typer.Option(metavar="NAME", help="The xLights controller to take over, if there are several.")
    ] = None,
    board: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="The board for ports 1 to 15. Repeat it for 16 to 30, and so on."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write an installation file that takes over one controller of an xLights show, or an FPP's strings."""
    from ..plan.importers import fpp, writer, xlights

    if not show.exists():
        raise Error(f"There is no {show}. Give an xLights show folder, or FPP's co-pixelStrings.json.")
    if show.is_dir() or show.suffix.lower() == ".xml":
        setup = xlights.read_show(show if show.is_dir() else show.parent, controller)
    else:
        setup = fpp.read_strings(show)
    plan = writer.write_site(setup, out, board or [], overwrite=force)

    props = sum(area.stop > area.start for area in plan.areas)
    boards = f"{len(plan.boards)} board{'s' * (len(plan.boards) > 1)}"
    console.print(f"{out}: {setup.name!r} has {plan.channels:,} channels, and {props} props on {boards}.")
    console.print("Its port 1 is port 0 here, and its port 16 is port 0 of the second board.")
    for reason, names in setup.left_out.items():
        console.print(f"Left out, since each {reason}: {', '.join(map(repr, names))}.")
    for note in setup.notes:
        console.print(note)
    table = f"[input.{setup.input[0]}]"
    console.print(f'Only this computer can send to it. To open it to the network, give {table} listen = "0.0.0.0".')
