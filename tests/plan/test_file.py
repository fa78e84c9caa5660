"""The installation file: its channel map, its mistakes, and the commands that read and write it."""

import codecs
import json
import os
import re
import subprocess
import sys
import tomllib
import unicodedata
from contextlib import closing

import numpy as np
import pytest
from PIL import Image

import icepixel
from icepixel.plan.loader import load_plan
from icepixel.show.players.player import open_show
from tests.support.cli import run
from tests.support.rendering import Renderer
from tests.support.rigs import gen2, plain, write_toml
from tests.support.sites import all_shown, load_site, paint_canvas, plan_of


def wire(plan):
    """Each strip's wire bytes for a canvas of 1, 2, 3 and so on."""
    pipeline = Renderer(plan)
    pipeline.push(np.arange(1, plan.channels + 1).astype(np.uint8), 0)
    return [list(picture) for picture in pipeline.render(0, 1)[1]]


def white(port, leds, **keys):
    """A strip with one byte for each pixel, on the canvas and on the wire."""
    return plain(port, leds, "mono", **keys)


MONO = [{"name": "Mono", "order": "W", "t0h_ns": 300, "t1h_ns": 800, "period_ns": 1200, "reset_us": 80}]


def test_the_canvas_is_the_strips_in_file_order(tmp_path):
    strips = [
        plain(9, 2),
        plain(0, 1, "sk6812-rgbw"),
        plain(1, 2, "xl-5050uwc-ws2812b"),
        plain(2, 5, order="bgr", reverse=True, skip=[0, [2, 3]]),
    ]
    assert wire(plan_of(tmp_path, strips)) == [
        [2, 1, 3, 5, 4, 6],
        [8, 7, 9, 10],
        [11, 11, 11, 12, 12, 12],
        [0, 0, 0, 18, 17, 16, 0, 0, 0, 0, 0, 0, 15, 14, 13],
    ]


@pytest.mark.parametrize(
    ("keys", "along_the_wire"),
    [
        # The picture is 1 2 3 over 4 5 6.
        ({}, [1, 2, 3, 4, 5, 6]),
        ({"serpentine": True}, [1, 2, 3, 6, 5, 4]),
        ({"rotate": 90}, [3, 6, 2, 5, 1, 4]),
        ({"rotate": 90, "serpentine": True}, [3, 6, 5, 2, 1, 4]),
        ({"rotate": 180}, [6, 5, 4, 3, 2, 1]),
        ({"rotate": 270}, [4, 1, 5, 2, 6, 3]),
        ({"mirror": True}, [3, 2, 1, 6, 5, 4]),
    ],
)
def test_matrices(tmp_path, keys, along_the_wire):
    plan = plan_of(tmp_path, [white(0, 6, matrix={"width": 3, "height": 2, **keys})], chip=MONO)
    assert wire(plan) == [along_the_wire]
    assert plan.areas[0].positions.tolist() == [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]]


def test_a_ledmap_over_two_strips(tmp_path):
    (tmp_path / "ledmap.json").write_text(
        json.dumps({"n": "x", "map": [3.0, -1, 0, 1, 4], "width": 3, "height": 2}), encoding="utf-8"
    )
    layout = [{"name": "wall", "strips": ["s2", "s1"], "ledmap": "ledmap.json", "at": [10, 0]}]
    plan = plan_of(tmp_path, [white(0, 1), white(1, 3), white(2, 2), white(3, 1)], layout=layout, chip=MONO)
    assert dict(zip((o.name for o in plan.outputs), wire(plan), strict=True)) == {
        "s0": [1],
        "s2": [4, 5],
        "s1": [0, 2, 6],
        "s3": [8],
    }
    assert plan.areas[1].positions[3].tolist() == [10, 1] and plan.areas[2].positions.tolist() == [[0, 2]]


def test_points_are_seen_along_their_flattest_axis(tmp_path):
    points = [{"point": [0.5, 7, 0]}, {"point": [0.75, 7, 0]}, None, {"point": [0.75, 7, 0.25]}]
    (tmp_path / "points.json").write_text(json.dumps(points), encoding="utf-8")
    plan = plan_of(tmp_path, [white(0, 4, points="points.json")], chip=MONO)
    np.testing.assert_array_equal(plan.areas[0].positions, [[0, 1], [1, 1], [np.nan, np.nan], [1, 0]])
    assert wire(plan) == [[1, 2, 3, 4]]


@pytest.mark.parametrize(
    ("view", "x_goes", "y_goes", "z_goes"),
    [
        ("front", "right", "", "up"),
        ("Back", "left", "", "up"),
        ("right", "", "right", "up"),
        ("left", "", "left", "up"),
        ("top", "right", "up", ""),
        ("bottom", "right", "down", ""),
    ],
)
def test_views_of_a_right_handed_world(tmp_path, view, x_goes, y_goes, z_goes):
    points = [{"point": point} for point in np.eye(4, 3, -1).tolist()]
    (tmp_path / "points.json").write_text(json.dumps(points), encoding="utf-8")
    origin, *axes = plan_of(tmp_path, [plain(0, 4, points="points.json", view=view)]).areas[0].positions
    names = {(1, 0): "right", (-1, 0): "left", (0, -1): "up", (0, 1): "down", (0, 0): ""}
    assert [names[tuple(np.sign(axis - origin))] for axis in axes] == [x_goes, y_goes, z_goes]


@pytest.mark.parametrize("wall", [lambda across, z: [across, 0, z], lambda across, z: [5, across, z]])
def test_the_top_of_an_image_is_at_the_highest_z(tmp_path, wall):
    points = [{"point": wall(across, z)} for z in (0, 1) for across in (0, 1)]
    (tmp_path / "wall.json").write_text(json.dumps(points), encoding="utf-8")
    Image.frombytes("L", (2, 2), bytes([1, 2, 3, 4])).save(tmp_path / "image.png")
    with closing(open_show(tmp_path / "image.png", plan_of(tmp_path, [plain(0, 4, points="wall.json")]))) as show:
        assert next(show.frames(0))[2][::3].tolist() == [3, 4, 1, 2]


@pytest.mark.parametrize(
    ("ledmap", "shown", "warning"),
    [([0, 1, 1, 3], [1, 3, 0, 4], "more than once (1)"), ([1, 0], [2, 1, 0, 0], "2 LEDs beyond that stay dark. WLED")],
)
def test_odd_ledmaps_load_with_a_warning(tmp_path, capsys, caplog, ledmap, shown, warning):
    (tmp_path / "map.json").write_text(json.dumps({"map": ledmap}), encoding="utf-8")
    with load_site(tmp_path, [plain(0, 4, ledmap="map.json")]) as site:
        site.canvas[:] = np.arange(3 * len(ledmap)) // 3 + 1
        site.show()
    assert site.boards["a"].rig.strips[0].shown[:, 0].tolist() == shown and warning in caplog.text
    checked = run(capsys, "check", tmp_path / "site.toml")
    assert checked.code == 0 and re.search(rf"site.toml:\d+: strip #1 ledmap: .*{re.escape(warning)}", checked.out)


def test_fadecandys_own_layouts(tmp_path, samples):
    strips = [plain(0, 64, points=str(samples / "layouts/fadecandy-grid8x8.json"))]
    strips.append(plain(1, 24, points=str(samples / "layouts/fadecandy-ring24.json"), at=[0, 0]))
    grid, ring = (area.positions for area in plan_of(tmp_path, strips).areas)
    assert {tuple(np.rint(point)) for point in grid} == {(x, y) for x in range(8) for y in range(8)}
    assert np.linalg.norm(ring - ring.mean(axis=0), axis=1) == pytest.approx(24 / (2 * np.pi), rel=0.05)


SITE = """\
# The café's lights
[[board]]
name = "left"
url = "model://"

[[strip]]
name = "façade"   # over the door
port = 3
chip = "ws2812b"
order = "GRB"
leds = 300
"""


@pytest.mark.parametrize(
    "raw",
    [
        codecs.BOM_UTF8 + SITE.encode(),
        SITE.encode("utf-16"),
        SITE.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + SITE.replace("\n", "\r\n").encode("utf-16-be"),
        SITE.replace("\n", "\r\n").encode(),
        SITE.replace("ws2812b", "WS2812B").replace("GRB", "grb").replace("model", "MODEL").encode(),
        unicodedata.normalize("NFD", SITE).encode(),
        ("version = 1\n" + SITE).encode(),
    ],
)
def test_a_file_gives_the_same_result_however_it_was_saved(tmp_path, raw):
    (tmp_path / "site.toml").write_bytes(raw)
    with icepixel.Installation.load(tmp_path / "site.toml") as site:
        assert list(site) == ["façade"]
        site["façade"].fill((255, 80, 0))
        site.show()
    assert site.boards["left"].rig.strips[-1].shown.tolist() == [[255, 80, 0]] * 300


def mistakes(tmp_path, text):
    path = tmp_path / "site.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    with pytest.raises(icepixel.Error) as error:
        icepixel.Installation.load(path)
    return str(error.value).replace(f"{path}:", "").splitlines()


def test_all_mistakes_come_at_once_with_their_places_before_any_board_is_opened(tmp_path, monkeypatch):
    monkeypatch.setattr("icepixel.fleet.worker.connect", None)
    (tmp_path / "map.json").write_text('{"map": [0, 1, 9]}', encoding="utf-8")
    text = """
[[strip]]
name = "façade"
port = 3
chip = "ws2812v"
leds = 3
revers = true
ledmap = "map.json"

[color]
[input.ddp]
lisen = "0.0.0.0"
"""
    assert mistakes(tmp_path, SITE + text) == [
        "14: strip #2 name: 'façade' is already the name of strip #1.",
        "15: strip #2 port: overlaps strip 'façade' on port 3. Strips can share a port only if each has a fixed_id, "
        "or as a chain with `after`.",
        "16: strip #2 chip: unknown chip 'ws2812v'. Did you mean 'ws2812'?",
        "18: strip #2 revers: unknown key. Did you mean 'reverse'?",
        "19: strip #2 ledmap: position 2 has 9, not a whole number from 0 to 2. Use -1 for a gap.",
        "21: color: unknown key. Did you mean 'colour'?",
        "23: input ddp lisen: unknown key. Did you mean 'listen'?",
    ]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "Add a [[board]]"),
        ("[board]\nname = 'a'", "should be a valid list"),
        ("board = [1]", "should be a valid table"),
        ("version = 2\n" + SITE, "Upgrade icepixel"),
        (SITE + "leds = 3", "not valid TOML"),
        (SITE.replace("port = 3", "port =\xa03"), r"The line is 'port =\xa03'"),
        (SITE.replace("façade", " "), "name: is empty"),
        (SITE.encode("cp1252"), "1: this is not UTF-8"),
        (SITE.replace("300", '"300"'), "leds: should be a valid integer, not '300'"),
        (SITE.replace("300", "30_000"), "65,535 bytes"),
        (SITE.replace("300", "10_000_000_000"), "less than or equal to 4000000"),
        (SITE.replace("model://", "model://gone.toml"), "no rig file"),
        (SITE.replace("model://", "usb://"), "no board URL"),
        (SITE.replace("GRB", "GRBW"), "letters GRB"),
        (SITE + "board = 'lfet'", "Did you mean 'left'"),
        (SITE + "supply = 'a'", "there is no supply 'a'"),
        (SITE + "gain = 3", "not a Gen2 chip"),
        (SITE + "white_from_rgb = true", "no white channel"),
        (SITE + "skip = [300]", "within 0 to 299"),
        (SITE + "skip = [[1, 5], 4]", "LED 4 is skipped twice"),
        (SITE + "matrix = {width = 16, height = 16}", "256 pixels, for 300 LEDs"),
        (SITE + "points = 'gone.json'", "Cannot read"),
        (SITE + "points = 'site.toml'", "it has no points"),
        (SITE.replace("ws2812b", "ys-ia5050rgb12-rg") + "fixed_id = '102'", "a 0 or 1 for each"),
        (SITE + "[[board]]\nname = 'b'\nurl = 'sim://'", "board: is missing, and there are several"),
        (SITE.replace('url = "model://"', "sync = 'follower'"), "needs a board with"),
        (SITE + "[[supply]]\nname = 'a'\nlimit_ma = 200", "300 mA even when dark"),
        (SITE + "[[layout]]\nname = 'a'\nstrips = ['façade', 'façade']", "already in layout 'a'"),
        (SITE.replace("model://", "ib") + "[[board]]\nname = 'b'\nurl = 'ftdi://::ib/1'", "'left' is the same one"),
        (SITE + "update_at_once = true\n[[supply]]\nname = 'a'\nlimit_ma = 900", "cannot allow for"),
        (SITE + "[colour]\ngamma = nan", "finite number"),
        (SITE + "[web]\nlisten = 'everywhere:80'", "no address to listen on"),
        (SITE + "[input]\nwhen_idle = 'play'", "give a file"),
    ],
)
def test_mistakes(tmp_path, text, complaint):
    assert complaint in "\n".join(mistakes(tmp_path, text))


def test_oversized_files_are_refused(tmp_path):
    assert "16 MiB" in mistakes(tmp_path, b"#" * (16 * 2**20 + 1))[0]
    with pytest.raises(icepixel.Error, match="the limit is 4,000,000"):
        plan_of(tmp_path, [plain(0, 3_000_000), plain(1, 3_000_000)])
    with pytest.raises(icepixel.Error, match="sixteenth strip"):
        plan_of(tmp_path, [gen2(0, 1, fixed_id="1")] * 16)


def test_check_prints_channels_rate_and_current(tmp_path, capsys):
    strips = [
        gen2(0, 1024),
        plain(1, 100, "ys-ic5050rgbw-bwc"),
        plain(2, 100, "ys-ic5050rgbw-bwc", white_from_rgb=True),
    ]
    keys = {"board": [{"name": "a"}], "supply": [{"name": "psu", "limit_ma": 10_000}], "input": {"sacn": {}}}
    result = run(capsys, "check", plan_of(tmp_path, strips, **keys).path)
    rows = [line.split() for line in result.out.splitlines()[1:4]]
    # 1,024 × (3 × 15.5 + 0.5) mA; 100 × (3 × 8 + 16.5 + 0.29) mA; 100 × (16.5 + 0.29) mA
    assert [(row[0], row[-2]) for row in rows] == [("1-3072", "48.13"), ("3073-3472", "4.08"), ("3473-3772", "1.68")]
    assert "33.6 frames/s" in result.out and "universes 1 to 8" in result.out and "53.89 A of 10 A" in result.out


@pytest.mark.slow
def test_check_gives_an_installer_each_strips_supply_universe_and_address(tmp_path, capsys):
    strips = [plain(0, 200, supply="a"), plain(1, 10, supply="b")]
    supplies = [{"name": name, "limit_ma": 20_000} for name in "ab"]
    path = plan_of(tmp_path, strips, supply=supplies, input={"sacn": {"universe": 5}}).path
    rows = [line.split()[-4:-2] for line in run(capsys, "check", path).out.splitlines()[:3]]
    assert rows == [["Supply", "sACN"], ["a", "5/1"], ["b", "6/91"]]


def test_check_prints_any_name_on_any_terminal(tmp_path):
    site = plan_of(tmp_path, [plain(0, name="façade\x1b[2J")]).path
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    result = subprocess.run([sys.executable, "-m", "icepixel", "check", site], env=environment, capture_output=True)
    assert result.returncode == 0 and rb"fa\xe7ade\x1b[2J" in result.stdout


RIG = [gen2(0, 6, fixed_id="110100"), gen2(0, 5, fixed_id="00111"), gen2(4, 4, fixed_id="1001", multi_strip=False)]


@pytest.mark.slow
def test_scan_writes_a_working_file(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_toml(tmp_path / "rig.toml", strip=RIG)
    (tmp_path / "sites").mkdir()
    assert run(capsys, "scan", "--board", "sim://rig.toml", "--write", "sites/new.toml").code == 0
    assert (
        tomllib.loads((tmp_path / "sites/new.toml").read_text(encoding="utf-8"))["board"][0]["url"]
        == "sim://../rig.toml"
    )
    with icepixel.Installation.load("sites/new.toml") as site:
        paint_canvas(site)
        site.show()
    first, second, third = np.split(site.canvas, [15, 33])
    np.testing.assert_array_equal(all_shown(site), np.concatenate([second, first, third]))


EXISTING = """\
# Mind the ladder
[[board]]
name = "left"
url = "model://rig.toml"

[[strip]]
name = "roof"  # the long one
port = 7  # was moved
chip = "ys-ia5050rgb12-rg"
leds = 6
fixed_id = "110100"

[[strip]]
name = "in the shed"
port = 1
chip = "ys-ia5050rgb12-rg"
leds = 3
fixed_id = "000"

# Evenings
[colour]
brightness = 0.5
"""


def test_scan_updates_a_file_and_keeps_everything_in_it(tmp_path, capsys):
    rig, site = write_toml(tmp_path / "rig.toml", strip=RIG), tmp_path / "site.toml"
    site.write_bytes(EXISTING.replace("\n", "\r\n").encode("utf-16"))
    site.chmod(0o640)
    assert "moved 'roof' to port 0" in run(capsys, "scan", "--board", f"model://{rig}", "--write", site).err
    lines = iter(site.read_bytes().decode().split("\r\n"))
    assert all(line in lines for line in EXISTING.replace("port = 7", "port = 0").splitlines() if line)
    assert [(o.name, o.table.port) for o in load_plan(site).outputs] == [
        ("roof", 0),
        ("in the shed", 1),
        ("left-port0-1", 0),
        ("left-port4-1", 4),
    ]
    assert site.stat().st_mode & 0o777 == 0o640
    before = site.read_bytes()
    assert "up to date" in run(capsys, "scan", "--board", f"model://{rig}", "--write", site).err
    assert site.read_bytes() == before


@pytest.mark.slow
def test_comments_stay_with_their_tables_when_kinds_alternate(tmp_path, capsys):
    text = EXISTING.replace("# Evenings", '# The other wing\n[[board]]\nname = "right"\nurl = "sim://"\n\n# Evenings')
    text = text.replace("[[strip]]\n", '[[strip]]\nboard = "left"\n')
    (site := tmp_path / "site.toml").write_text(text, encoding="utf-8")
    rig = write_toml(tmp_path / "rig.toml", strip=RIG)
    assert run(capsys, "scan", "--board", f"model://{rig}", "--write", site).code == 0
    assert site.read_text(encoding="utf-8").startswith(text.replace("port = 7", "port = 0") + "\n[[strip]]\n")


@pytest.mark.parametrize(
    "text",
    [
        "# To do\n",
        'board = [{name = "a", url = "model://rig.toml"}]\n'
        'strip = [{name = "s", port = 9, chip = "ys-ia5050rgb12-rg", leds = 6, fixed_id = "110100"}]  # To do\n',
    ],
)
def test_scan_updates_files_of_other_shapes(tmp_path, capsys, text):
    (site := tmp_path / "site.toml").write_text(text, encoding="utf-8")
    rig = write_toml(tmp_path / "rig.toml", strip=RIG)
    assert run(capsys, "scan", "--board", f"model://{rig}", "--write", site).code == 0
    assert [output.table.port for output in load_plan(site).outputs] == [0, 0, 4] and "# To do" in site.read_text(
        encoding="utf-8"
    )


def test_scanning_a_second_board_adds_it(tmp_path, capsys):
    (site := tmp_path / "site.toml").write_text(SITE, encoding="utf-8")
    rig = write_toml(tmp_path / "rig.toml", strip=RIG[:1])
    assert run(capsys, "scan", "--board", f"model://{rig}", "--write", site).code == 0
    assert [(o.name, o.board) for o in load_plan(site).outputs] == [("façade", "left"), ("board1-port0-1", "board1")]


def test_a_failed_write_leaves_the_file_as_it_was(tmp_path, capsys, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    rig = write_toml(tmp_path / "rig.toml", strip=RIG)
    (site := tmp_path / "site.toml").write_text(EXISTING, encoding="utf-8")
    monkeypatch.setattr(os, "fsync", full)
    result = run(capsys, "scan", "--board", f"model://{rig}", "--write", site)
    assert result.code == 1 and "No space left" in result.err
    assert site.read_text(encoding="utf-8") == EXISTING and not list(tmp_path.rglob(".*"))


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file to another user")
@pytest.mark.parametrize("may_give_away", [True, False])
def test_saving_keeps_the_owner_and_the_mode(tmp_path, capsys, monkeypatch, may_give_away):
    def refuse(*arguments):
        raise PermissionError(1, "Operation not permitted")

    rig = write_toml(tmp_path / "rig.toml", strip=RIG)
    (site := tmp_path / "site.toml").write_text(EXISTING, encoding="utf-16")  # longer than what replaces it
    os.chown(site, 1234, 4321)
    site.chmod(0o660)
    if not may_give_away:
        monkeypatch.setattr(os, "chown", refuse)
    assert run(capsys, "scan", "--board", f"model://{rig}", "--write", site).code == 0
    assert (site.stat().st_uid, site.stat().st_gid, site.stat().st_mode & 0o777) == (1234, 4321, 0o660)
    assert len(load_plan(site).outputs) == 4 and not list(tmp_path.rglob(".*"))
