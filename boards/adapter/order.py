"""Checks the adapter, and writes the files that it is ordered with."""

import argparse
import csv
import re
import shutil
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from . import kicad
from .design import FOLDER, DesignError, Part, differences
from .layout import PlacedPart, read_layout
from .schematic import read_schematic

_Row = tuple[object, ...]


def write_order(project: Path, out: Path) -> None:
    """Leaves `out` as it was unless every check passes."""
    if reason := kicad.why_unavailable():
        raise DesignError(reason)
    board = project / "adapter.kicad_pcb"
    drawn, placed = read_schematic(project / "adapter.kicad_sch"), read_layout(board).parts
    if problems := [*differences(drawn, placed), *_without_number(drawn), *kicad.drc_findings(board)]:
        raise DesignError("\n".join(problems))
    with TemporaryDirectory() as scratch:
        order = Path(scratch, "order")  # its permissions are copied, and those of scratch are private
        kicad.plot(board, order / "gerbers")
        shutil.make_archive(str(order / "gerbers"), "zip", order / "gerbers")
        _write_csv(order / "parts.csv", _parts_list(drawn))
        _write_csv(order / "placement.csv", _placement(placed))
        shutil.copytree(order, out, dirs_exist_ok=True)


def _without_number(parts: Mapping[str, Part]) -> Iterator[str]:
    for reference, part in _bought(parts):
        if not (part.fields.get("Manufacturer") and part.fields.get("MPN")):
            yield f"{reference} needs the fields Manufacturer and MPN in the schematic."


def _bought(parts: Mapping[str, Part]) -> list[tuple[str, Part]]:
    """All but the holes, which have no pins."""
    return [(reference, parts[reference]) for reference in sorted(parts, key=_natural) if parts[reference].nets]


def _natural(reference: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(6), reference)


def _parts_list(parts: Mapping[str, Part]) -> Iterator[_Row]:
    lines: dict[tuple[str, str, str], dict[str, str]] = defaultdict(dict)
    for reference, part in _bought(parts):
        maker = part.fields["Manufacturer"]
        lines[maker, part.fields["MPN"], part.footprint.partition(":")[2]][reference] = part.value
        if shunt := part.fields.get("Shunt MPN"):
            lines[maker, shunt, ""][f"{reference}-shunt"] = "Shunt, supplied loose"
    yield "Designator", "Quantity", "Value", "Manufacturer", "MPN", "Footprint"
    for item, values in lines.items():
        yield ",".join(values), len(values), " / ".join(dict.fromkeys(values.values())), *item


def _placement(parts: Mapping[str, PlacedPart]) -> Iterator[_Row]:
    yield "Designator", "Mid X", "Mid Y", "Layer", "Rotation"
    for reference in sorted(parts, key=_natural):
        if (part := parts[reference]).surface_mount:
            x, y = f"{part.position.real:.3f}mm", f"{part.position.imag:.3f}mm"
            yield reference, x, y, "Top" if part.on_top else "Bottom", f"{part.degrees % 360:g}"


def _write_csv(path: Path, rows: Iterable[_Row]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)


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
    print(f"The board matches its schematic and passes DRC. {out} has gerbers.zip, parts.csv and placement.csv.")


if __name__ == "__main__":
    main()
