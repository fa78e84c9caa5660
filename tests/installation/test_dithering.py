"""The boards dither by themselves, whatever else goes on. Judged on the trace and the virtual LEDs."""

import numpy as np
import pytest

import icepixel
from tests.support.rigs import MS, gen2, plain, write_toml
from tests.support.sites import load_site, paint_canvas, wait_until, write_site
from tests.support.stage import Stage
from tests.support.vcd import Trace, lows, to_bytes, widths

pytestmark = pytest.mark.slow

DITHER = {"gamma": 2.2, "dither": True}
#: Half the spacing of 16 thresholds, and the rounding of a 16-bit level.
ERROR = 1 / 32 + 1 / 512
Y_CABLE = [gen2(0, 6, fixed_id=f"{n:03b}101") for n in range(3)]
SYNCED = {"a": {"sync": "leader"}, "b": {"sync": "follower"}}


def exact(canvas):
    return 255 * (np.asarray(canvas) / 255) ** 2.2


def show(site, seed=0):
    paint_canvas(site, seed)
    site.show()
    site.flush()
    return exact(site.canvas)


def all_strips(site):
    return [seen for board in site.boards.values() for seen in board.rig.strips]


def error_of_mean(strips, wanted):
    """Over the next 16 frames."""
    recordings = [seen.record() for seen in strips]
    wait_until(lambda: all(seen.shown is not None for seen in strips) and min(map(len, recordings)) >= 17, 120)
    means = [np.mean([latch.pixels for latch in latches[1:17]], axis=0).ravel() for latches in recordings]
    return np.abs(np.concatenate(means) - wanted).max()


def assert_dithers(strips, wanted):
    """A sweep or a correction may come between the frames of one try."""
    wait_until(lambda: error_of_mean(strips, wanted) <= ERROR, 120)


def test_one_transfer_is_dithered_for_as_long_as_the_host_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setenv("ICEPIXEL_TRACE", str(tmp_path / "t.vcd"))
    with load_site(tmp_path, [gen2(port, 64) for port in range(15)], "sim", colour=DITHER) as site:
        board, wanted = site.boards["a"], [show(site, 1)]
        queue = board._session.queue
        jobs = queue.status.accepted
        wanted.append(show(site, 2))
        with queue.lock:
            transfers, stopped_ns = board.virtual.ftdi.round_trips, board.rig.time_ns
            board.virtual.wait(80 * MS)
            assert (board.virtual.ftdi.round_trips, queue.status.accepted) == (transfers, jobs + 1)
    assert board.rig.violations == []
    trace = Trace(tmp_path / "t.vcd")
    pictures = np.array(wanted).reshape(2, 15, 64, 3)[..., [1, 0, 2]].reshape(2, 15, -1)
    shown = []
    for port in range(15):
        frames = trace.frames(port, 64 * 24)
        for frame in frames:  # the datasheet's windows
            ones = widths(frame) > 500
            assert set(widths(frame)[~ones]) <= set(range(200, 401)) and set(widths(frame)[ones]) <= set(
                range(750, 1001)
            )
            assert lows(frame)[~ones[:-1]].min() >= 800 and lows(frame).min() >= 200
        starts = np.array([frame[0, 0] for frame in frames])
        assert (starts[1:] - [frame[-1, 1] for frame in frames[:-1]]).min() > 250_000
        alone = (starts > stopped_ns) & (starts < stopped_ns + 80 * MS)
        assert alone.sum() >= 37 and 1e9 / np.diff(starts[alone]).max() >= 465
        values = np.array([np.frombuffer(to_bytes(frame), np.uint8) for frame in frames])
        for first in np.flatnonzero(alone)[:20]:
            levels = np.rint(256 * pictures[1, port]) / 256
            assert np.abs(values[first : first + 16].mean(axis=0) - levels).max() <= 1 / 32
        near = np.abs(values[:, None] - pictures[:, port]).max(axis=2) < 1.01
        assert (near.sum(axis=1) == 1).all(), "each frame is of one picture"
        shown.append(near.argmax(axis=1).tolist())
    assert shown == [sorted(shown[0])] * 15


def test_the_pattern_keeps_its_rate_while_the_host_is_stopped_for_a_second(tmp_path):
    with load_site(tmp_path, [gen2(port, 64) for port in range(15)], "sim", colour=DITHER) as site:
        wanted, board = show(site), site.boards["a"]
        with board._session.queue.lock:
            latches = board.rig.strips[14].record()
            board.virtual.wait(1000 * MS)
            starts, frames = [latch.start_ns for latch in latches], np.array([latch.pixels for latch in latches])
    assert len(starts) >= 465 and np.ptp(np.diff(starts)) == 0 and (frames[16:] == frames[:-16]).all()
    assert np.abs(frames[-16:].mean(axis=0).ravel() - wanted[-192:]).max() <= ERROR and board.rig.violations == []


@pytest.mark.parametrize("leds", [64, 600])
@pytest.mark.parametrize("keys", [{}, {"fixed_id": "1"}], ids=["plain", "watched"])
def test_a_still_picture_takes_50_transfers_a_second_at_most(tmp_path, monkeypatch, leds, keys):
    monkeypatch.setattr("icepixel_boards.virtual.model.fpga.ModelFpga.__init__.__kwdefaults__", {"real_time": False})
    strips = [gen2(n, leds, **{key: f"{n:04b}".ljust(leds, "1") for key in keys}) for n in range(15)]
    with load_site(tmp_path, strips, colour=DITHER, boards={"a": {"watchdog_s": 0.1}}) as site:
        show(site)
        board = site.boards["a"]

        def reading():
            with board.virtual.fpga.moment() as now:
                return np.array([now / 1e9, board.virtual.ftdi.round_trips, board.rig.strips[0].frames])

        began = reading()
        wait_until(lambda: reading()[0] > began[0] + 2, 120)
        seconds, transfers, frames = reading() - began
        status = site.status()
    assert transfers / seconds <= 50 and frames / seconds >= 0.95 * status.max_frame_rate
    assert board.rig.violations == []


def test_a_new_picture_waits_one_frame_at_most(tmp_path):
    with load_site(tmp_path, [plain(0, 64)], "sim", colour=DITHER) as site:
        board, arrivals = site.boards["a"], []
        show(site)
        latches, write = board.rig.strips[0].record(), board.virtual.fpga.shift

        def shift(data, sck_hz):
            received = write(data, sck_hz)
            arrivals.extend([board.virtual.fpga.now_ns()] * (len(data) > 384))
            return received

        board.virtual.fpga.shift = shift
        for value in range(100, 200, 10):
            site.canvas[:] = value
            site.show()
            site.flush()
            board.virtual.wait(value * 37_000)
            first = next(latch for latch in latches if abs(latch.pixels[0, 0] - exact(value)) < 1)
            assert 0 < first.start_ns - arrivals[-1] < 1e9 / site.status().max_frame_rate + 10_000


def test_y_cables_dither_through_sweeps_scans_and_healing(tmp_path):
    with load_site(tmp_path, [*Y_CABLE, plain(1, 20)], colour=DITHER) as site:
        wanted, strips = show(site), all_strips(site)
        for disturb in (site.scan, site.check_health, strips[1].power_cycle, site.boards["a"].virtual.reset_fpga):
            assert_dithers(strips, wanted)
            disturb()
        assert_dithers(strips, wanted)
        wait_until(lambda: site.status().frame_rate == 500)
    assert site.boards["a"].rig.violations == []


def test_sleepers_sleep_on_while_other_ports_dither(tmp_path):
    with load_site(tmp_path, [gen2(0, 6, fixed_id="101101"), plain(1, 20)], colour=DITHER) as site:
        show(site)
        (sleeper, other), strip = all_strips(site), site.boards["a"].strips[0]
        strip.sleep()
        frames = sleeper.frames
        for seed in (1, 2):
            wanted = show(site, seed)
            assert_dithers([other], wanted[18:])
        assert sleeper.asleep.all() and sleeper.frames == frames
        strip.wake()
        assert_dithers([sleeper, other], wanted)
    assert site.boards["a"].rig.violations == []


def test_the_watchdog_ends_the_dithering_and_the_host_brings_it_back(tmp_path):
    with load_site(tmp_path, [plain(0, 20)], colour=DITHER, boards={"a": {"watchdog_s": 0.2}}) as site:
        wanted, (seen,) = show(site), all_strips(site)
        with site.boards["a"]._session.queue.lock:
            wait_until(lambda: not seen.shown.any())
            frames = seen.frames
            site.boards["a"].virtual.wait(20 * MS)
            assert not seen.shown.any() and seen.frames == frames
        assert_dithers([seen], wanted)


def test_dithering_outlives_the_program_and_the_next_one_takes_over(tmp_path, monkeypatch):
    stage = Stage(monkeypatch)
    path = write_site(tmp_path, [plain(port, 300) for port in range(15)], colour=DITHER | {"dither_hz": 6})
    for seed in range(2):
        with icepixel.Installation.load(path) as site:
            wanted = show(site, seed)
        assert_dithers(strips := stage.boards["a"].rig.strips, wanted)
        icepixel.Installation.load(path).close()
        assert_dithers(strips, wanted)
    with icepixel.Installation.load(path) as site:
        show(site, 1)
        site.set_colour(dither=False)
    assert np.abs(np.concatenate([seen.shown.ravel() for seen in strips]) - wanted).max() <= 0.502
    frames = strips[0].frames
    stage.boards["a"].wait(30 * MS)
    assert strips[0].shown.any() and strips[0].frames == frames and stage.boards["a"].rig.violations == []


@pytest.mark.parametrize("limit_ma", [150, 400])
def test_no_frame_of_the_pattern_passes_the_power_limit(tmp_path, monkeypatch, limit_ma):
    stage, supply = Stage(monkeypatch), [{"name": "x", "limit_ma": limit_ma}]
    strips = [plain(0, 60, board=name) for name in "ab"]
    with load_site(tmp_path, strips, boards={"a": {}, "b": {}}, colour=DITHER, supply=supply) as site:
        recordings = [seen.record() for seen in all_strips(site)]
        for seed in range(4):
            show(site, seed)
            for latches in recordings:
                latches.clear()
            wait_until(lambda: min(map(len, recordings)) > 32)
            # The boards are not in step, so the brightest frames of both may meet.
            peaks = [max(60 + int(latch.pixels.sum()) * 20 / 255 for latch in latches) for latches in recordings]
            assert sum(peaks) <= site.status().supplies[0].draw_ma <= limit_ma
        assert stage.peak_ma(all_strips(site)) <= limit_ma
    is_dithered = len({latch.pixels.tobytes() for latch in recordings[0]}) > 1
    assert is_dithered == (limit_ma == 400), "where a step is over a quarter of the budget, levels are rounded down"


def synced_site(folder, scheme, strips, versions=(3, 3)):
    path = write_site(folder, strips, scheme, boards=SYNCED, colour=DITHER)
    for name, version in zip("ab", versions, strict=True):
        here = [{key: value for key, value in s.items() if key != "board"} for s in strips if s["board"] == name]
        write_toml(folder / f"{name}.toml", strip=here, sync_wire=str(folder), gateware_version=version)
    return icepixel.Installation.load(path)


def play_greys(site, pause_ms):
    """Returns each board's first strip's frames, as the times of their last bit and their picture's number."""
    show(site)
    recordings = [board.rig.strips[0].record() for board in site.boards.values()]
    greys = np.arange(100, 220, 10)
    for grey in greys:
        site.canvas[:] = grey
        site.show()
        site.flush()
        until = site.boards["a"].rig.time_ns + pause_ms * MS
        wait_until(lambda until=until: site.boards["a"].rig.time_ns > until, 120)
    result = []
    for latches in recordings:
        lit = [latch for latch in list(latches) if np.ptp(latch.pixels) <= 1]
        result.append(np.array([(latch.end_ns, np.abs(exact(greys) - latch.pixels[0, 0]).argmin()) for latch in lit]))
    return result


@pytest.mark.parametrize("keys", [{}, {"fixed_id": "10110100"}], ids=["plain", "watched"])
def test_boards_on_the_sync_wire_dither_in_step_and_change_picture_together(tmp_path, keys):
    with synced_site(tmp_path, "sim", [gen2(0, 8, board="a", **keys), gen2(0, 40, board="b")]) as site:
        leader, follower = play_greys(site, 25)
        assert [board.sync for board in site.status().boards] == ["leader", "follower"]
    follower = follower[follower[:, 0] < leader[-1, 0]]
    nearest = leader[np.abs(leader[:, 0] - follower[:, :1]).argmin(axis=1)]
    # Within 1 µs of starting, and a last bit may be a 0 on one and a 1 on the other.
    assert np.abs(nearest[:, 0] - follower[:, 0]).max() < 1600 and (nearest[:, 1] == follower[:, 1]).all()
    assert len(follower) > 0.8 * len(leader) > 120
    assert all(board.rig.violations == [] for board in site.boards.values())


@pytest.mark.parametrize("versions", [(1, 2), (2, 1), (1, 3), (3, 1)])
def test_a_board_with_gateware_1_rounds_and_stays_in_sync_while_the_other_dithers(
    tmp_path, monkeypatch, caplog, versions
):
    monkeypatch.setattr("icepixel_boards.virtual.model.fpga.ModelFpga.__init__.__kwdefaults__", {"real_time": False})
    with synced_site(tmp_path, "model", [plain(0, 20, board=name) for name in "ab"], versions) as site:
        boards = play_greys(site, 25)
        wanted = show(site).reshape(2, -1)
        old, new = np.argsort(versions)
        assert_dithers([all_strips(site)[new]], wanted[new])
        assert np.abs(all_strips(site)[old].shown.ravel() - wanted[old]).max() <= 0.502
    leader, follower = (frames[np.unique(frames[:, 1], return_index=True)[1], 0] for frames in boards)
    assert len(leader) == 12 and np.abs(leader - follower).max() < 1600
    assert ["`icepixel program`" in record.getMessage() for record in caplog.records] == [True]
