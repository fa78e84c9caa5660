"""The current of the virtual LEDs, at every latch and setup."""

import pytest

import icepixel
from tests.support.rigs import gen2, plain
from tests.support.serving import serving
from tests.support.sites import load_site, wait_until, write_site
from tests.support.stage import current_ma

pytestmark = pytest.mark.slow

IDS = ["101100111000" * 5, "011011000101" * 5]
SUPPLY = [{"name": "psu", "limit_ma": 2000}]


def pair(ports=(0, 1), **keys):
    return [gen2(port, 60, fixed_id=fixed_id, **keys) for port, fixed_id in zip(ports, IDS, strict=True)]


def light(site, *colours):
    for name, colour in zip(site, colours, strict=True):
        site[name].fill(colour)
    site.show()
    site.flush()


def now_ma(strips):
    return sum(current_ma(seen) for seen in strips if seen.shown is not None)


@pytest.mark.parametrize("noticed", [True, False])
@pytest.mark.parametrize("ports", [(0, 1), (0, 0)])
def test_a_lit_strip_that_loses_its_data_line_keeps_its_share(tmp_path, stage, ports, noticed):
    with load_site(tmp_path, pair(ports), supply=SUPPLY) as site:
        strips = site.boards["a"].rig.strips
        light(site, 0xFFFFFF, 0)
        strips[0].dead_after = 0
        wait_until(lambda: not noticed or site.status().strips[0].health == "missing")
        light(site, 0, 0xFFFFFF)
        (supply,) = site.status().supplies
        assert supply.draw_ma >= now_ma(strips) > 1990 and "use up this supply" in supply.problem
        strips[0].dead_after = None
        wait_until(lambda: current_ma(strips[1]) > 1960 and site.status().supplies[0].problem is None)
    assert stage.peak_ma(strips) <= 2000


def test_leds_beyond_a_counted_break_count_at_their_worst(tmp_path, stage):
    with load_site(tmp_path, pair(), supply=SUPPLY) as site:
        strips = site.boards["a"].rig.strips
        light(site, 0xFFFFFF, 0)
        strips[0].dead_after = 40
        site.check_health()
        light(site, 0, 0xFFFFFF)
        assert site.status().supplies[0].unknown_ma == 20 * 3 * 15.5
    assert current_ma(strips[1]) == pytest.approx(2000 - 30 - 930, abs=12) and stage.peak_ma(strips) <= 2000


@pytest.mark.parametrize("where", ["in the file", "on the page"])
def test_a_gain_that_is_raised_after_a_restart_waits_for_a_picture(tmp_path, stage, where):
    with load_site(tmp_path, pair((0, 0), gain=0), supply=SUPPLY) as site:
        light(site, 0xFFFFFF, 0xFFFFFF)
    strips = stage.boards["a"].rig.strips
    with serving(tmp_path, pair((0, 0), gain=31 if where == "in the file" else 0), supply=SUPPLY) as served:
        for name in ("s0", "s1"):
            assert served.request("/api/setup", {"strip": name, "gain": 31})[0] == 200
        served.site.flush()
        assert served.status()["supplies"][0]["draw_ma"] >= now_ma(strips) > 1990
        light(served.site, 0xFFFFFF, 0xFFFFFF)
    assert {word for seen in strips for word in seen.setup_words} == {0xDF1F1F}
    assert 1980 < now_ma(strips) <= stage.peak_ma(strips) <= 2000


def test_light_that_an_earlier_program_left_goes_before_new_light_comes(tmp_path, stage):
    strips, boards = [plain(0, 60, board=name) for name in "ab"], {"a": {}, "b": {}}
    for colours in ((0xFFFFFF, 0), (0, 0xFFFFFF), (0xFFFFFF, 0)):
        with load_site(tmp_path, strips, boards=boards, supply=SUPPLY) as site:
            assert site.status().supplies[0].draw_ma == 120 * (1 + 3 * 20)
            light(site, *colours)
    seen = [board.rig.strips[0] for board in stage.boards.values()]
    assert 1980 < now_ma(seen) <= stage.peak_ma(seen) <= 2000


def test_a_strip_that_was_never_reached_counts_at_its_worst_and_the_status_says_so(tmp_path):
    with load_site(tmp_path, pair(), rig={"strip": pair()[1:]}, supply=SUPPLY) as site:
        light(site, 0, 0xFFFFFF)
        (supply,) = site.status().supplies
    assert not site.boards["a"].rig.strips[0].shown.any()
    assert supply.unknown_ma == 60 * 3 * 15.5 and "use up this supply" in supply.problem


def test_a_strip_that_is_plugged_onto_a_lit_port_does_not_take_its_picture(tmp_path, stage):
    with load_site(tmp_path, pair(), supply=SUPPLY) as site:
        rig = site.boards["a"].rig
        light(site, 0xFFFFFF, 0)
        rig.move(rig.strips[1], 0)
        light(site, 0xFFFFFE, 0)
        wait_until(lambda: site.status().strips[1].port == 0)
    assert stage.peak_ma(rig.strips) <= 2000


@pytest.mark.parametrize(
    ("strips", "tables"),
    [
        (pair(), {}),
        (pair((0, 0), gain=7, pwm_hz=1250), {}),
        (pair(gain=20), {"supply": SUPPLY}),
        (pair((0, 0)), {"supply": [{"name": "ample", "limit_ma": 6000}]}),
    ],
)
def test_opening_and_closing_leaves_the_leds_as_they_were(tmp_path, stage, strips, tables):
    def state():
        return [(seen.shown.tolist(), seen.setup_words.tolist()) for seen in stage.boards["a"].rig.strips]

    with icepixel.Installation.load(path := write_site(tmp_path, strips, **tables)) as site:
        light(site, 0xFFFFFF, 0x102030)
    before = state()
    icepixel.Installation.load(path).close()
    assert state() == before
