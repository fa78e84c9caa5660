"""`icepixel import`."""

from pathlib import Path
from typing import Annotated

import typer

from icepixel_common.userfile import Mistakes, TomlFile

from ..errors import Error
from ..plan.history import History
from ..plan.saving import make_folder
from ..plan.wording import complaint, differences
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
    update: Annotated[
        bool, typer.Option("--update", help="Take the props into the file, and keep all that the show does not know.")
    ] = False,
    pack: Annotated[bool, typer.Option("--pack", help="Number the ports anew, so that the fewest boards do.")] = False,
) -> None:
    """Write an installation file that takes over one controller of an xLights show, or an FPP's strings."""
    from ..plan.importers.shows import read_show
    from ..plan.importers.writer import NO_FILE, Wishes, updated

    if update and force:
        raise Error("Give only one of --update and --force.")
    setup = read_show(show, controller)
    if out.exists() and not (force or update):
        raise Error(f"{out} exists. Add --update to bring it up to date, or --force to replace it.")
    before = TomlFile(out) if update else None
    draft = updated(out, before.text if before else NO_FILE, setup, Wishes(board or [], pack))
    try:
        plan = draft.load(out)
    except Mistakes as error:
        problems = "\n".join(str(complaint(mistake, error.data)) for mistake in error.mistakes)
        raise Error(f"{setup.name!r} makes no file that can be used, so none is written:\n{problems}") from error
    kept = None
    if before is None or plan.text != before.text:
        make_folder(out.absolute().parent)
        draft.write_files(out)
        kept = History(out).replace(plan.text, based_on=before.text if before else None)

    props = sum(area.stop > area.start for area in plan.areas)
    boards = f"{len(plan.boards)} board{'s' * (len(plan.boards) > 1)}"
    console.print(
        f"{out}: {setup.name!r} has {plan.channels:,} channels from the show's channel {plan.start_channel} on, "
        f"and {props} props on {boards}."
    )
    if before is not None:
        console.print("\n".join(differences(before.data, plan.data)) or "Nothing has changed.")
    elif any(o.table.imported and o.table.imported.port for o in plan.outputs) and not pack:
        console.print("Its port 1 is port 0 here, and its port 16 is port 0 of the second board.")
    for note in draft.notes:
        console.print(note)
    if kept is not None:
        console.print(f"The earlier file is kept as {kept}.")
