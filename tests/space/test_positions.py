"""Files of points as people have them, and drawing by position."""

import numpy as np
import pytest

import icepixel
from icepixel.plan.loader import load_plan
from icepixel.plan.refitting import refitted
from icepixel.plan.toml_text import set_keys
from tests.support.cli import run
from tests.support.rigs import plain
from tests.support.serving import serving
from tests.support.shows import YARD, model, write_show
from tests.support.sites import all_shown, load_site, plan_of

NAN = [np.nan] * 3
#: Up, to the right, up and away, and up. All steps that are seen from the front are of one pitch.
SHAPE = [[0, 3, 0], [0, 2, 0], [1, 2, 0], [1, 1, 2], [1, 0, 2]]
GIFT = "0,0,0\n0,0,0.5\n0.5,0,0.5\n0.5,1,1\n0.5,1,1.5\n"


def points_of(folder, text, leds=5, encoding="utf-8", **keys):
    (folder / "places.txt").write_bytes(text.encode(encoding))
    return plan_of(folder, [plain(0, leds, points="places.txt", **keys)]).points


@pytest.mark.parametrize(
    "text",
    [
        GIFT,
        "\ufeff" + GIFT.replace("\n", "\r\n") + "\r\n",
        "sep=;\nMy tree;;\nX (m);Y (m);Z (m)\n" + GIFT.replace(",", ";").replace(".", ","),
        "Tree\nScanned: 2026-01-02\n\n" + GIFT,
        "x,y,z\nm,m,m\n" + GIFT,
        "# scanned in 2026\n" + GIFT.replace(",", "  "),
        GIFT.replace(",", "\t"),
        "z,x,y\n0,0,0\n5e-1,0,0\n.5,.5,0\n1,.5,1\n1.5,.5,1\n",
        "LED,x,y,z\n" + "".join(f"{n},{line}\n" for n, line in enumerate(GIFT.split(), 1)),
        "led_id,x,y,z\n" + "".join(f"{n},{line}\n" for n, line in reversed(list(enumerate(GIFT.split())))),
        "// my tree\n[" + "".join(f"[{line}], /* one */ // LED\n" for line in GIFT.replace("0.5", ".5").split()) + "]",
        "".join(f"[{line}]\n" for line in GIFT.split()),
        "index,x,y,z,xn,yn,zn,error\n1,0,1,0,0,0,1,9\n0,0,0,0,0,0,1,9\n2,1,1,0,0,0,1,9\n3,1,2,-2,0,0,1,9\n4,1,3,-2,0,0,1,9\n",
        "[\n" + "".join(f"  [{line}],\n" for line in GIFT.split()) + "]",
        '<custommodel name="T" parm1="2" parm2="4" Depth="3" CustomModel=",;,;2,3;1,|,;,;,;,|,5;,4;,;,"/>',
        '<models><model DisplayAs="Custom" CustomModelCompressed="1,3,0,0;2,2,0,0;3,2,1,0;4,1,1,2;5,0,1,2"/></models>',
    ],
    ids=lambda text: text[:12].encode("ascii", "replace").decode(),
)
def test_each_format_gives_the_same_shape(tmp_path, text):
    assert points_of(tmp_path, text).tolist() == SHAPE


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("[[0,0],[100,0],[100,100],]", [[0, 0, 0], [1, 0, 0], [1, 1, 0]]),  # Pixelblaze's y runs down
        ("0,0\n1,0\n1,1\n", [[0, 1, 0], [1, 1, 0], [1, 0, 0]]),
        ("index,u,v\n0,0.1,0.1\n1,0.1,0.2\n", [[0, 0, 0], [0, 1, 0], NAN]),
        ("index,x,y,z,xn,yn,zn,error\n0,0,0,0,0,0,1,9\n2,0,4,0,0,0,1,9\n", [[0, 1, 0], NAN, [0, 0, 0]]),
        ("nan,nan,nan\n0,0,0\n2,0,0\n", [NAN, [0, 0, 0], [1, 0, 0]]),
        ("0,0,0\nnan,nan,nan\n2,0,0\n", [[0, 0, 0], NAN, [1, 0, 0]]),
        ("0,0,0\n,,\n2,0,0\n", [[0, 0, 0], NAN, [1, 0, 0]]),
        ("node,x,y\n1,0,0\n3,2,0\n", [[0, 0, 0], NAN, [1, 0, 0]]),
        ("0,0,0\n3,4,0\n3,4,5\n", [[0, 1, 0], [0.6, 1, 0.8], [0.6, 0, 0.8]]),  # a step in depth is a pitch too
        ("0,0,0\n,,\n2,0,0\n4,0,0\n", [[0, 0, 0], [1, 0, 0], [2, 0, 0]]),
    ],
)
def test_flat_ones_and_leds_that_were_not_seen(tmp_path, text, points):
    np.testing.assert_allclose(points_of(tmp_path, text, 3), points, atol=1e-3)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (GIFT + "1,1,1\n", "6 points, for 5 LEDs"),
        (GIFT.replace("0.5,1,1\n", "0.5,1\n"), "line 4 has 2 values"),
        (GIFT.replace("0.5,1,1\n", "0,5,1,1\n"), "line 4 has 4 values"),
        (GIFT.replace("1.5", "1e400"), "line 5 has '1e400'"),
        (GIFT.replace("0,", "#DIV/0!,", 1), "line 1 has '#DIV/0!'"),
        ("0,0,0,0\n" * 5, "add a header"),
        ("index,x,y\n0,1,1\n0,2,2\n", "line 3 needs an LED's number"),
        ("index,x,y\n900000000,1,1\n", "for 5 LEDs"),
        ("", "has no points"),
        ('<treemodel name="T"/>', "no custom model"),
        ("function (pixelCount) {\n return map\n}", "has no points"),
    ],
)
def test_mistakes(tmp_path, text, complaint):
    with pytest.raises(icepixel.Error, match=complaint):
        points_of(tmp_path, text)


def test_depth_follows_the_view_the_size_and_the_corner(tmp_path):
    assert points_of(tmp_path, GIFT, view="back")[:, 2].tolist() == [2, 2, 2, 0, 0]
    assert points_of(tmp_path, GIFT, size=[2, 6], at=[1, 1, 10])[-1].tolist() == [3, 1, 14]
    assert points_of(tmp_path, GIFT, size=[1, 3, 7])[-1].tolist() == [1, 0, 7]


def test_a_scan_keeps_its_depth_when_its_strip_gets_another_length(tmp_path):
    (tmp_path / "tree.csv").write_text(GIFT, encoding="utf-8")
    with serving(tmp_path, [plain(0, 5, points="tree.csv")]) as served:
        served.request("/api/strip", {"strip": "s0", "keys": {"leds": 6}})
        assert np.frombuffer(served.request("/api/depths")[1], "<f4").tolist() == [0, 0, 0, 2, 2, 2]


def test_an_import_keeps_the_depth_of_props_and_between_them(tmp_path, capsys):
    place = {"WorldPosX": 0, "WorldPosY": 0}
    models = [
        model("wall", 1, 1, (1, 4, 1), **place, WorldPosZ=0, X2=40),
        model("path", 13, 2, (1, 4, 1), **place, WorldPosZ=0, Z2=40),
        model(
            "tree", 25, 3, (4, 5, 1), "Tree 360", **place, WorldPosZ=-100, TreeRotation=0, ScaleX=3, ScaleY=3, ScaleZ=3
        ),
    ]
    run(capsys, "import", write_show(tmp_path, YARD, models), "--out", tmp_path / "site.toml")
    wall, path, tree = (area.points for area in load_plan(tmp_path / "site.toml").areas)
    assert np.ptp(wall[:, 2]) == 0 and np.diff(path, axis=0) == pytest.approx(np.tile([0, 0, -1], (3, 1)), abs=0.1)
    # xLights' cone: 5 nodes are 15 units high, and 15 / 1.8 wide. Its first strand is at the back.
    radius, pitch = 3 * 15 / 3.6, 10 / (wall[1, 0] - wall[0, 0])
    bottom = (tree[::5] - [tree[0, 0], 0, wall[0, 2]])[:, [0, 2]] * pitch
    assert bottom == pytest.approx(
        np.array([[0, 100 + radius], [-radius, 100], [0, 100 - radius], [radius, 100]]), abs=1
    )


def test_a_plane_lights_any_mixture_of_chips_by_height(tmp_path):
    (tmp_path / "tree.csv").write_text(GIFT.replace("0.5,0,0.5", "nan,nan,nan"), encoding="utf-8")
    column = {"matrix": {"width": 1, "height": 2}, "at": [5, 0]}
    strips = [
        plain(0, 5, points="tree.csv"),
        plain(1, 2, "sk6812-rgbw", **column),
        plain(2, 2, "ws2805", channel=50, **column),
    ]
    with load_site(tmp_path, strips) as site:
        site.canvas[:] = 9
        height = site.positions[:, 1:2]
        site.paint(np.clip(1 - height, 0, 1) * (200, 100, 50.9))
        site.show()
        site.flush()
        lit = [200, 100, 50]
        assert all_shown(site).tolist() == [*bytes(12), *lit, *lit, *bytes(5), *lit, *bytes(7)]
        assert site["s1"].positions.tolist() == site.positions[5:7].tolist() == [[5, 0, 0], [5, 1, 0]]
        for positions in (site.positions, site["s1"].positions):
            with pytest.raises(ValueError, match="read-only"):
                positions[0] = 1


@pytest.mark.parametrize(
    ("colours", "complaint"),
    [
        (np.zeros((3, 3)), "each of the 2 positions"),
        (np.zeros((2, 4)), "shape"),
        ([[256] * 3] * 2, "np.clip"),
        ([-1, 0, 0], "np.clip"),
        ("red", "type"),
        ([[1, 2, 3], [1]], "type"),
    ],
)
def test_wrong_colours_are_refused_and_change_nothing(tmp_path, colours, complaint):
    with load_site(tmp_path, [plain(0, 2)]) as site:
        site.paint((1, 2, 3))
        with pytest.raises(icepixel.Error, match=complaint):
            site.paint(colours)
        assert site.canvas.tolist() == [1, 2, 3] * 2


@pytest.mark.parametrize("by_hand", [False, True])
def test_a_scan_of_an_imported_prop_stands_upright_and_survives_an_update(tmp_path, capsys, by_hand):
    show = write_show(tmp_path, YARD, [model("path", 1, 1, (1, 5, 1), WorldPosX=0, WorldPosY=0, X2=9, Y2=9, Z2=40)])
    run(capsys, "import", show, "--out", path := tmp_path / "site.toml")
    (tmp_path / "scan.csv").write_text(GIFT, encoding="utf-8")
    before = path.read_text(encoding="utf-8")
    after = set_keys(before, ("strip", 0), {"points": "scan.csv", "size": None, "at": None})
    text = set_keys(after, ("strip", 0), {"view": None}) if by_hand else refitted(path, before, after).text
    path.write_text(text, encoding="utf-8")
    assert not run(capsys, "import", show, "--update", "--out", path).code
    assert load_plan(path).points.tolist() == SHAPE


def test_a_gap_leaves_its_channels_to_a_strip_that_shares_them(tmp_path):
    (tmp_path / "map.json").write_text('{"map": [0, -1, 1]}', encoding="utf-8")
    with load_site(tmp_path, [plain(0, 3, channel=1), plain(1, 2, channel=1, ledmap="map.json")]) as site:
        site.paint(site.positions[:, :1] * 0 + 9)
        assert site.canvas.tolist() == [9] * 9


def test_a_file_for_far_fewer_leds_is_warned_of(tmp_path):
    (tmp_path / "a.csv").write_text("index,x,y\n0,0,0\n1,1,0\n", encoding="utf-8")
    assert "only 2 of 300" in str(plan_of(tmp_path, [plain(0, 300, points="a.csv")]).warnings)
