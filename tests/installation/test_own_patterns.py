"""Chips that play patterns of their own unless they are refreshed. The models then show full white, and complain."""

import pytest

import icepixel
from tests.support.editing import boards, greys, running, supply
from tests.support.rigs import MS, gen2, plain, write_toml
from tests.support.sites import wait_until

pytestmark = pytest.mark.slow

CHIPS = ["tm1814", "tm1914", "gs8208"]
ROOF = gen2(1, fixed_id="101100111000")


def outwait_its_patience(board):
    """Returns what the first strip then shows at most."""
    until = board.rig.time_ns + 700 * MS
    wait_until(lambda: board.rig.time_ns > until)
    return board.rig.strips[0].shown.max()


@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.parametrize(("others", "grey"), [([], 5), ([ROOF], 0)], ids=["alone", "beside Gen2"])
def test_a_restart_keeps_the_repeats_or_sends_black(tmp_path, stage, chip, others, grey):
    rig = [plain(0, chip=chip), *others]
    strips = [each | {"name": name} for each, name in zip(rig, ("eaves", "roof"), strict=False)]
    with running(tmp_path, {"a": rig}, strips) as site:
        site.show(eaves=5)
    with running(tmp_path, {"a": rig}, strips):
        assert outwait_its_patience(stage.boards["a"]) == grey
    assert outwait_its_patience(stage.boards["a"]) == grey


def test_a_restart_takes_over_from_the_watchdog(tmp_path, stage):
    rig = [plain(0, chip="tm1814")]
    crashed = icepixel.open(f"model://{write_toml(tmp_path / 'a.toml', strip=rig)}")
    crashed.strip(0, "tm1814", 12).fill(5)
    crashed.set_watchdog(0.1)
    crashed.show()
    assert outwait_its_patience(stage.boards["a"]) == 0
    with running(tmp_path, {"a": rig}, [rig[0] | {"name": "eaves"}], board=boards("a", watchdog_s=5)):
        assert outwait_its_patience(stage.boards["a"]) == 0


@pytest.mark.parametrize("version", [1, 2])
def test_a_board_without_any_picture_sends_black_from_the_start_and_after_a_reset(tmp_path, stage, version):
    rig = {"strip": [plain(0, chip="gs8208")], "gateware_version": version}
    with running(tmp_path, {"a": rig}, [plain(0, chip="gs8208", name="eaves")]) as site:
        board = stage.boards["a"]
        assert outwait_its_patience(board) == 0
        board.reset_fpga()
        wait_until(lambda: site.status().boards[0].restarts)
        assert outwait_its_patience(board) == 0 and board.rig.strips[0].frames > 8


def test_a_lit_one_does_not_blink_for_an_edit_a_scan_or_a_count(tmp_path, stage):
    strips = [plain(0, chip="tm1814", name="eaves"), ROOF | {"name": "roof"}]
    with running(tmp_path, {"a": [plain(0, chip="tm1814"), ROOF]}, strips) as site:
        site.show(eaves=5)
        latches = stage.boards["a"].rig.strips[0].record()
        site.edit(strip=[*strips, plain(2, name="new")])
        site.engine.scan()
        site.engine.count_leds()
        assert outwait_its_patience(stage.boards["a"]) == 5
    assert greys(latches) == {5}


@pytest.mark.parametrize("names", ["ab", "b"], ids=["strip", "board"])
def test_one_that_is_removed_goes_on_getting_black(tmp_path, stage, names):
    rigs, sign = {"a": [plain(0, chip="tm1814"), plain(1)], "b": []}, plain(1, name="sign", board=names[0])
    with running(tmp_path, rigs, [plain(0, chip="tm1814", name="eaves", board="a"), sign]) as site:
        site.show(eaves=5)
        site.edit(strip=[sign], board=boards(*names))
        site.show(sign=3)
        assert outwait_its_patience(stage.boards["a"]) == 0


def test_a_removed_board_that_cannot_repeat_is_kept_for_it(tmp_path, stage):
    rigs = {"a": {"strip": [plain(0, chip="gs8208")], "gateware_version": 1}, "b": [plain(0)]}
    sign = plain(0, name="sign", board="b")
    with running(tmp_path, rigs, [plain(0, chip="gs8208", name="eaves", board="a"), sign]) as site:
        site.show(eaves=5)
        site.edit(strip=[sign], board=boards("b"))
        site.show(sign=3)
        assert outwait_its_patience(stage.boards["a"]) == 0


@pytest.mark.parametrize("unknown", ["white", "dark"])
def test_one_that_is_out_of_reach_counts_as_full_white(tmp_path, stage, unknown):
    rigs = {"a": [plain(0, 100)], "b": [plain(0, 50, "gs8208")]}
    strips = [rigs["a"][0] | {"name": "sign", "board": "a"}, rigs["b"][0] | {"name": "eaves", "board": "b"}]
    with running(tmp_path, rigs, strips, supply=supply(4000, unknown=unknown)) as site:
        site.show(sign=255)
        (sign,) = stage.boards["a"].rig.strips
        # Of 4,000 mA, idling takes 225 and the GS8208's patterns up to 2,700. White on the sign would be 6,000.
        before, making_room = int(255 * 3775 / 6000), int(255 * 1075 / 6000)
        for trouble, cure in ((stage.boards["b"].unplug, stage.boards["b"].replug), (stage.hang, stage.release)):
            arguments = ["b"] if trouble == stage.hang else []
            wait_until(lambda: (sign.shown == before).all())
            trouble(*arguments)
            wait_until(lambda: (sign.shown == making_room).all() and site.status().boards[1].problem)
            wait_until(lambda: "own patterns" in (site.status().supplies[0].problem or ""))
            cure(*arguments)
        wait_until(lambda: (sign.shown == before).all())


def test_the_status_says_what_old_gateware_cannot_do(tmp_path):
    rig = [plain(0, chip="tm1814"), plain(1, chip="gs8208"), plain(2)]
    strips = [each | {"name": name} for each, name in zip(rig, ("eaves", "porch", "sign"), strict=True)]
    with running(tmp_path, {"a": {"strip": rig, "gateware_version": 1}}, strips, colour={"dither": True}) as site:
        drive, refresh, dither = site.status().boards[0].faults
    assert "cannot drive 'eaves'" in drive and "cannot refresh 'porch'" in refresh and "cannot dither" in dither
    assert all("`icepixel program`" in fault for fault in (drive, refresh, dither))
    with running(tmp_path, {"a": rig}, strips, colour={"dither": True}) as site:
        assert site.status().boards[0].faults == []
