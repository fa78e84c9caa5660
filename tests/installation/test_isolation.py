"""A board that hangs, crawls or vanishes, and a process that ends."""

import subprocess
import sys

import numpy as np
import pytest

import icepixel
from icepixel.fleet.strips import BoardStrips
from icepixel_gateware.protocol import VERSION
from tests.support.rigs import MS, gen2, plain
from tests.support.senders import ddp
from tests.support.serving import serving
from tests.support.sites import all_shown, load_site, wait_until, write_site
from tests.support.stage import in_time

pytestmark = pytest.mark.slow

TWO = [gen2(0, fixed_id="101100111000", board="a"), gen2(0, fixed_id="011011000101", board="b")]
BOARDS = {"a": {}, "b": {}}


def play(site, values):
    for value in values:
        site.canvas[:] = value
        in_time(site.show)


@pytest.mark.parametrize(
    "sync", [(None, None), ("leader", "follower"), ("follower", "leader")], ids=lambda sync: f"{sync[0]}"
)
def test_a_board_that_hangs_is_reported_and_holds_up_neither_the_others_nor_any_call(tmp_path, stage, sync):
    boards = {name: {"sync": part} if part else {} for name, part in zip("ab", sync, strict=True)}
    with serving(tmp_path, TWO, "model", boards, {"sync_wire": str(tmp_path)}) as served:
        site, latches = served.site, stage.boards["b"].rig.strips[0].record()
        stage.hang("a")
        play(site, range(1, 31))
        wait_until(lambda: not site.status().boards[0].connected)
        assert "does not answer" in site.status().boards[0].problem and site.status().strips[0].health == "offline"
        for action, body in (("health", {}), ("scan", {}), ("setup", {"strip": "s0", "gain": 3})):
            assert served.request(f"/api/{action}", body)[0] == 200
        in_time(site.flush)
        assert list(dict.fromkeys(latch.pixels[0, 0] for latch in latches)) == list(range(1, 31))

        stage.release("a")
        wait_until(lambda: (all_shown(site) == 30).all() and site.status().boards[0].connected)
        assert [shown[0] for _, shown in stage.pictures(stage.boards["a"].rig.strips[0]) if shown.any()] == [30]
        stage.hang("a")  # and closing does not wait for it either
    stage.release("a")


@pytest.mark.parametrize("version", [2, VERSION])
@pytest.mark.parametrize("trouble", ["hangs", "unplugged"])
def test_a_follower_does_not_wait_for_a_leader_that_goes_on_dithering_without_us(tmp_path, stage, version, trouble):
    boards, rig = {"a": {"sync": "leader"}, "b": {"sync": "follower"}}, {"sync_wire": str(tmp_path)}
    strips, rig["gateware_version"] = [plain(0, 200, board=name) for name in "ab"], version
    with load_site(tmp_path, strips, boards=boards, rig=rig, colour={"dither": True}) as site:
        play(site, [1, 2])
        site.flush()
        stage.hang("a") if trouble == "hangs" else stage.boards["a"].unplug()
        wait_until(lambda: not site.status().boards[0].connected)
        latches = stage.boards["b"].rig.strips[0].record()
        play(site, range(100, 130))
        site.flush()
        assert site.status().boards[1].sync == "alone"
        stage.release("a") if trouble == "hangs" else stage.boards["a"].replug()
        wait_until(lambda: play(site, [130]) or site.status().boards[1].sync == "follower")
    starts = {int(latch.pixels[0, 0]): latch.start_ns for latch in reversed(latches)}
    # A picture that waited for the leader's pulse would take the gateware's 100 ms.
    assert np.diff([starts[value] for value in range(100, 130)]).min() < 100 * MS


def test_a_board_that_hangs_at_the_start_is_an_error_or_is_waited_for(tmp_path, stage):
    icepixel.Installation.load(path := write_site(tmp_path, TWO, boards=BOARDS)).close()
    stage.hang("a")
    with pytest.raises(icepixel.LinkError, match="Board 'a': Its USB does not answer"):
        in_time(icepixel.Installation.load, path)
    with in_time(lambda: icepixel.Installation.load(path, missing_ok=True)) as site:
        assert [board.connected for board in site.status().boards] == [False, True]
    stage.release("a")


def test_a_board_that_crawls_is_reported_and_skips_frames_by_itself(tmp_path, stage):
    with load_site(tmp_path, TWO, boards=BOARDS) as site:
        latches = [board.rig.strips[0].record() for board in stage.boards.values()]
        stage.crawl("a", 0.3)
        wait_until(lambda: "slow" in (site.status().boards[0].problem or ""))
        play(site, range(1, 201))
        wait_until(lambda: (all_shown(site) == 200).all())
        stage.release("a")
        wait_until(lambda: site.status().boards[0].problem is None)
    slow, healthy = (list(dict.fromkeys(latch.pixels[0, 0] for latch in each)) for each in latches)
    assert healthy == list(range(1, 201)) and slow == sorted(slow) and len(slow) < 50


def test_a_board_that_comes_back_shows_the_present_picture_and_no_other(tmp_path, stage):
    with serving(tmp_path, [plain(3), gen2(0, 300, fixed_id="10" * 150)]) as served:
        board = stage.boards["a"]
        served.send("ddp", ddp(0, b"\xff" * 936))
        served.wait_for_leds(b"\xff" * 936)
        board.unplug()
        wait_until(lambda: served.status()["boards"][0]["problem"])
        served.request("/api/blackout", {"on": True})
        latches = []
        for seen in board.rig.strips:
            seen.power_cycle()
            latches.append(seen.record())
        board.replug()
        wait_until(lambda: board.rig.time_ns and all(latches))
    assert not any(latch.pixels.any() for each in latches for latch in each)


def test_a_watchdog_is_fed_while_another_board_starts_or_counts(tmp_path, stage, monkeypatch):
    strips, boards = [plain(0, board="a"), TWO[1]], {"a": {"watchdog_s": 60}, "b": {}}
    fed = []

    def take_long(strips):
        if strips.wiring.fixed_ids:
            ftdi = stage.boards["a"].ftdi
            wait_until(lambda: stage.boards["a"].fpga._player.registers[12] == 60_000)
            before = ftdi.round_trips
            fed.append(wait_until(lambda: ftdi.round_trips > before + 20))

    scan = BoardStrips.scan
    monkeypatch.setattr(BoardStrips, "scan", lambda strips: (take_long(strips), scan(strips)))
    monkeypatch.setattr(BoardStrips, "count_leds", take_long)
    with load_site(tmp_path, strips, boards=boards) as site:
        site.check_health()
    assert fed == [True, True]


def test_ten_times_the_boards_with_every_other_one_hanging(tmp_path, stage):
    names = [f"b{number}" for number in range(20)]
    with load_site(tmp_path, [plain(0, board=name) for name in names], boards={name: {} for name in names}) as site:
        for name in names[::2]:
            stage.hang(name)
        play(site, range(1, 11))
        in_time(site.flush)
        assert [board.connected for board in site.status().boards] == [False, True] * 10
        np.testing.assert_array_equal(all_shown(site).reshape(20, -1)[:, 0], [0, 10] * 10)
        for name in names[::2]:
            stage.release(name)
        wait_until(lambda: (all_shown(site) == 10).all())


PROGRAM = """
import atexit, sys, threading, icepixel

site = icepixel.Installation.load(sys.argv[1])
latches = [board.rig.strips[0].record() for board in site.boards.values()]

def animate():
    threading.main_thread().join()
    for value in range(1, 21):
        site.canvas[:] = value
        site.show()

@atexit.register
def switch_off():
    site.canvas[:] = 0
    site.show()
    site.close()
    print([[int(latch.pixels[0, 0]) for latch in each][-2:] for each in latches])

threading.Thread(target=animate).start()
"""


def test_it_works_after_the_main_thread_has_ended_and_from_atexit(tmp_path):
    site = write_site(tmp_path, [plain(0, board=name) for name in "ab"], boards=BOARDS)
    result = subprocess.run([sys.executable, "-c", PROGRAM, site], capture_output=True, encoding="utf-8", timeout=60)
    assert (result.stdout, result.stderr) == ("[[20, 0], [20, 0]]\n", "")
