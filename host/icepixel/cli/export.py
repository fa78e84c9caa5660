"""`icepixel export`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from ..errors import Error
from ..plan.loader import load_plan
from ..plan.references import is_part_of
from ..plan.saving import make_folder, save_bytes
from .check import SiteFile
from .common import console
from .export_formats import FORMATS


def export(
    site: SiteFile,
    format_name: Annotated[str, typer.Option("--format", metavar="|".join(FORMATS), help="Who is to read it.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")],
) -> None:
    """Write the pixels' positions for another program."""
    if format_name.lower() not in FORMATS:
        raise Error(f"There is no format {format_name!r}. Choose from: {', '.join(FORMATS)}.")
    plan = load_plan(site)
    if not (placed := int(np.count_nonzero(~np.isnan(plan.points[:, 0])))):
        raise Error(f"{site} has no pixels. Add a [[strip]].")
    if is_part_of(plan.path, plan.data, out):
        raise Error(f"{out} belongs to the installation. Choose another name.")
    text, advice = FORMATS[format_name.lower()](plan)
    make_folder(out.absolute().parent)
    save_bytes(out, text.encode())
    console.print(f"{out}: {placed:,} pixels. {advice}")
