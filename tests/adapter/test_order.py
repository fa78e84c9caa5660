"""The board against its schematic and its design rules, and the files to order it with."""

import cmath
import csv
import json
import math
import re
import shutil
import subprocess
import sys
import zipfile

import pytest

from boards.adapter.design import FOLDER, DesignError, differences
from boards.adapter.order import write_order
from boards.adapter.schematic import read_schematic

ORDER = FOLDER / "jlcpcb"


@pytest.fixture
def project(tmp_path):
    return shutil.copytree(FOLDER, tmp_path / "project")


def edit(path, pattern, replacement):
    text, count = re.subn(pattern, replacement, path.read_text(encoding="utf-8"))
    assert count
    path.write_text(text, encoding="utf-8")


def table(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def plots(folder):
    with zipfile.ZipFile(folder / "gerbers.zip") as archive:
        return {name.rpartition("-")[2]: archive.read(name).decode() for name in archive.namelist()}


def middle(row):
    return complex(float(row["Mid X"].removesuffix("mm")), float(row["Mid Y"].removesuffix("mm")))


def test_the_board_passes_its_checks_and_the_order_files_are_its_own(needs_kicad, tmp_path):
    subprocess.run([sys.executable, "-m", "boards.adapter.order", tmp_path], cwd=FOLDER.parents[1], check=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(path.name for path in ORDER.iterdir())
    made, kept = plots(tmp_path), plots(ORDER)
    stale = [name for name in made.keys() | kept.keys() if made.get(name) != kept.get(name)]
    stale += [path.name for path in tmp_path.glob("*.csv") if table(path) != table(ORDER / path.name)]
    assert stale == [], "run `make adapter`"


def test_the_rules_are_a_cheap_board_houses_and_none_is_off():
    settings = json.loads((FOLDER / "adapter.kicad_pro").read_text(encoding="utf-8"))["board"]["design_settings"]
    least = {"clearance": 0.2, "track_width": 0.25, "through_hole_diameter": 0.4, "via_annular_width": 0.2}
    assert all(settings["rules"][f"min_{name}"] >= mm for name, mm in least.items())
    assert "ignore" not in settings["rule_severities"].values() and settings["drc_exclusions"] == []


def test_the_board_has_the_schematics_parts_and_nets(layout):
    drawn = read_schematic(FOLDER / "adapter.kicad_sch")
    assert list(differences(drawn, layout.parts)) == []
    for field in "MPN", "LCSC":
        assert all(part.fields.get(field) == layout.parts[name].fields.get(field) for name, part in drawn.items())


@pytest.mark.parametrize(
    ("file", "pattern", "replacement", "message"),
    [
        ("adapter", r'\(label "PORT1"', '(label "PORT0"', "schematic has a net of just J1.1, J1.2, R100.1, R101.1"),
        ("port", r'\(hierarchical_label "DRV"', '(hierarchical_label "X"', "schematic has a net of just U2.15."),
        ("adapter", r'\(value "130"\)', '(value "100")', "R307 is 100"),
        ("adapter", r'\(reference "R3"\)', '(reference "R4")', "R3 is only on the board"),
    ],
)
def test_an_edit_to_the_schematic_alone_is_noticed(layout, project, file, pattern, replacement, message):
    edit(project / f"{file}.kicad_sch", pattern, replacement)
    assert message in "\n".join(differences(read_schematic(project / "adapter.kicad_sch"), layout.parts))


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        (r"\(version \d+\)", "(version 20231120)", "newer than 6"),
        (r"\)\s*$", "", "Cannot read"),
        (r"\(wire ", "(bus ", "has a bus"),
        (r'\(reference "R3"\)', '(reference "R2")', "Annotate"),
    ],
)
def test_a_schematic_that_cannot_be_followed_is_refused(project, pattern, replacement, message):
    edit(project / "adapter.kicad_sch", pattern, replacement)
    with pytest.raises(DesignError, match=message):
        read_schematic(project / "adapter.kicad_sch")


def test_a_faulty_design_is_not_written(needs_kicad, project, tmp_path):
    edit(project / "adapter.kicad_pcb", r'\(segment .*"B\.Cu".*', "")
    edit(project / "adapter.kicad_pro", r'"min_track_width": [\d.]+', '"min_track_width": 0.3')
    edit(project / "port.kicad_sch", '"C7420333"', '""')
    with pytest.raises(DesignError) as refusal:
        write_order(project, tmp_path / "out")
    assert all(words in str(refusal.value) for words in ("[unconnected_items]", "[track_width]", "D114 needs"))
    assert not (tmp_path / "out").exists()


def test_a_missing_kicad_is_explained(monkeypatch, tmp_path):
    monkeypatch.setenv("KICAD_PYTHON", str(tmp_path / "python"))
    with pytest.raises(DesignError, match="needs KiCad 6"):
        write_order(FOLDER, tmp_path / "out")


def test_the_archive_has_every_layer_and_a_land_at_every_hole():
    files = plots(ORDER)
    assert " ".join(sorted(name.partition(".")[2] for name in files)) == "drl drl gbl gbo gbs gm1 gtl gto gtp gts"
    outline = [(int(x) / 1e6, int(y) / 1e6) for x, y in re.findall(r"^X(-?\d+)Y(-?\d+)", files["Edge_Cuts.gm1"], re.M)]
    assert [(min(axis), max(axis)) for axis in zip(*outline, strict=True)] == [(0, 137), (0, 74)]

    def places(text, pattern, scale):
        return {(round(float(x) * scale), round(float(y) * scale)) for x, y in re.findall(pattern, text, re.M)}

    holes = places(files["PTH.drl"], r"^X([\d.-]+)Y([\d.-]+)", 1000)
    lands = places(files["B_Cu.gbl"], r"^X(-?\d+)Y(-?\d+)D03", 0.001)
    assert len(holes) > 2 * 12 + 2 * 16 + 2 * 15
    assert all(any(abs(x - u) + abs(y - v) <= 2 for u, v in lands) for x, y in holes)


def test_every_part_is_either_assembled_or_soldered_by_hand(layout):
    assembled = [name for row in table(ORDER / "parts.csv") for name in row["Designator"].split(",")]
    assert sorted(assembled) == sorted(row["Designator"] for row in table(ORDER / "placement.csv"))
    assert all(re.fullmatch(r"C\d+", row["LCSC Part #"]) for row in table(ORDER / "parts.csv"))
    hand_rows = table(ORDER / "by-hand.csv")
    assert [int(row["Quantity"]) for row in hand_rows] == [2, 16, 15, 15]  # plugs, terminals, headers and shunts
    by_hand = {name for row in hand_rows for name in row["Places"].split(",")}
    assert sorted([*assembled, *by_hand]) == sorted(name for name in layout.parts if not name.startswith("H"))


def test_the_placement_puts_each_part_on_its_paste():
    paste = plots(ORDER)["F_Paste.gtp"]
    pads = [complex(int(x), int(y)) / 1e6 for x, y in re.findall(r"^X(\d+)Y(\d+)D03", paste, re.M)]
    rows = table(ORDER / "placement.csv")
    assert {row["Designator"].rstrip("0123456789") for row in rows} == {"C", "D", "F", "Q", "R", "U"}
    for row in (row for row in rows if row["Designator"][0] in "RC"):
        along = [(pad - middle(row)) / 1j ** (int(row["Rotation"]) // 90) for pad in pads]
        ends = [offset.real for offset in along if abs(offset.imag) < 0.01 and abs(offset.real) < 1.6]
        assert len(ends) == 2 and abs(sum(ends)) < 0.01, row


# Where JLCPCB's own footprints have pin 1 at 0°, in mm with y upwards. A diode's pin 1 is its cathode.
@pytest.mark.parametrize(
    ("package", "pin_1", "count"),
    [("SOT-23", 1 - 0.95j, 16), ("TSSOP-24", -3.575 - 2.87j, 2), ("D_SMA", -2, 1), ("LED_0805", -0.94, 1)],
)
def test_the_assembler_puts_pin_1_on_pad_1(layout, package, pin_1, count):
    rows = [row for row in table(ORDER / "placement.csv") if package in layout.parts[row["Designator"]].footprint]
    assert len(rows) == count
    for row in rows:
        placed = middle(row) + pin_1 * cmath.rect(1, math.radians(int(row["Rotation"])))
        assert abs(placed - layout.parts[row["Designator"]].pads["1"]) < 0.2, row
