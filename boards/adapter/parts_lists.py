"""The parts and their places in the form that JLCPCB takes, and the list of parts that are soldered by hand."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from .design import Part
from .layout import PlacedPart

_Row = tuple[object, ...]

#: What JLCPCB's angle for a package is more than KiCad's. Its own footprints have pin 1 at the bottom right (SOT-23)
#: and at the bottom left (TSSOP), where KiCad's have it at the top left.
_EXTRA_DEGREES = {"SOT-23": 180, "TSSOP-24": 270}


def missing_numbers(drawn: Mapping[str, Part], placed: Mapping[str, PlacedPart]) -> Iterator[str]:
    for reference, part in _bought(drawn).items():
        needed = ["Manufacturer", "MPN"]
        if reference in placed and placed[reference].surface_mount:
            needed.append("LCSC")
        for field in needed:
            if not part.fields.get(field):
                yield f"{reference} needs the field {field} in the schematic."


def write(drawn: Mapping[str, Part], placed: Mapping[str, PlacedPart], folder: Path) -> None:
    bought = _bought(drawn)
    assembled = {reference: part for reference, part in bought.items() if placed[reference].surface_mount}
    by_hand = {reference: part for reference, part in bought.items() if reference not in assembled}
    _write_csv(folder / "parts.csv", _assembly_rows(assembled))
    _write_csv(folder / "placement.csv", _placement_rows({reference: placed[reference] for reference in assembled}))
    _write_csv(folder / "by-hand.csv", _hand_rows(by_hand))


def _bought(parts: Mapping[str, Part]) -> dict[str, Part]:
    """All but the holes, which have no pins. R2 comes before R10."""
    in_order = sorted(parts, key=lambda reference: re.sub(r"\d+", lambda digits: digits[0].zfill(6), reference))
    return {reference: parts[reference] for reference in in_order if parts[reference].nets}


def _package(part: Part) -> str:
    """`Resistor_SMD:R_0805_2012Metric` is an 0805, and `Package_SO:TSSOP-24_4.4x7.8mm` a TSSOP-24."""
    words = part.footprint.partition(":")[2].split("_")
    return words[1] if words[0] in ("R", "C", "D", "LED", "Fuse") else words[0]


def _assembly_rows(parts: Mapping[str, Part]) -> Iterator[_Row]:
    references = defaultdict(list)
    for reference, part in parts.items():
        references[part.value, _package(part), part.fields["LCSC"]].append(reference)
    yield "Comment", "Designator", "Footprint", "LCSC Part #"
    for (value, package, number), same in references.items():
        yield value, ",".join(same), package, number


def _placement_rows(parts: Mapping[str, PlacedPart]) -> Iterator[_Row]:
    yield "Designator", "Mid X", "Mid Y", "Layer", "Rotation"
    for reference, part in parts.items():
        x, y = f"{part.position.real:.3f}mm", f"{part.position.imag:.3f}mm"
        degrees = (part.degrees + _EXTRA_DEGREES.get(_package(part), 0)) % 360
        yield reference, x, y, "Top" if part.on_top else "Bottom", f"{degrees:g}"


def _hand_rows(parts: Mapping[str, Part]) -> Iterator[_Row]:
    references = defaultdict(list)
    for reference, part in parts.items():
        maker = part.fields["Manufacturer"]
        references[part.footprint.partition(":")[2], maker, part.fields["MPN"]].append(reference)
        if shunt := part.fields.get("Shunt MPN"):
            references["Shunt, to close a Y jumper", maker, shunt].append(reference)
    yield "Quantity", "Part", "Manufacturer", "MPN", "Places"
    for item, places in references.items():
        yield len(places), *item, ",".join(places)


def _write_csv(path: Path, rows: Iterable[_Row]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
