"""Each export is read back by the rules of its program's source code."""

import csv
import json
import math
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from icepixel.plan.loader import load_plan
from tests.support.cli import run
from tests.support.rigs import plain
from tests.support.senders import sacn
from tests.support.serving import ANY_PORT, serving
from tests.support.sites import plan_of

#: A helix whose first two LEDs are at one place, and of which one was not seen.
HELIX = [[4 * math.cos(n / 3), 4 * math.sin(n / 3), n / 9] for n in [0, *range(199)]]
UNSEEN = 7
#: The file has them in another order than their channels.
STRIPS = [
    plain(1, 4, channel=601, matrix={"width": 2, "height": 2}, at=[30, 0]),
    plain(0, 200, channel=1, points="helix.csv", at=[0, 0]),
]


@pytest.fixture
def export(tmp_path, capsys):
    rows = ("nan,nan,nan" if n == UNSEEN else ",".join(map(str, point)) for n, point in enumerate(HELIX))
    (tmp_path / "helix.csv").write_text("\n".join(rows), encoding="utf-8")
    plan_of(tmp_path, STRIPS)

    def export(kind):
        result = run(capsys, "export", tmp_path / "site.toml", "--format", kind, "--out", tmp_path / "out")
        assert not result.code, result.err
        return (tmp_path / "out").read_text(encoding="utf-8")

    return export


def assert_same_shape(by_pixel, tolerance=1e-3):
    """`by_pixel` has x to the right, y away and z up, by the pixel's place on the canvas."""
    assert sorted(by_pixel) == [n for n in range(204) if n != UNSEEN]
    found, helix = np.array([by_pixel[n] for n in sorted(by_pixel)], float), np.delete(HELIX, UNSEEN, axis=0)
    scale = np.ptp(helix[:, 2]) / np.ptp(found[:199, 2])
    assert (found[:199] - found[100]) * scale == pytest.approx(helix - helix[100], abs=tolerance)
    assert np.sign(found[200:] - found[199]).tolist() == [[1, 0, 0], [0, 0, -1], [1, 0, -1]]


def test_csv(export):
    rows = list(csv.DictReader(export("csv").splitlines()))
    assert list(rows[0]) == ["index", "x", "y", "z"]
    assert_same_shape({int(row["index"]): [row[axis] for axis in "xyz"] for row in rows})


def test_pixelblaze(tmp_path, export):
    points = dict(enumerate(json.loads(export("pixelblaze"))))
    assert points.pop(UNSEEN) == points[UNSEEN - 1]
    assert_same_shape(points)
    plan_of(tmp_path, [plain(0, 4, matrix={"width": 2, "height": 2})])
    assert json.loads(export("pixelblaze")) == [[0, 0], [1, 0], [0, 1], [1, 1]]


def test_xlights(export):
    """CustomModel.cpp: layers, rows and columns count from the front, the top and the left. Nodes count from 1."""
    keys = ElementTree.fromstring(export("xlights")).attrib
    grid = np.array([[row.split(",") for row in layer.split(";")] for layer in keys["CustomModel"].split("|")])
    assert grid.shape == (int(keys["Depth"]), int(keys["parm2"]), int(keys["parm1"]))
    nodes = {int(grid[z, y, x]) - 1: [x, z, -y] for z, y, x in np.argwhere(grid != "").tolist()}
    short = (map(int, entry.split(",")) for entry in keys["CustomModelCompressed"].split(";"))
    assert nodes == {node - 1: [x, z, -y] for node, y, x, z in short} and keys["StringType"] == "RGB Nodes"
    assert_same_shape(nodes, tolerance=1.5)


def test_lx(tmp_path, export):
    """JsonFixture.java: outputs count the points of all components in turn. y is up, and z away."""
    fixture = json.loads(export("lx"))
    points = [[each["x"], each["z"], each["y"]] for component in fixture["components"] for each in component["coords"]]
    by_pixel, universes = {}, {1: bytearray(510), 2: bytearray(510)}
    for output in fixture["outputs"]:
        assert (output["protocol"], output["host"], output["byteOrder"]) == ("sacn", "$host", "rgb")
        for n in range(output["num"]):
            channel = output["channel"] + n * output["outputStride"]
            by_pixel[170 * (output["universe"] - 1) + channel // 3] = points[output["start"] + n]
            universes[output["universe"]][channel] = 1 + output["start"] + n
    assert_same_shape(by_pixel)
    with serving(tmp_path, STRIPS, input={"sacn": ANY_PORT}) as served:
        served.send("sacn", *(sacn(number, bytes(data)) for number, data in universes.items()))
        reds = [*range(1, 5 + UNSEEN), 0, *range(5 + UNSEEN, 204)]
        served.wait_for_leds([level for red in reds for level in (red, 0, 0)])


@pytest.mark.parametrize("kind", ["csv", "pixelblaze", "xlights"])
def test_we_read_our_own(tmp_path, export, kind):
    export(kind)
    points = plan_of(tmp_path, [plain(0, 204, points="out")]).points
    assert_same_shape(
        {n: [x, z, -y] for n, (x, y, z) in enumerate(points) if n != UNSEEN}, 1.5 if kind == "xlights" else 1e-3
    )


@pytest.mark.parametrize(
    ("strips", "kind", "out", "complaint"),
    [
        ([plain(0), plain(1, 200, "sk6812-rgbw")], "xlights", "out", "one kind of node"),
        ([plain(1, 200, "sk6812-rgbw")], "lx", "out", "cuts a pixel in two"),
        ([], "csv", "out", "has no pixels"),
        ([plain(0)], "svg", "out", "Choose from"),
        ([plain(0)], "csv", "site.toml", "belongs to the installation"),
    ],
)
def test_refusals(tmp_path, capsys, strips, kind, out, complaint):
    path = plan_of(tmp_path, strips).path
    assert complaint in run(capsys, "export", path, "--format", kind, "--out", tmp_path / out).err
    assert load_plan(path).boards and not (tmp_path / "out").exists()


def test_strips_that_are_far_apart_make_no_huge_model(tmp_path, capsys):
    path = plan_of(tmp_path, [plain(0, 3), plain(1, 3, at=[3000.5, 2000, 2000])]).path
    run(capsys, "export", path, "--format", "xlights", "--out", tmp_path / "out")
    model = ElementTree.parse(tmp_path / "out").getroot().attrib
    assert math.prod(int(model[key]) for key in ("parm1", "parm2", "Depth")) < 2_200_000
    assert sorted(re.findall(r"\d+", model["CustomModel"])) == list("123456")
