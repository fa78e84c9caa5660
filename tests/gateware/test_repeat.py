"""Jobs that repeat, and levels, by raw packets as docs/link-protocol.md describes them."""

import numpy as np
import pytest

from tests.support import wire as w
from tests.support.rigs import MS, plain, virtual_board

WS2812B = 9, 20, 38
FREE = 65_535
LEAD, FOLLOW = 1, 2


def grey(value, leds=2, longer=0, **keys):
    """A frame of 369 µs for two LEDs, and `longer` steps."""
    return w.job({0: w.frame(bytes([value]) * 3 * leds, WS2812B) + w.words(w.LOW | 3 + longer)}, **keys)


def levels(values, **keys):
    return w.job({0: w.frame(np.array(values, "<u2").repeat(3).tobytes(), WS2812B, led_levels=3)}, **keys)


def values(latches):
    return [int(latch.pixels[0, 0]) for latch in latches]


@pytest.fixture
def connect(kind):
    wires = []

    def connect(leds=2, **keys):
        wires.append(wire := w.Wire(virtual_board(kind, [plain(0, leds)], **keys)))
        wire.latches = wire.rig.strips[0].record()
        return wire

    yield connect
    violations = [wire.rig.violations for wire in wires]
    for wire in wires:
        wire.fpga.close()
    assert not any(violations)


def test_a_job_repeats_at_its_own_length_is_counted_once_and_keeps_its_room(connect):
    wire = connect()
    wire.submit(job := grey(7, repeats=1))
    wire.fpga.wait(10 * MS)
    status = wire.status()
    assert (status["accepted"], status["played"], status["free"]) == (1, 1, FREE - len(job) // 2 - 1)
    assert values(wire.latches) == [7] * 27
    # 5 steps of words, 48 bits of 38 ticks, 603 steps of rest and 8 for the job.
    assert set(np.diff([latch.start_ns for latch in wire.latches])) == {500 * (5 + 122 + 603 + 8)}
    wire.submit(grey(8))
    assert wire.drain()["free"] == FREE
    wire.fpga.wait(2 * MS)
    assert wire.status()["played"] == 2 and values(wire.latches)[-2:] == [7, 8]


def test_a_pause_spaces_the_repeats_and_holds_up_no_other_job(connect):
    wire = connect()
    wire.submit(grey(1, repeats=1, limit=100))
    wire.fpga.wait(30 * MS)
    sent_ns = wire.rig.time_ns
    wire.submit(grey(2))
    wire.drain()
    assert values(wire.latches) == [1, 1, 1, 2]
    assert wire.latches[1].start_ns - wire.latches[0].start_ns == 369_000 + 100 * 128_000
    assert wire.latches[3].start_ns - sent_ns < 40_000


def test_a_job_that_resumes_starts_at_once_unless_another_is_waiting(connect):
    wire = connect()
    for job in (grey(1), grey(2, repeats=1, resumes=1), grey(3), grey(4, repeats=1, resumes=1, limit=100)):
        wire.submit(job)
    wire.fpga.wait(3 * MS)
    assert wire.status()["played"] == 4 and values(wire.latches) == [1, 3, 4]


@pytest.mark.parametrize(("words", "repeats"), [(65_279, True), (65_280, False)])
def test_a_job_that_would_leave_no_room_plays_once(connect, words, repeats):
    wire = connect()
    wire.submit(grey(1, repeats=1).ljust(2 * words, b"\0"))
    wire.fpga.wait(2 * MS)
    wire.submit(w.job({}))
    assert wire.drain()["played"] == 2 and (len(wire.latches) > 1) == repeats


def test_the_watchdog_ends_a_repeat_and_its_own_job_may_repeat(connect):
    wire = connect()
    for address, word in enumerate(np.frombuffer(grey(0, repeats=1, limit=20), "<u2"), 0x3001):
        wire.send(w.packet(w.WRITE, address, w.words(word)))
    wire.submit(grey(9, repeats=1))
    wire.send(w.packet(w.WRITE, 12, w.words(3)))
    wire.fpga.wait(14 * MS)
    status = wire.status()
    assert (status["watchdog_trips"], status["played"], status["free"]) == (1, 1, FREE)
    assert values(wire.latches) == [9] * 9 + [0] * 4
    wire.fpga.wait(6 * MS)
    wire.submit(grey(5))
    assert wire.drain()["watchdog_trips"] == 1 and values(wire.latches)[13:] == [0, 0, 5]


@pytest.mark.parametrize("bits", [1, 4, 8])
def test_any_cycle_of_frames_has_the_levels_for_its_mean(connect, bits):
    wanted = np.array([0, 1, 0x80, 0x1FF, 0x2500, 0x7F47, 0xFEFF, 0xFF00, 0xFFFF])
    wire = connect(len(wanted))
    wire.submit(levels(wanted, repeats=1, dither=bits))
    wire.fpga.wait((2**bits + 5) * 600_000)
    wire.status()
    frames = np.array([latch.pixels for latch in wire.latches])
    assert (frames == frames[:, :, :1]).all(), "an LED's channels are in phase"
    exact = np.minimum(wanted / 256, 255)
    assert (frames[:, :, 0] >= np.floor(exact)).all() and (frames[:, :, 0] <= np.ceil(exact)).all()
    for first in range(4):
        assert np.abs(frames[first : first + 2**bits, :, 0].mean(axis=0) - exact).max() <= 0.5 / 2**bits


def test_a_half_step_alternates_across_jobs_and_a_strip_as_a_whole_is_steady(connect):
    wire = connect(64)
    for _ in range(6):
        wire.submit(levels([0x80] * 64, dither=4))
        wire.submit(w.job({}))
    wire.drain()
    frames = np.array([latch.pixels[:, 0] for latch in wire.latches])
    assert len(frames) == 6 and (frames[1:] + frames[:-1] == 1).all()
    assert np.abs(frames.sum(axis=1).astype(int) - 32).max() <= 2


@pytest.fixture
def pair(connect):
    leader, follower = connect(sync_wire="w"), connect(sync_wire="w")
    follower.submit(grey(1, sync=FOLLOW, repeats=1))
    leader.submit(grey(1, longer=40, sync=LEAD, repeats=1))
    leader.fpga.wait(5 * MS)
    return leader, follower


def assert_in_step(leader, follower):
    starts = {latch.start_ns: value for latch, value in zip(leader.latches, values(leader.latches), strict=True)}
    for latch in follower.latches:
        nearest = min(starts, key=lambda start: abs(start - latch.start_ns))
        assert abs(nearest - latch.start_ns) < 1000 and starts[nearest] == latch.pixels[0, 0]


def test_a_follower_repeats_with_its_leader_and_changes_picture_with_it(pair):
    leader, follower = pair
    assert follower.status()["played"] == 1 and len(follower.latches) == len(leader.latches) > 10
    follower.submit(grey(2, sync=FOLLOW, repeats=1))
    leader.fpga.wait(3 * MS)
    leader.submit(grey(2, longer=40, sync=LEAD, repeats=1))
    leader.fpga.wait(3 * MS)
    status = follower.status()
    assert_in_step(leader, follower)
    assert values(follower.latches).count(2) == values(leader.latches).count(2) > 5
    assert (status["sync_missed"], status["alone"]) == (0, 0)


def test_a_follower_that_resumes_falls_in_with_the_repeats(pair):
    leader, follower = pair
    follower.submit(w.job({0: w.words(w.LOW | 2500)}))
    follower.submit(grey(1, sync=FOLLOW, repeats=1, resumes=1))
    leader.fpga.wait(5 * MS)
    assert follower.status()["sync_missed"] == 0 and len(leader.latches) - len(follower.latches) == 4
    assert_in_step(leader, follower)


def test_a_follower_that_repeats_counts_a_new_picture_as_missed(pair):
    leader, follower = pair
    leader.submit(grey(2, longer=40, sync=LEAD, repeats=1))
    leader.fpga.wait(3 * MS)
    assert follower.status()["sync_missed"] == 1 and len(follower.latches) == len(leader.latches)


def test_a_follower_repeats_alone_until_its_leader_is_back(pair):
    leader, follower = pair
    leader.submit(w.job({}))
    leader.fpga.wait(110 * MS)
    assert follower.status()["alone"] == 1 and 24 <= len(follower.latches) - len(leader.latches) <= 27
    leader.submit(grey(1, longer=40, sync=LEAD, repeats=1, resumes=1))
    leader.fpga.wait(2 * MS)
    follower.status()
    follower.latches.clear()
    leader.fpga.wait(3 * MS)
    assert follower.status()["alone"] == 0 and len(follower.latches) > 5
    assert_in_step(leader, follower)


def test_a_follower_that_waits_to_repeat_gives_way_at_once(pair):
    leader, follower = pair
    leader.submit(w.job({}))
    leader.fpga.wait(2 * MS)
    follower.submit(grey(3))
    assert follower.drain(limit_ms=1)["alone"] == 0 and values(follower.latches)[-1] == 3


def send_pictures(follower, pictures, every_ms=3):
    """Returns how long each took to start."""
    delays_ns = []
    for value in pictures:
        sent_ns = follower.rig.time_ns
        follower.submit(grey(value, sync=FOLLOW, repeats=1))
        follower.fpga.wait(every_ms * MS)
        follower.status()
        starts = [latch.start_ns for latch in follower.latches if latch.pixels[0, 0] == value]
        delays_ns.append(starts[0] - sent_ns if starts else np.inf)
    return delays_ns


def repeats_in_step(leader, follower):
    """Whether the follower plays each of the leader's next frames with it, whatever they show."""
    leader.fpga.wait(MS)
    since_ns = leader.rig.time_ns
    leader.fpga.wait(4 * MS)
    leader.status(), follower.status()
    theirs = [latch.start_ns for latch in leader.latches if latch.start_ns > since_ns][:5]
    ours = np.array([latch.start_ns for latch in follower.latches])
    return len(theirs) == 5 and all(np.abs(ours - start).min() < 1000 for start in theirs)


@pytest.fixture
def hung(pair):
    """The leader only repeats, and the follower has waited for it once."""
    assert 100 * MS < send_pictures(pair[1], [2], every_ms=102)[0] < 101 * MS
    return pair


def test_a_leaders_repeats_hold_up_one_picture_only_and_still_pace_the_followers(hung):
    leader, follower = hung
    assert max(send_pictures(follower, range(3, 8))) < MS / 2, "no more than the rest of one play"
    assert repeats_in_step(leader, follower)
    assert (follower.status()["alone"], follower.status()["sync_missed"]) == (1, 0)


def test_a_follower_that_went_ahead_falls_in_at_the_leaders_next_picture(hung):
    leader, follower = hung
    for value in (3, 4, 5):
        send_pictures(follower, [value], every_ms=1)
        leader.submit(grey(value, longer=40, sync=LEAD, repeats=1))
        leader.fpga.wait(2 * MS)
        status = follower.status()
        assert (status["alone"], status["sync_missed"]) == (0, 1)
        if value == 3:
            follower.latches.clear()
    leader.status()
    assert_in_step(leader, follower)
    assert values(follower.latches).count(5) == values(leader.latches).count(5) > 3


def test_a_follower_that_went_ahead_repeats_by_itself_once_the_leaders_repeats_stop(hung):
    leader, follower = hung
    leader.submit(w.job({}))
    # No repeat waits for as long as 100 ms, since a new picture comes first.
    assert max(send_pictures(follower, range(3, 8), every_ms=30)) < MS / 2
    counts = [values(follower.latches).count(value) for value in range(3, 8)]
    assert counts[1:3] == [1, 1] and counts[4] >= 80, "30 ms hold 81 plays of 369 µs"


def test_a_picture_played_in_silence_keeps_a_follower_alone_when_only_repeats_come_back(pair):
    leader, follower = pair
    leader.submit(w.job({}))
    leader.fpga.wait(102 * MS)
    assert max(send_pictures(follower, [2])) < MS / 2
    leader.submit(grey(1, longer=40, sync=LEAD, repeats=1, resumes=1))
    assert repeats_in_step(leader, follower)
    assert max(send_pictures(follower, [3, 4])) < MS / 2 and follower.status()["alone"] == 1


def test_with_gateware_2_a_leaders_repeats_hold_up_every_picture():
    leader, follower = (
        w.Wire(virtual_board("model", [plain(0, 2)], sync_wire="old", gateware_version=version)) for version in (3, 2)
    )
    follower.latches = follower.rig.strips[0].record()
    leader.submit(grey(1, longer=40, sync=LEAD, repeats=1))
    leader.fpga.wait(MS)
    delays_ns, status = send_pictures(follower, [2, 3, 4], every_ms=102), follower.status()
    for wire in (leader, follower):
        wire.fpga.close()
    assert min(delays_ns) > 100 * MS and (status["version"], status["alone"]) == (2, 0)
