"""Strips that are moved, mended or replaced keep their names and channels."""

import tomllib

import pytest

import icepixel
from icepixel.plan.binding import DetectedStrip, replacements
from tests.support.cli import run
from tests.support.rigs import gen2, plain, write_toml
from tests.support.serving import serving
from tests.support.sites import all_shown, load_site, paint_canvas, plan_of, wait_until, write_site

pytestmark = pytest.mark.slow

ROOF, WALL = "101100111000" * 2, "011011000101" * 2
REPAIRED = {
    "an LED replaced": ROOF[:10] + "1" + ROOF[11:],
    "the first LEDs cut off": ROOF[2:],
    "an LED cut out": ROOF[:9] + ROOF[10:],
    "swapped for another": "000111" * 4,
    "swapped for a longer one": "000111" * 5,
}


def strip(port, fixed_id, **keys):
    return gen2(port, len(fixed_id), fixed_id=fixed_id, **keys)


FILE = [strip(0, ROOF, name="roof", gain=5), strip(0, WALL, name="wall"), plain(1, 2)]


def assert_repaired(site, new_id):
    assert len(site.canvas) == 3 * (24 + 24 + 2)
    paint_canvas(site)
    site.show()
    site.flush()
    roof = site.boards["a"].rig.strips[0]
    assert roof.shown[:24].tobytes() == site["roof"].pixels[: len(new_id)].tobytes()
    assert all_shown(site)[roof.shown.size :].tobytes() == site.canvas[72:].tobytes()
    assert set(roof.setup_words) == {0xC50505} and [s.health for s in site.status().strips] == [
        "ok",
        "ok",
        "unmonitored",
    ]


@pytest.mark.parametrize("repair", REPAIRED)
def test_the_page_offers_a_repaired_strip_its_old_name(tmp_path, repair):
    with serving(tmp_path, FILE, rig={"strip": [strip(0, REPAIRED[repair]), strip(0, WALL), plain(1, 2)]}) as served:
        (stranger,) = (found for found in served.status()["strips"] if found["name"] is None)
        which = {key: stranger[key] for key in ("board", "port", "id")}
        assert "taken" in served.request("/api/name", {"strip": which, "name": "wall"})[1]["error"]
        assert served.request("/api/name", {"strip": which, "name": stranger["replaces"]})[0] == 200
        assert_repaired(served.site, REPAIRED[repair])


@pytest.mark.parametrize("repair", REPAIRED)
def test_scan_write_gives_a_repaired_strip_its_old_name(tmp_path, capsys, repair):
    path = write_site(tmp_path, FILE, rig={"strip": [strip(0, REPAIRED[repair]), strip(0, WALL), plain(1, 2)]})
    command = "scan", "--board", f"model://{tmp_path}/a.toml", "--write", path
    assert "'roof' is now the new strip on port 0" in run(capsys, *command).err
    assert "up to date" in run(capsys, *command).err
    assert len(tomllib.loads(path.read_text(encoding="utf-8"))["strip"]) == 3
    with icepixel.Installation.load(path) as site:
        assert_repaired(site, REPAIRED[repair])


def test_among_several_only_likeness_or_being_the_last_one_makes_an_offer(tmp_path):
    roof, wall = plan_of(tmp_path, FILE[:2]).outputs

    def offered(*fixed_ids, port=0):
        strangers = [DetectedStrip("a", port, fixed_id, number) for number, fixed_id in enumerate(fixed_ids)]
        offers = replacements({roof: ("a", 0), wall: ("a", 0)}, strangers)
        return [offers[one].name if one in offers else None for one in strangers]

    assert offered(WALL[1:], "0" + ROOF[1:]) == ["wall", "roof"]
    assert offered("000111" * 4, ROOF[1:]) == ["wall", "roof"]
    assert offered("000111" * 4) == offered(ROOF[1:], port=1) == offered("") == [None]
    assert offered("000111" * 4, "0" * 24) == [None, None]


def test_a_strip_is_followed_off_a_dead_board(tmp_path, stage):
    path = write_site(tmp_path, [strip(0, ROOF, board="a"), strip(0, WALL, board="b")], boards={"a": {}, "b": {}})
    write_toml(tmp_path / "b.toml", strip=[strip(0, WALL), strip(5, ROOF, dead_after=0)])
    with icepixel.Installation.load(path) as site:
        site["s0"].fill((9, 8, 7))
        site.show()
        stage.boards["a"].unplug()
        moved = stage.boards["b"].rig.strips[1]
        moved.dead_after = None
        wait_until(lambda: moved.shown.tolist() == [[9, 8, 7]] * 24)
        assert [(s.board, s.port, s.health) for s in site.status().strips] == [("b", 5, "ok"), ("b", 0, "ok")]


@pytest.mark.parametrize("victim", [0, 1])
def test_sleepers_do_not_stop_healing_and_sleep_on(tmp_path, victim):
    with load_site(tmp_path, FILE[:2]) as site:
        seen = site.boards["a"].rig.strips
        site["roof"].fill(7)
        site["wall"].fill(7)
        site.show()
        next(each for each in site.boards["a"].strips if each.fixed_id == WALL).sleep()
        seen[victim].power_cycle()
        wait_until(lambda: seen[0].shown.tolist() == [[0, 0, 7]] * 24 and seen[victim].id and seen[1].asleep.all())
    assert set(seen[0].setup_words) == {0xC50505} and site.boards["a"].rig.violations == []
