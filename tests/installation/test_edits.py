"""What leaves the file goes dark and keeps its share until then, and what stays does not change."""

import time

import numpy as np
import pytest

from tests.support.editing import boards, greys, running, supply
from tests.support.rigs import MS, gen2, plain
from tests.support.sites import wait_until

IDS = "101100111000", "011011000101", "110011110000"
#: Twelve WS2812B draw 12 mA when dark, and 720 more in white.
ONE_WHITE = 3 * 12 + 720
#: The limit is for the strips in the file.
REMOVED_IDLE = 12


def strip(name, board, port=0, leds=12, **keys):
    return plain(port, leds, name=name, board=board, **keys)


def seen(stage, board, index=0):
    return stage.boards[board].rig.strips[index]


@pytest.mark.parametrize("removed", ["board", "strip"])
@pytest.mark.parametrize("keys", [{}, {"chip": gen2(0)["chip"], "fixed_id": IDS[0]}], ids=["plain", "gen2"])
def test_what_is_removed_goes_dark_before_its_share_is_given_away(tmp_path, stage, removed, keys):
    rigs, strips = {"a": [plain(0)], "b": [plain(0) | keys]}, [strip("sign", "a"), strip("tree", "b", **keys)]
    with running(tmp_path, rigs, strips, supply=supply(ONE_WHITE)) as site:
        site.show(sign=255, tree=255)
        assert seen(stage, "b").shown.all() and seen(stage, "a").shown.max() < 150
        site.edit(strip=strips[:1], board=boards("a") if removed == "board" else boards("a", "b"))
        assert not seen(stage, "b").shown.any() and (seen(stage, "a").shown == 255).all()
        assert len(site.status().boards) == (1 if removed == "board" else 2)
    assert stage.peak_ma([seen(stage, "a"), seen(stage, "b")]) <= ONE_WHITE + REMOVED_IDLE


@pytest.mark.slow
def test_a_removed_strip_that_is_out_of_reach_keeps_its_share_until_it_is_back(tmp_path, stage):
    strips = [strip("sign", "a"), strip("tree", "b")]
    with running(tmp_path, {"a": [plain(0)], "b": [plain(0)]}, strips, supply=supply(ONE_WHITE)) as site:
        site.show(tree=255)
        stage.boards["b"].unplug()
        wait_until(lambda: site.status().boards[1].problem)
        site.edit(strip=strips[:1], board=boards("a"))
        site.show(sign=255)
        assert "Removed from the file" in (problem := site.status().supplies[0].problem) and "'tree'" in problem
        stage.boards["b"].replug()
        wait_until(lambda: (seen(stage, "a").shown == 255).all())
        assert not seen(stage, "b").shown.any() and site.status().supplies[0].problem is None
    assert stage.peak_ma([seen(stage, "a"), seen(stage, "b")]) <= ONE_WHITE + REMOVED_IDLE


@pytest.mark.parametrize(("keys", "more_ma"), [({"leds": 11}, -1), ({"leds": 13}, 61), ({"chip": "ws2811"}, 0)])
def test_a_strip_that_is_changed_while_it_is_out_of_reach_is_counted_once(tmp_path, stage, keys, more_ma):
    strips = [strip("sign", "a"), strip("tree", "b")]
    with running(tmp_path, {"a": [plain(0)], "b": [plain(0)]}, strips, supply=supply(ONE_WHITE + 61)) as site:
        site.show(sign=102, tree=153)
        stage.boards["b"].unplug()
        wait_until(lambda: site.status().boards[1].problem)
        latches = seen(stage, "a").record()
        site.edit(strip=[strips[0], strips[1] | keys])
        assert greys(latches) == {102}
        assert site.status().supplies[0].draw_ma == pytest.approx(2 * 12 + 720 + more_ma, abs=0.2)


def test_a_strip_that_moves_while_out_of_reach_keeps_its_share_if_unknown_ones_count_as_dark(tmp_path, stage):
    strips, limit = [strip("sign", "a"), strip("tree", "b")], supply(ONE_WHITE, unknown="dark")
    with running(tmp_path, {"a": [plain(0)], "b": [plain(0)]}, strips, supply=limit) as site:
        site.show(tree=255)
        stage.boards["b"].unplug()
        wait_until(lambda: site.status().boards[1].problem)
        site.edit(strip=[strips[0], strip("tree", "b", port=1)])
        site.show(sign=255)
        assert stage.peak_ma([seen(stage, "a"), seen(stage, "b")]) <= ONE_WHITE


def test_a_strip_that_an_earlier_run_left_lit_keeps_its_share_if_removed_out_of_reach(tmp_path, stage):
    rigs, strips = {"a": [plain(0)], "b": [plain(0)]}, [strip("sign", "a"), strip("tree", "b")]
    with running(tmp_path, rigs, strips, supply=supply(ONE_WHITE)) as site:
        site.show(tree=255)
    with running(tmp_path, rigs, strips, supply=supply(ONE_WHITE)) as site:
        stage.boards["b"].unplug()
        wait_until(lambda: site.status().boards[1].problem)
        site.edit(strip=strips[:1])
        site.show(sign=255)
        assert stage.peak_ma([seen(stage, "a"), seen(stage, "b")]) <= ONE_WHITE + REMOVED_IDLE


def test_an_edit_that_a_board_fails_to_follow_can_be_undone(tmp_path, stage):
    strips = [strip("tree", "a", leds=8)]
    with running(tmp_path, {"a": [plain(0)]}, strips, board=boards("a", watchdog_s=60)) as site:
        session = site.engine._fleet.workers[site.engine.plan.board_keys["a"]].board.session
        update = session.update_blackout

        def unplug_first():
            del session.update_blackout
            stage.boards["a"].unplug()
            update()

        session.update_blackout = unplug_first
        site.edit(strip=[strip("tree", "a", leds=7)])
        wait_until(lambda: site.status().boards[0].problem)
        site.edit(strip=strips)
        stage.boards["a"].replug()
        wait_until(lambda: site.status().boards[0].connected)
        site.show(tree=9)
        assert (seen(stage, "a").shown[:8] == 9).all()


@pytest.mark.slow
def test_a_missing_strip_is_found_while_frames_come_that_have_nothing_to_draw_on(tmp_path, stage):
    rig = [gen2(0, fixed_id=IDS[0], dead_after=0)]
    with running(tmp_path, {"a": rig}, [gen2(0, fixed_id=IDS[0], name="roof")]) as site:
        white, polled_by = np.full(36, 255, np.uint8), stage.boards["a"].rig.time_ns + 600 * MS
        wait_until(lambda: site.engine.show(white, overtake=False) or stage.boards["a"].rig.time_ns > polled_by)
        seen(stage, "a").dead_after = None
        wait_until(lambda: site.engine.show(white, overtake=False) or seen(stage, "a").shown.all())


@pytest.mark.slow
def test_a_sleeping_strip_stays_dark_if_it_is_found_at_a_new_port_before_it_is_missed(tmp_path, stage):
    rig = [gen2(0, fixed_id=IDS[0])]
    strips = [rig[0] | {"name": "roof"}, gen2(1, fixed_id=IDS[1], name="missing")]
    with running(tmp_path, {"a": rig}, strips) as site:
        site.show(roof=9)
        site.engine.with_strip("a", 0, 1, lambda strip: strip.sleep())
        site.engine.flush()
        stage.boards["a"].rig.move(seen(stage, "a"), 5, keep_power=True)
        wait_until(lambda: site.engine.unnamed_strips() or site.status().strips[0].port == 5)
        site.engine.scan()
        site.show(roof=20)
        assert site.status().strips[0].port == 5 and not seen(stage, "a").shown.any()


def test_a_removed_ucs8903_keeps_its_port_so_that_no_scan_lights_it(tmp_path, stage):
    eaves, roof = plain(0, chip="ucs8903"), gen2(1, fixed_id=IDS[0])
    with running(tmp_path, {"a": [eaves, roof]}, [eaves | {"name": "eaves"}, roof | {"name": "roof"}]) as site:
        site.show(eaves=9, roof=9)
        site.edit(strip=[roof | {"name": "roof"}])
        site.engine.scan()
        assert not seen(stage, "a").shown.any()


def test_a_scan_leaves_the_gain_of_the_strips_on_a_y_cable(tmp_path, stage):
    rig = [gen2(0, fixed_id=each) for each in IDS[:2]]
    strips = [each | {"name": name, "gain": 20} for each, name in zip(rig, "xy", strict=True)]
    with running(tmp_path, {"a": rig}, strips, supply=supply(500)) as site:
        site.show(x=9, y=9)
        before = len(stage.timeline([seen(stage, "a")]))
        site.engine.scan()
        currents = [current for _, current in stage.timeline([seen(stage, "a")])[before - 1 :]]
        assert len(currents) > 1 and len(set(currents)) == 1


@pytest.mark.parametrize("in_between", ["removed", "kept"])
def test_a_gain_that_leaves_the_file_goes_back_to_the_default(tmp_path, stage, in_between):
    rig, other = [gen2(0, fixed_id=IDS[0])], strip("other", "a", 1)
    with running(tmp_path, {"a": rig}, [rig[0] | {"name": "roof", "gain": 3}, other]) as site:
        site.show(roof=9)
        if in_between == "removed":
            site.edit(strip=[other])
        site.edit(strip=[rig[0] | {"name": "roof"}, other])
        assert set(seen(stage, "a").setup_words) == {0xDF1F1F}


def test_a_strip_that_is_moved_off_a_dead_board_takes_its_share_along(tmp_path, stage):
    with running(tmp_path, {"a": [plain(0)], "b": [plain(0)]}, [strip("tree", "b")], supply=supply(ONE_WHITE)) as site:
        site.show(tree=255)
        stage.boards["b"].unplug()
        wait_until(lambda: site.status().boards[1].problem)
        site.edit(strip=[strip("tree", "a")], board=boards("a"))
        assert (seen(stage, "a").shown == 255).all()


def test_a_strip_that_an_earlier_run_left_lit_goes_dark_when_removed_and_the_others_stay(tmp_path, stage):
    rigs, strips = {"a": [plain(0), plain(1)]}, [strip("sign", "a"), strip("tree", "a", 1)]
    with running(tmp_path, rigs, strips) as site:
        site.show(sign=7, tree=9)
    with running(tmp_path, rigs, strips) as site:
        site.edit(strip=strips[:1])
        assert (seen(stage, "a", 0).shown == 7).all() and not seen(stage, "a", 1).shown.any()


def test_the_head_of_a_chain_is_steady_while_its_tail_comes_and_goes(tmp_path, stage):
    head, tail = strip("head", "a", leds=4), {"name": "tail", "after": "head", "chip": "ws2812b", "leds": 8}
    with running(tmp_path, {"a": [plain(0)]}, [head, tail], supply=supply(400)) as site:
        site.show(head=100, tail=100)
        latches = seen(stage, "a").record()
        for strips, lit in (([head], 4), ([head, tail | {"leds": 5}], 9), ([head, tail | {"leds": 2}], 6)):
            site.edit(strip=strips)
            assert seen(stage, "a").shown[:, 0].tolist() == [100] * lit + [0] * (12 - lit)
    assert greys(latches) == {100} and stage.boards["a"].rig.violations == []


def test_a_port_changes_between_a_plain_strip_and_one_with_a_fixed_id(tmp_path, stage):
    with_id = gen2(0, fixed_id=IDS[0], name="roof")
    without = gen2(0, 5, name="roof")
    with running(tmp_path, {"a": [gen2(0, fixed_id=IDS[0])]}, [with_id], supply=supply(600)) as site:
        site.show(roof=200)
        for entry in (without, with_id, without):
            site.edit(strip=[entry])
            wanted = [200] * entry["leds"] + [0] * (12 - entry["leds"])
            wait_until(lambda wanted=wanted: seen(stage, "a").shown[:, 0].tolist() == wanted)
    assert stage.boards["a"].rig.violations == []


@pytest.mark.slow
def test_a_full_board_moves_a_strip_although_the_old_and_the_new_do_not_fit_in_one_frame(tmp_path, stage):
    rig, fixed = [plain(port, 20_000) for port in range(3)], strip("wall", "a", 0, 20_000)
    with running(tmp_path, {"a": rig}, [fixed, strip("roof", "a", 1, 20_000)]) as site:
        site.show(wall=1, roof=2)
        site.edit(strip=[fixed, strip("roof", "a", 2, 20_000)])
        wait_until(lambda: [set(each.shown.ravel()) for each in stage.boards["a"].rig.strips] == [{1}, {0}, {2}])


STEADY = [strip("sign", "b"), gen2(1, fixed_id=IDS[0], name="lamp", board="b", gain=0), strip("next", "a", 1)]
SIBLING = gen2(1, fixed_id=IDS[1], name="sibling", board="b", gain=0)
TREE = strip("tree", "a")
EDITS = {
    "order": {"strip": [*STEADY, SIBLING, TREE | {"order": "RGB"}]},
    "length": {"strip": [*STEADY, SIBLING, TREE | {"leds": 200}]},
    "chip": {"strip": [*STEADY, SIBLING, TREE | {"chip": "ws2811"}]},
    "name": {"strip": [*STEADY, SIBLING, TREE | {"name": "bush"}]},
    "port": {"strip": [*STEADY, SIBLING, TREE | {"port": 9}]},
    "a new strip": {"strip": [*STEADY, SIBLING, TREE, strip("new", "b", 2, 200)]},
    "a new Gen2 strip": {"strip": [*STEADY, SIBLING, TREE, gen2(3, fixed_id=IDS[2], name="new", board="a")]},
    "a new board": {"strip": [*STEADY, SIBLING, TREE, strip("new", "c", 0, 200)], "board": boards("a", "b", "c")},
    "a sibling removed": {"strip": [*STEADY, TREE]},
    "a board renamed": {
        "strip": [each | {"board": each["board"].upper()} for each in (*STEADY, SIBLING, TREE)],
        "board": [board | {"name": board["name"].upper()} for board in boards("a", "b")],
    },
    "the supply renamed": {"supply": supply(1500, name="other")},
    "the supply removed": {"supply": []},
}


@pytest.mark.slow
@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_of_one_thing_leaves_the_other_strips_steady(tmp_path, stage, edit):
    rigs = {
        "a": [plain(0), plain(1), gen2(3, fixed_id=IDS[2])],
        "b": [plain(0), gen2(1, fixed_id=IDS[0]), gen2(1, fixed_id=IDS[1])],
        "c": [],
    }
    with running(tmp_path, rigs, [*STEADY, SIBLING, TREE], board=boards("a", "b"), supply=supply(1500)) as site:
        site.show(sign=100, lamp=100, next=100, sibling=100, tree=5)
        recordings = [seen(stage, *place).record() for place in (("b", 0), ("b", 1), ("a", 1))]
        site.edit(**EDITS[edit])
    assert [greys(latches) for latches in recordings] == [{100}] * 3


def test_a_first_supply_dims_nothing_that_fits(tmp_path, stage):
    with running(tmp_path, {"a": [plain(0)], "b": [plain(0)]}, [strip("sign", "a"), strip("tree", "b")]) as site:
        site.show(sign=100, tree=100)
        recordings = [seen(stage, name).record() for name in "ab"]
        site.edit(supply=supply(ONE_WHITE))
    assert [greys(latches) for latches in recordings] == [{100}] * 2


@pytest.mark.parametrize("colour", [{}, {"brightness": 0.996}, {"interpolate": True}], ids=str)
def test_a_sign_is_steady_while_light_jumps_between_boards_below_the_limit(tmp_path, stage, colour):
    rigs = {"a": [plain(0, 100), plain(1)], "b": [plain(0, 100)]}
    strips = [strip("left", "a", leds=100), strip("sign", "a", 1), strip("right", "b", leds=100)]
    # The LEDs idle at 212 mA, and a tree and the sign take 2,635.
    with running(tmp_path, rigs, strips, supply=supply(2860), colour=colour) as site:
        site.show(sign=100)
        latches, areas = seen(stage, "a", 1).record(), site.engine.plan.areas
        for frame in range(30):
            canvas = site.engine.last_picture()[1].copy()
            canvas[: areas[0].stop], canvas[areas[2].start :] = (100, 0) if frame // 3 % 2 else (0, 100)
            site.engine.show(canvas, overtake=False)
            time.sleep(0.005)
    assert greys(latches) == {100}
    assert stage.peak_ma([*stage.boards["a"].rig.strips, seen(stage, "b")]) <= 2860


@pytest.mark.parametrize(("unknown", "grey"), [("white", 0), ("dark", 255)])
def test_a_board_that_is_absent_at_the_start_counts_as_the_file_says(tmp_path, stage, unknown, grey):
    tables = {
        "board": [*boards("a"), {"name": "b", "url": "absent"}],
        "supply": supply(ONE_WHITE + 20, unknown=unknown),
    }
    with running(tmp_path, {"a": [plain(0)]}, [strip("sign", "a"), strip("tree", "b", leds=24)], **tables) as site:
        site.show(sign=255)
        problem = site.status().supplies[0].problem
        assert (seen(stage, "a").shown == grey).all()
        assert ('unknown = "dark"' in problem and "'tree'" in problem) if unknown == "white" else problem is None
        site.edit(strip=[strip("sign", "a")], board=boards("a"))
        assert (seen(stage, "a").shown == 255).all()


def test_a_strip_that_has_had_a_picture_keeps_its_share_even_if_unknown_ones_count_as_dark(tmp_path, stage):
    strips, dark = [strip("sign", "a"), strip("tree", "b")], supply(ONE_WHITE, unknown="dark")
    with running(tmp_path, {"a": [plain(0)], "b": [plain(0)]}, strips, supply=dark) as site:
        site.show(tree=255)
        stage.boards["b"].unplug()
        site.show(sign=255)
    assert stage.peak_ma([seen(stage, "a"), seen(stage, "b")]) <= ONE_WHITE
