"""Editing any table, undoing, and moving the setup, by HTTP."""

import io
import json
import socket
import tomllib
import zipfile

import pytest

from icepixel.plan import history
from icepixel.plan.loader import load_plan
from tests.support.rigs import gen2, plain
from tests.support.senders import ddp, ramp
from tests.support.serving import ANY_PORT, serving
from tests.support.sites import wait_until


def text_of(served):
    return served.service.file.plan.path.read_text(encoding="utf-8")


def put(served, table, name, keys, code=200, **more):
    status, answer = served.request("/api/table", {"table": table, "name": name, "keys": keys} | more)
    assert status == code, answer
    return answer


@pytest.fixture
def served(tmp_path):
    with serving(tmp_path, [plain(0, 2), plain(1, 2)]) as served:
        yield served


def test_strips_follow_their_boards_and_supplies(served):
    put(served, "supply", None, {"name": "one", "limit_ma": 1000})
    put(served, "supply", None, {"name": "two", "limit_ma": 2000}, strips=["s1"])
    put(served, "board", None, {"name": "b", "url": "model://"})
    put(served, "supply", "one", {"name": "shed"})
    put(served, "board", "a", {"name": "left"})
    assert [(s["board"], s["supply"]) for s in served.status()["strips"]] == [("left", "shed"), ("left", "two")]
    assert "still has strips: 's0', 's1'" in put(served, "board", "left", None, 400)["error"]
    assert (
        "still has strips: 's1'"
        in served.request("/api/table", {"table": "supply", "name": "two", "keys": None})[1]["error"]
    )
    put(served, "supply", "shed", {}, strips=["s1"])
    put(served, "supply", "two", None)
    assert [s["supply"] for s in served.status()["strips"]] == ["shed", "shed"]


def test_a_new_strip_gets_channels_that_are_free(served):
    put(served, "strip", "s0", {"channel": 100})
    put(served, "strip", "s1", {"channel": 1})
    keys = {"name": "new", "port": 2, "chip": "ws2812b", "leds": 1}
    promised = served.request("/api/preview", {"table": "strip", "keys": keys})[1]
    put(served, "strip", None, keys)
    assert promised["channels"] == served.request("/api/file")[1]["strips"][2]["channels"] == [106, 108]


def test_a_strip_on_a_y_cable_joins_no_chain(tmp_path):
    with serving(tmp_path, [gen2(0, 4, fixed_id="1100"), gen2(1, 4, fixed_id="0011")]) as served:
        put(served, "strip", "s1", {"port": 0})
        assert "after" not in text_of(served)


SHAPES = {
    "points": [{"point": [x, x % 2]} for x in range(8)],
    "ledmap": {"width": 4, "map": [3, 2, 1, 0, 4, 5, 6, 7]},
    "matrix": {"width": 4, "height": 2, "serpentine": True},
}


@pytest.mark.parametrize("kind", SHAPES)
@pytest.mark.parametrize("leds", [None, 3, 5, 8])
def test_a_strip_with_a_shape_takes_any_length_and_may_go(tmp_path, kind, leds):
    (tmp_path / "shape.json").write_text(json.dumps(SHAPES[kind]), encoding="utf-8")
    layout = {"name": "sign", "strips": ["s0", "s1"], kind: SHAPES[kind] if kind == "matrix" else "shape.json"}
    with serving(
        tmp_path, [plain(0, 4), plain(1, 4)], rig={"strip": [plain(0, 4), plain(1, 8)]}, layout=[layout]
    ) as served:
        before = text_of(served)
        put(served, "strip", "s1", leds and {"leds": leds, "name": "other"})
        served.send("ddp", ddp(0, ramp(60)))
        first, second = served.site.boards["a"].rig.strips
        wait_until(lambda: first.shown.any() and second.shown.any(axis=1).sum() == (leds or 0))
        assert first.shown[:: -1 if kind == "ledmap" else 1].tobytes() == ramp(12)
        assert len({tuple(led) for led in second.shown[: leds or 0].tolist()}) == (leds or 0)
        assert len(load_plan(tmp_path / "site.toml").outputs) == 1 + bool(leds)
        assert served.request("/api/undo", {})[0] == 200 and text_of(served) == before


def test_nulls_at_the_end_stay_there(tmp_path):
    with serving(tmp_path, [plain(0, 6, skip=[0, [4, 5]])]) as served:
        put(served, "strip", "s0", {"leds": 4})
        assert tomllib.loads(text_of(served))["strip"][0]["skip"] == [[0, 0], [2, 3]]


@pytest.mark.parametrize(
    ("table", "name", "keys"),
    [
        ("strip", "s0", {"points": "../outside.json"}),
        ("strip", "s0", {"ledmap": "/etc/hostname"}),
        ("strip", "s0", {"points": "link/outside.json"}),
        ("board", "a", {"url": "model://../outside.json"}),
        ("input", None, {"file": "..\\outside.json"}),
        ("input.fpp", None, {"folder": "/tmp"}),
        ("input.wled", None, {"folder": "."}),
    ],
)
def test_paths_stay_within_the_installation(tmp_path, table, name, keys):
    (folder := tmp_path / "site").mkdir()
    (folder / "link").symlink_to(tmp_path)
    (tmp_path / "outside.json").write_text('[{"point": [0, 0]}]', encoding="utf-8")
    with serving(folder, [plain(0, 1)]) as served:
        for route in ("table", "preview"):
            status, answer = served.request(f"/api/{route}", {"table": table, "name": name, "keys": keys})
            assert status == 400 and "a path within" in answer["error"]


@pytest.mark.parametrize(
    "keys",
    [{"leds": "many"}, {"leds": [None]}, {"matrix": {"width": {}}}, {"name": 3}, {"after": []}, {"skip": [[1, "a"]]}],
    ids=str,
)
def test_a_value_of_the_wrong_kind_is_refused(served, keys):
    before = text_of(served)
    assert "#" not in put(served, "strip", "s1", keys, 400)["error"] and text_of(served) == before


@pytest.mark.slow
def test_undo_goes_back_step_by_step_through_edits_by_hand_too(served):
    path, versions = served.service.file.plan.path, [text_of(served)]
    put(served, "colour", None, {"gamma": 2})
    versions.append(text_of(served))
    path.write_text(versions[-1].replace("gamma = 2", "gamma = 3"), encoding="utf-8")
    wait_until(lambda: served.status()["in_force"]["gamma"]["value"] == 3)
    versions.append(text_of(served))
    path.write_text("a slip", encoding="utf-8")
    wait_until(lambda: served.status()["file_problem"])
    for version in reversed(versions):
        assert served.request("/api/undo", {})[0] == 200 and text_of(served) == version
    assert served.request("/api/undo", {})[0] == 400 and not served.status()["last_change"]["can_undo"]
    assert "a slip" in [kept.read_text(encoding="utf-8") for kept in path.with_name("site-history").iterdir()]


def test_only_the_last_versions_are_kept(served, monkeypatch):
    monkeypatch.setattr(history, "KEPT_VERSIONS", 3)
    for gamma in range(1, 7):
        put(served, "colour", None, {"gamma": gamma})
    kept = sorted(served.service.file.plan.path.with_name("site-history").iterdir())
    assert [tomllib.loads(path.read_text(encoding="utf-8"))["colour"]["gamma"] for path in kept] == [3, 4, 5]


def test_a_change_by_hand_during_an_edit_survives(served):
    path, edits = served.service.file.plan.path, []

    def edit(text):
        if not edits:
            path.write_text(f"{text}# by hand\n", encoding="utf-8")
        edits.append(text)
        return text.replace('"s1"', '"renamed"')

    served.service.file.save(edit)
    assert "# by hand" in text_of(served) and "renamed" in text_of(served) and len(edits) == 2


@pytest.mark.parametrize(
    ("keys", "host", "field"),
    [
        ({"listen": "127.0.0.2:0"}, "localhost", "listen"),
        ({"listen": "0.0.0.0:0"}, "localhost", "token"),
        ({"hosts": None}, "lights.example", "hosts"),
    ],
)
def test_the_page_does_not_lock_its_user_out(tmp_path, keys, host, field):
    with serving(tmp_path, [plain(0)], web=ANY_PORT | {"hosts": ["lights.example"]}) as served:
        status, answer = served.request("/api/table", {"table": "web", "keys": keys}, Host=host)
        assert (status, answer["mistakes"][0]["key"]) == (400, field)


def test_the_page_stays_where_it_is_if_its_new_port_is_taken(served):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        answer = put(served, "web", None, {"listen": f"127.0.0.1:{taken.getsockname()[1]}"}, 400)
    assert "Stop the program that has that port" in answer["error"] and served.status()


def test_a_download_has_all_that_the_file_refers_to(tmp_path):
    for name in ("old/sequences", "new"):
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "far.json").write_text('{"map": [1, 0]}', encoding="utf-8")
    (tmp_path / "old/sequences/...Snow.fseq").write_bytes(b"a song")
    (tmp_path / "new/far.json").write_bytes(b"mine")
    inputs = {"ddp": ANY_PORT, "fpp": ANY_PORT, "wled": ANY_PORT}
    with serving(tmp_path / "old", [plain(0, 2, ledmap="../far.json")], input=inputs) as served:
        mac = served.request("/json/info")[1]["mac"]
        archive = served.request("/api/download", {})[1]
    with serving(tmp_path / "new", [plain(5, 1)]) as served:
        assert served.request("/api/restore", archive)[0] == 200
        assert served.service.file.plan.outputs[0].pixels.tolist() == [1, 0]
        assert served.request("/json/info")[1]["mac"] == mac
    assert (tmp_path / "new/sequences/...Snow.fseq").read_bytes() == b"a song"
    assert (tmp_path / "new/far.json").read_bytes() == b"mine"


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return data.getvalue()


SMALL = '[[board]]\nname = "a"\nurl = "model://"\n'


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        (b"no archive", "no setup"),
        (zipped({"other.toml": SMALL}), "no site.toml"),
        (zipped({"site.toml": SMALL, "../escaped": ""}), "lead out"),
        (zipped({"site.toml": SMALL + '[input.fpp]\nfolder = "/etc"'}), "a path within"),
        (zipped({"site.toml": SMALL + "[colour]\ngamma = 0"}), "Colour, gamma"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_archive_changes_nothing(served, tmp_path, body, complaint):
    before = sorted(tmp_path.iterdir()), text_of(served)
    status, answer = served.request("/api/restore", body)
    assert status == 400 and complaint in answer["error"] and (sorted(tmp_path.iterdir()), text_of(served)) == before


def test_a_restored_page_that_could_not_be_reached_stays_here(served):
    setup = SMALL + '[input.ddp]\nlisten = "127.0.0.1:0"\n[web]\nlisten = "127.0.0.2:0"\ntoken = "from-the-old-host"'
    status, answer = served.request("/api/restore", zipped({"site.toml": setup}))
    assert status == 200 and "stays at this address" in answer["last_change"]["notes"][0]
    assert tomllib.loads(text_of(served))["web"] == ANY_PORT | {"token": "from-the-old-host"}


def test_a_slip_in_the_length_of_a_matrix_leaves_no_trace(tmp_path):
    matrix = {"width": 4, "height": 4, "serpentine": True}
    with serving(tmp_path, [plain(0, 16, matrix=matrix)]) as served:
        for leds in (15, 1, 18, 16):
            put(served, "strip", "s0", {"leds": leds})
        (strip,) = served.request("/api/file")[1]["tables"]["strip"]
        assert strip["matrix"] == matrix and "ledmap" not in strip


def test_a_chain_gets_another_chip_as_a_whole(tmp_path):
    with serving(tmp_path, [plain(0, 1), plain(0, 1, after="s0"), plain(1, 1)], rig={"strip": []}) as served:
        put(served, "strip", "s1", {"chip": "tm1814", "name": "far"})
        assert [strip["chip"] for strip in served.status()["strips"]] == ["tm1814", "tm1814", "ws2812b"]
        assert served.status()["last_change"]["changes"][0] == "Renamed strip 's1' to 'far'."


def test_a_restore_brings_its_own_version_of_a_sequence_and_keeps_the_other(tmp_path):
    (folder := tmp_path / "sequences").mkdir()
    (folder / "a.fseq").write_bytes(b"then")
    with serving(tmp_path, [plain(0)]) as served:
        setup = served.request("/api/download", {})[1]
        (folder / "a.fseq").write_bytes(b"now")
        assert served.request("/api/restore", setup)[0] == 200
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == {"a.fseq": b"then", "a (before).fseq": b"now"}
