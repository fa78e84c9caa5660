"""Checks the adapter, and writes the files that it is ordered with."""

import argparse
import re
import shutil
import sys
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

from . import kicad, parts_lists
from .design import FOLDER, DesignError, differences
from .layout import read_layout
from .schematic import read_schematic

#: KiCad's comments on when, and by which build of it, a file was plotted.
_STAMP = re.compile(rb"^(G04|;) .*(CreationDate|GenerationSoftware|Created by KiCad|DRILL file).*\n", re.MULTILINE)


def write_order(project: Path, out: Path) -> None:
    """Leaves `out` as it was unless every check passes."""
    if reason := kicad.why_unavailable():
        raise DesignError(reason)
    board = project / "adapter.kicad_pcb"
    drawn, placed = read_schematic(project / "adapter.kicad_sch"), read_layout(board).parts
    problems = [*differences(drawn, placed), *parts_lists.missing_numbers(drawn, placed), *kicad.drc_findings(board)]
    if problems:
        raise DesignError("\n".join(problems))
    with TemporaryDirectory() as scratch:
        plots, order = Path(scratch, "plots"), Path(scratch, "order")
        order.mkdir()  # its permissions are copied, and those of scratch are private
        kicad.plot(board, plots)
        _pack(plots, order / "gerbers.zip")
        parts_lists.write(drawn, placed, order)
        shutil.copytree(order, out, dirs_exist_ok=True)


def _pack(plots: Path, archive_path: Path) -> None:
    """Without dates, so that the same board always gives the same archive."""
    with zipfile.ZipFile(archive_path, "w") as archive:
        for plot in sorted(plots.iterdir()):
            entry = zipfile.ZipInfo(plot.name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, _STAMP.sub(b"", plot.read_bytes()), zipfile.ZIP_DEFLATED)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the folder to write into")
    out = parser.parse_args().out
    try:
        write_order(FOLDER, out)
    except DesignError as error:
        sys.exit(f"{error}\nNothing was written.")
    except OSError as error:
        sys.exit(f"Cannot write into {out}: {error}")
    print(f"The board matches its schematic and passes DRC. The files to order it with are in {out}.")


if __name__ == "__main__":
    main()
