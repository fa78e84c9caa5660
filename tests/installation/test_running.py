"""An installation at work: one picture, and strips and boards that come and go."""

import numpy as np
import pytest

import icepixel
from icepixel.plan.binding import DetectedStrip, bind
from tests.support.rigs import MS, gen2, plain, virtual_board, write_toml
from tests.support.sites import all_shown, load_site, named, paint_canvas, plan_of, wait_until, write_site
from tests.support.vcd import Trace

pytestmark = pytest.mark.slow


def identified(port, number, leds=12, **keys):
    return gen2(port, leds, fixed_id=f"{number:04b}".ljust(leds, "1"), **keys)


def show_until(site, condition, limit_ms=1000):
    """Keep showing, and return the device time in ms until `condition` held."""
    rig = next(iter(site.boards.values())).rig
    began = rig.time_ns
    while not condition():
        assert rig.time_ns - began < limit_ms * MS
        site.show()
    return (rig.time_ns - began) / MS


def shows_canvas(site):
    return np.array_equal(all_shown(site), site.canvas)


def test_named_strips_on_several_boards(tmp_path, kind):
    strips = [plain(0, 30, board="a"), plain(3, 5, "sk6812-rgbw", board="a"), identified(2, 1, board="b")]
    with load_site(tmp_path, strips, kind, {"a": {}, "b": {}}) as site:
        paint_canvas(site)
        site["s1"][0] = (1, 2, 3, 4)
        site.show()
        site.flush()
        assert site.canvas[90:94].tolist() == [1, 2, 3, 4] and shows_canvas(site)
        assert [board.rig.violations for board in site.boards.values()] == [[], []]


def test_bad_names_arrays_and_settings_are_explained(tmp_path):
    with load_site(tmp_path, [plain(0, 3), plain(1, 3)], layout=[{"name": "wall", "strips": ["s1"]}]) as site:
        for call, complaint in (
            (lambda: site["S0"], "Did you mean 's0'"),
            (lambda: site["s1"], "part of layout 'wall'"),
            (lambda: site.boards["b"], "No board named 'b'"),
            (lambda: site.canvas.__setitem__(slice(None), np.zeros(17, np.uint8)), r"shape \(18,\)"),
            (lambda: site.canvas.__setitem__(0, 256), "outside 0 to 255"),
            (lambda: site.set_colour(gama=2), "Did you mean 'gamma'"),
            (lambda: site.set_colour(brightness=2), "less than or equal to 1"),
        ):
            with pytest.raises(icepixel.Error, match=complaint):
                call()
        site["wall"].fill((200, 100, 50))
        site.show()
        site.set_colour(brightness=0.5, white_point=(1, 1, 0))
    assert site.boards["a"].rig.strips[1].shown.tolist() == [[100, 50, 0]] * 3
    with pytest.raises(icepixel.Error, match="closed"):
        site.show()


def test_without_a_fixed_id_a_board_never_listens(tmp_path, monkeypatch):
    monkeypatch.setenv("ICEPIXEL_TRACE", str(tmp_path / "t.vcd"))
    with load_site(tmp_path, [gen2(0, 400, gain=7, pwm_hz=1250)], "sim") as site:
        for _ in range(30):
            site.show()
    assert len(Trace(tmp_path / "t.vcd").edges("dir")) == 0
    assert set(site.boards["a"].rig.strips[0].setup_words) == {0x070707}


SYNCED = {"a": {"sync": "leader"}, "b": {"sync": "follower"}}


def test_boards_on_a_sync_wire_start_and_end_together(tmp_path, monkeypatch):
    monkeypatch.setenv("ICEPIXEL_TRACE", str(tmp_path / "t.vcd"))
    strips = [gen2(port, leds, board=board) for board in "ab" for port, leds in ((0, 1000), (1, 10))]
    strips += [identified(2, number, board="b") for number in range(2)]  # its sweeps must not upset the sync
    with load_site(tmp_path, strips, "sim", SYNCED, {"sync_wire": str(tmp_path)}) as site:
        for seed in range(12):
            paint_canvas(site, seed)
            site.show()
    assert shows_canvas(site)
    leader, follower = Trace(tmp_path / "t.vcd"), Trace(tmp_path / "t-2.vcd")
    frames = [np.array(trace.frames(0, 24_000)) for trace in (leader, follower)]
    assert len(frames[0]) == len(frames[1]) == 12
    assert np.abs(frames[0][:, 0, 0] - frames[1][:, 0, 0]).max() <= 1000
    assert np.abs(np.array(leader.frames(1, 240))[:, -1, 1] - frames[0][:, -1, 1]).max() <= 30_000
    assert (follower.edges("dir") > frames[1][0, 0, 0]).any()


def test_a_follower_carries_on_alone_reports_it_and_falls_back_in(tmp_path, kind, caplog):
    strips = [gen2(0, 200, board=board) for board in "ab"]
    with load_site(tmp_path, strips, kind, SYNCED, {"sync_wire": str(tmp_path)}) as site:
        latches = [board.rig.strips[0].record() for board in site.boards.values()]

        def play(first, count):
            for value in range(first, first + count):
                site.canvas[:] = value
                site.show()
            site.flush()

        play(1, 3)
        site.boards["a"].virtual.unplug()
        play(4, 6)
        assert [board.sync for board in site.status().boards] == [
            "leader",
            "alone",
        ] and "hears no leader" in caplog.text
        assert [latch.pixels[0, 0] for latch in latches[1]] == list(range(1, 10))
        site.boards["a"].virtual.replug()
        wait_until(lambda: site.status().boards[0].connected)
        play(10, 8)
        assert site.status().boards[1].sync == "follower"
    assert all(abs(a.start_ns - b.start_ns) <= 1000 for a, b in zip(*(each[-3:] for each in latches), strict=True))


def test_boards_without_a_wire_keep_the_same_pace(tmp_path):
    with load_site(tmp_path, [gen2(0, 300, board="a"), gen2(0, 5, board="b")], "sim", {"a": {}, "b": {}}) as site:
        latches = [board.rig.strips[0].record() for board in site.boards.values()]
        for _ in range(6):
            site.show()
    long, short = (np.diff([latch.end_ns for latch in each]) for each in latches)
    # The least, since a busy host may leave both boards idle for a moment.
    assert long.min() == short.min() == pytest.approx(300 * 28_800 + 250_000, abs=10_000)


@pytest.mark.parametrize(("siblings", "leds"), [(14, 12), (1, 1024), (0, 60)])
def test_a_power_cycled_strip_heals_within_a_second(tmp_path, siblings, leds):
    strips = [
        identified(0, 0, leds, gain=[1, 2, 3]),
        *(identified(0, n + 1) for n in range(siblings)),
        identified(1, 0),
    ]
    with load_site(tmp_path, strips, "sim") as site:
        victim, *others = (rig := site.boards["a"].rig).strips
        paint_canvas(site)
        site.show()
        site.flush()
        recordings = [seen.record() for seen in others]
        victim.power_cycle()
        show_until(site, lambda: shows_canvas(site) and set(victim.setup_words) == {0xC20103} and victim.id)
    for seen, latches in zip(others, recordings, strict=True):
        assert all(np.array_equal(latch.pixels, seen.shown) for latch in latches)
    assert rig.violations == []


def test_healing_needs_no_call_at_all(tmp_path, kind):
    with load_site(tmp_path, [identified(0, 1), identified(0, 2)], kind) as site:
        paint_canvas(site)
        site.show()
        site.flush()
        for seen in site.boards["a"].rig.strips:
            seen.power_cycle()
        wait_until(lambda: shows_canvas(site), 120)


@pytest.mark.parametrize(("count", "leds"), [(15, 20), (1, 64)])
def test_watching_costs_under_two_percent(tmp_path, count, leds):
    with load_site(tmp_path, [identified(0, number, leds) for number in range(count)], "sim") as site:
        rig = site.boards["a"].rig
        latches = rig.strips[0].record()
        began = rig.time_ns
        show_until(site, lambda: rig.time_ns - began > (1200 if count > 1 else 700) * MS, 2000)
    gaps = np.diff([latch.start_ns for latch in latches])
    first, second = np.flatnonzero(gaps > np.median(gaps) + 400_000)[:2]
    assert np.median(gaps) / gaps[first:second].mean() > 0.98


def test_a_strip_is_reported_missing_and_followed_to_another_port_or_board(tmp_path):
    strips = [identified(0, 1, board="a"), identified(0, 2, board="a"), identified(5, 3, board="b")]
    with load_site(tmp_path, strips, boards={"a": {}, "b": {}}) as site:
        rig = site.boards["a"].rig
        paint_canvas(site)
        site.show()
        rig.strips[0].power_off()
        wait_until(lambda: str(site.status().strips[0]) == "s0: does not answer")
        rig.move(rig.strips[0], 9)
        wait_until(lambda: shows_canvas(site))
        assert (site.status().strips[0].port, site.status().strips[0].health) == (9, "ok")

    write_toml(tmp_path / "a.toml", strip=[identified(0, 1)])
    write_toml(tmp_path / "b.toml", strip=[identified(5, 2), identified(5, 3)])
    with icepixel.Installation.load(tmp_path / "site.toml") as site:
        paint_canvas(site)
        site.show()
    assert shows_canvas(site) and site.status().strips[1].board == "b"


def test_a_strip_that_was_only_cut_off_comes_back_with_its_id(tmp_path):
    with load_site(tmp_path, [identified(0, 1), identified(0, 2)]) as site:
        seen = site.boards["a"].rig.strips[1]
        seen.dead_after = 0
        wait_until(lambda: site.status().strips[1].health == "missing")
        paint_canvas(site)
        site.show()
        seen.dead_after = None
        wait_until(lambda: shows_canvas(site))


def test_strips_that_are_swapped_with_their_power_on_while_the_board_is_away(tmp_path):
    with load_site(tmp_path, [identified(0, 1), identified(1, 2)]) as site:
        board = site.boards["a"]
        board.virtual.unplug()
        wait_until(lambda: site.status().boards[0].problem)
        for seen in board.rig.strips:
            board.rig.move(seen, 1 - seen.port, keep_power=True)
        board.virtual.replug()
        paint_canvas(site)
        site.show()
        wait_until(lambda: shows_canvas(site))


def test_a_strip_that_is_moved_behind_another_with_its_id_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr("icepixel.fleet.presence._RETRY_NS", 500 * MS)
    with load_site(tmp_path, [identified(0, 1), identified(1, 2)]) as site:
        rig = site.boards["a"].rig
        assert rig.strips[0].id == rig.strips[1].id
        rig.move(rig.strips[0], 1, keep_power=True)
        paint_canvas(site)
        site.show()
        wait_until(lambda: shows_canvas(site))


def test_a_sibling_that_gets_power_late_never_shows_anothers_picture(tmp_path):
    strips = [identified(0, 1), identified(0, 2)]
    with load_site(tmp_path, strips, rig={"strip": [strips[0], strips[1] | {"dead_after": 0}]}) as site:
        late = site.boards["a"].rig.strips[1]
        latches, late.dead_after = late.record(), None
        site["s0"].fill(0xFFFFFF)
        site["s1"].fill(1)
        show_until(site, lambda: shows_canvas(site), 30_000)
    assert max(latch.pixels.max() for latch in latches) == 1


def test_strips_that_cannot_be_asked_get_a_still_picture_again(tmp_path):
    strips = [identified(0, 1, gain=2), plain(1)]
    rig = {"strip": [identified(0, 1, multi_strip=False), plain(1)]}
    with load_site(tmp_path, strips, rig=rig) as site:
        paint_canvas(site)
        site.show()
        site.flush()
        for seen in site.boards["a"].rig.strips:
            seen.power_cycle()
        wait_until(lambda: shows_canvas(site))
    assert set(site.boards["a"].rig.strips[0].setup_words) == {0xC20202}


def test_a_chain_that_was_broken_at_the_start_lights_up_when_it_is_mended(tmp_path):
    with load_site(tmp_path, [identified(0, 1)], rig={"strip": [identified(0, 1, dead_after=7)]}) as site:
        site.boards["a"].rig.strips[0].dead_after = None
        paint_canvas(site)
        site.show()
    assert shows_canvas(site)


def test_the_boards_own_calls_leave_the_installations_strips_alone(tmp_path):
    with load_site(tmp_path, [identified(0, 1)]) as site:
        paint_canvas(site)
        site.show()
        site.flush()
        site.boards["a"].show()
        with pytest.raises(icepixel.Error, match="Set it in the file"):
            site.boards["a"].strips[0].configure(gain=31)
    assert shows_canvas(site)


def test_binding_prefers_home_and_follows_only_unique_matches(tmp_path):
    entries = [gen2(0, 3, fixed_id="101"), gen2(1, 3, fixed_id="101"), gen2(2, 3, fixed_id="110")]
    outputs = plan_of(tmp_path, entries).outputs

    def ports(*seen):
        bound = bind(outputs, [DetectedStrip("a", port, fixed_id, n) for n, (port, fixed_id) in enumerate(seen)], {})
        return [bound[output].port if output in bound else None for output in outputs]

    assert ports((1, "101"), (7, "101"), (8, "110")) == [7, 1, 8]
    assert ports((7, "101"), (8, "110"), (9, "110")) == [None, None, None]
    assert ports((0, "10"), (2, "11"), (2, "1"), (5, "10")) == [0, None, None]


def test_a_health_check_names_the_place_of_a_break(tmp_path, kind):
    strips = [identified(0, 1, 60, name="roof"), identified(0, 2), plain(1)]
    with load_site(tmp_path, strips, kind) as site:
        seen = site.boards["a"].rig.strips[0]
        seen.dead_after = 37
        broken = ["roof: 37 of 60 LEDs answer", "s1: 12 of 12 LEDs answer", "s2: not listened to"]
        assert list(map(str, site.check_health())) == broken
        site.scan()  # now it is known only by the start of its fixed ID
        assert [(s.health, s.answering) for s in site.status().strips[:2]] == [("broken", 37), ("ok", 12)]
        seen.dead_after = None
        assert str(site.check_health()[0]) == "roof: 60 of 60 LEDs answer"
        paint_canvas(site)
        site.show()
    assert shows_canvas(site)


def test_an_unplugged_board_comes_back_and_the_others_lose_no_frame(tmp_path, kind):
    strips = [identified(0, 1, board="a"), identified(0, 2, board="a"), plain(0, 100, board="b")]
    with load_site(tmp_path, strips, kind, {"a": {}, "b": {}}) as site:
        latches = site.boards["b"].rig.strips[0].record()
        for value in range(1, 61):
            if value == 20:
                site.boards["a"].virtual.unplug()
            if value == 40:
                assert "USB cable" in site.status().boards[0].problem
                site.boards["a"].rig.strips[0].power_cycle()
                site.boards["a"].virtual.replug()
            site.canvas[:] = value
            site.show()
        wait_until(lambda: shows_canvas(site), 120)
    assert list(dict.fromkeys(latch.pixels[0, 0] for latch in latches)) == list(range(1, 61))


def test_a_board_that_is_absent_at_the_start(tmp_path, usb):
    path = write_toml(tmp_path / "site.toml", board=[{"name": "a", "url": "ib1"}], strip=named([plain(0)]))
    with pytest.raises(icepixel.LinkError, match="Board 'a': No board has the serial number 'ib1'"):
        icepixel.Installation.load(path)
    with icepixel.Installation.load(path, missing_ok=True) as site:
        site["s0"].fill(0x010203)
        site.show()
        board = virtual_board("model", [plain(0)])
        board.usb.serial = "ib1"
        usb.append(board.usb)
        wait_until(lambda: board.rig.strips[0].shown.tolist() == [[1, 2, 3]] * 12)


def test_the_watchdog_is_armed_and_fed_and_closing_disarms_it(tmp_path):
    with icepixel.Installation.load(write_site(tmp_path, [plain(0)], "sim", {"a": {"watchdog_s": 0.1}})) as site:
        board = site.boards["a"]
        paint_canvas(site)
        site.show()
        site.flush()
        with board._session.queue.lock:  # the host hangs
            board.virtual.wait(110 * MS)
            assert not all_shown(site).any()
        wait_until(lambda: shows_canvas(site))
    assert board._session.queue.status.watchdog_ms == 0


def test_a_follower_falls_back_in_under_a_still_picture_once_its_wire_is_mended(tmp_path):
    strips = [plain(0, board=board) for board in "ab"]
    with load_site(tmp_path, strips, "model", SYNCED, {"sync_wire": str(tmp_path)}) as site:
        fpgas = [board.virtual.fpga for board in site.boards.values()]
        wire = fpgas[0].peers
        for fpga in fpgas:
            fpga.peers = [fpga]
        paint_canvas(site)
        site.show()
        site.flush()
        wait_until(lambda: site.status().boards[1].sync == "alone")
        for fpga in fpgas:
            fpga.peers = wire
        wait_until(lambda: site.status().boards[1].sync == "follower", 10)
