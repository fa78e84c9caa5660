"""Finding Gen2 strips, through the real gateware unless a test says otherwise."""

from random import Random
from unittest import mock

import numpy as np
import pytest

import icepixel
from icepixel.gen2.enumeration import Enumeration
from tests.support.rigs import GEN2, MS, assert_shows, gen2, open_rig, paint, plain, seen_by
from tests.support.vcd import Trace


def identities(strips):
    return sorted((s.port, len(s), s.fixed_id, s.current_ma) for s in strips)


def expected(rig, ports=range(15)):
    strips = (s for s in rig.strips if s.sheet.gen2 and s.port in ports)
    return sorted((s.port, s.leds, s.fixed_id, s.current_ma) for s in strips)


def kinds(board):
    return [(fault.port, fault.kind) for fault in board.faults]


def unsure(board):
    return {(fault.port, n) for fault in board.faults if fault.kind == "unsure_fixed_id" for n in fault.ids}


def zeros_at_5_ma(rig):
    """Their fixed IDs have the pulses of a strip that does not report its ID."""
    return {(seen.port, seen.id) for seen in rig.strips if seen.current_ma == 5 and "1" not in seen.fixed_id}


def test_225_strips_are_found_and_each_shows_its_own_picture():
    rig = [gen2(n % 15, 1 + n, current_ma=(5, 12)[n % 2]) for n in range(225)]
    with open_rig("sim", rig, seed=3) as board:
        strips = board.scan()
        assert identities(strips) == expected(board.rig)
        assert kinds(board) == [(0, "unsure_fixed_id")] and unsure(board) == zeros_at_5_ma(board.rig)
        assert [(s.port, s.fixed_id) for s in strips] == sorted((s.port, s.fixed_id) for s in strips)
        paint(strips)
        board.show()
    assert_shows(board, strips)


def test_a_scan_of_225_strips_takes_under_400_ms():
    with open_rig("sim", [gen2(n % 15) for n in range(225)], seed=0) as board:
        began = board.rig.time_ns
        strips = board.scan()
        assert board.rig.time_ns - began <= 400 * MS
    assert identities(strips) == expected(board.rig)
    assert board.rig.violations == []


def random_rig(random, longest):
    rig = []
    for port in random.sample(range(15), random.randint(1, 6)):
        spread = random.choice([5, 5, 10, 50, 105])
        together = random.random() < 0.7
        earliest = random.uniform(10, 115 - spread)
        leds = 1
        for _ in range(random.choice([1, 2, 3, 8, 15])):
            leds = leds if random.random() < 0.4 else random.choice([1, 2, 7, 8, 9, random.randint(1, 40)])
            start = earliest if together else random.choice([10, 115 - spread, random.uniform(10, 115 - spread)])
            error = random.choice([-0.2, 0.2, random.uniform(-0.2, 0.2)])
            traits = {"clock_error": error, "reply_delay_us": [start, start + spread]}
            rig.append(gen2(port, leds, current_ma=random.choice([5, 12]), **traits))
    random.choice(rig)["leds"] = longest
    return rig


@pytest.mark.parametrize(
    ("kind", "seed", "longest"),
    [("sim", 0, 1024), ("sim", 1, 1023), *(("sim", seed, 30) for seed in range(2, 5))]
    + [("model", seed, Random(seed).randint(1, 1024)) for seed in range(10, 35)],
)
def test_random_rigs_are_scanned_right(kind, seed, longest):
    with open_rig(kind, random_rig(Random(seed), longest), seed=seed) as board:
        strips = board.scan()
        # Reporting a port as unresolved would be allowed, but none of these rigs should need it.
        assert {fault.kind for fault in board.faults} <= {"duplicate_fixed_id", "unsure_fixed_id"}
        assert unsure(board) == zeros_at_5_ma(board.rig)
        assert identities(strips) == expected(board.rig)
        paint(strips)
        board.show()
    assert_shows(board, strips)


def test_strips_that_always_collide_are_reported_as_unresolved():
    twins = [gen2(0, reply_delay_us=[30, 30.2]) for _ in range(2)]
    with open_rig("sim", [*twins, gen2(1)]) as board:
        strips = board.scan()
    assert (0, "unresolved") in kinds(board)
    assert identities(s for s in strips if s.port == 1) == expected(board.rig, [1])


def test_faults_are_reported_by_port_while_the_others_scan_normally():
    rig = [
        *(gen2(0) for _ in range(16)),
        *(gen2(1, 4, fixed_id="1010") for _ in range(2)),
        gen2(1, 4, fixed_id="1110"),
        *(gen2(port) for port in (2, 3)),
        *(gen2(4, 20 + n) for n in range(15)),
        gen2(5, multi_strip=False),
        gen2(5),
    ]
    with open_rig("sim", rig, stuck_high=[2], noisy=[3]) as board:
        strips = board.scan()
        faulty = ["too_many_strips", "duplicate_fixed_id", "stuck_high", "noise"]
        assert kinds(board) == [*enumerate(faulty), (5, "needs_own_port")]
        assert board.faults[1].ids == tuple(sorted(s.id for s in strips if s.fixed_id == "1010"))
        assert identities(strips) == expected(board.rig, [1, 4])
        paint(strips)
        board.show()
    assert_shows(board, strips)


@pytest.mark.parametrize("chip", ["ws2812b", "ws2815", "sk6812-rgbw", "xl-3030rgbc-ws2812b"])
def test_a_scan_never_lights_a_plain_strip(chip):
    with open_rig("sim", [plain(0, 3, chip), gen2(1), gen2(1), plain(2, 3, chip)]) as board:
        declared = board.strip(2, chip, 3)
        paint([declared])
        board.show()
        assert [strip.port for strip in board.scan()] == [1, 1]
    assert board.faults == []
    assert board.rig.strips[0].frames == 0
    assert_shows(board, [declared])


def test_a_part_without_id_commands_is_found_and_driven(kind):
    with open_rig(kind, [gen2(6, 9, multi_strip=False, current_ma=5), gen2(7)]) as board:
        strips = board.scan()
        assert identities(strips) == expected(board.rig)
        assert strips[0].id == 0 and strips[1].id > 0
        strips[0].configure(gain=3)
        paint(strips)
        board.show()
    assert_shows(board, strips)
    assert set(board.rig.strips[0].setup_words) == {0xC30303}


def test_a_broken_chain_is_found_up_to_the_break():
    with open_rig("sim", [gen2(0, 6, fixed_id="110010", dead_after=4), gen2(0, dead_after=0)]) as board:
        assert identities(board.scan()) == [(0, 4, "1100", 12)]


def test_strips_beyond_the_class_memory_are_reported():
    with open_rig("model", [gen2(0, 1500), gen2(1, 4100), gen2(2)]) as board:
        long, short = board.scan()
    assert kinds(board) == [(0, "overflow"), (1, "overflow")]
    assert (len(long), long.fixed_id, short.port) == (1500, board.rig.strips[0].fixed_id[:1024], 2)


def test_a_gen2_strip_works_as_a_plain_one_whatever_an_earlier_program_left():
    first = open_rig("sim", [gen2(0), gen2(0), gen2(1)])
    first.scan()[2].sleep()
    first.gen2.specify_id(0, 9)
    with icepixel.Board(first._session.connection) as board:
        strips = [board.strip(port, GEN2, 12) for port in (0, 1)]
        paint(strips)
        board.show()
    for seen in board.rig.strips:
        np.testing.assert_array_equal(seen.shown, strips[seen.port].pixels)
    assert board.rig.violations == []


@pytest.mark.parametrize("current_ma", [5, 12])
@pytest.mark.parametrize("fixed_id", ["0000", "1111", "0110"])
def test_a_strip_left_reporting_its_fixed_id_gives_the_right_current(fixed_id, current_ma):
    with open_rig("model", [gen2(0, 4, fixed_id=fixed_id, current_ma=current_ma)]) as board:
        board.scan()[0].configure(report_fixed_id=True)
        assert identities(board.scan()) == [(0, 4, fixed_id, current_ma)]


def test_a_second_scan_keeps_objects_setup_and_picture_also_after_a_power_cycle(kind):
    twins = [gen2(1, 3, fixed_id="101") for _ in range(2)]
    with open_rig(kind, [*(gen2(0, 20) for _ in range(4)), *twins]) as board:
        strips = board.scan()
        strips[1].configure(gain=(1, 2, 3), pwm_hz=2500)
        paint(strips)
        board.show()
        board.flush()
        before = [(seen.shown, seen.setup_words) for seen in board.rig.strips]
        strips[0].fill(0)  # not shown, so it must not appear
        for cycle in (False, True):
            for seen in board.rig.strips[: 4 * cycle]:
                seen.power_cycle()
            assert board.scan() == strips
            for seen, (shown, words) in zip(board.rig.strips, before, strict=True):
                np.testing.assert_array_equal(seen.shown, shown)
                np.testing.assert_array_equal(seen.setup_words, words)
    assert set(seen_by(board, strips[1]).setup_words) == {0x420103}
    assert board.rig.violations == []


def test_a_scan_leaves_an_earlier_programs_picture_and_default_setup():
    first = open_rig("model", [gen2(0), gen2(0)])
    paint(first.scan())
    first.show()
    first.flush()
    before = [seen.shown for seen in first.rig.strips]
    with icepixel.Board(first._session.connection) as board:
        board.scan()
    np.testing.assert_array_equal([seen.shown for seen in board.rig.strips], before)
    assert {word for seen in board.rig.strips for word in seen.setup_words} == {0xDF1F1F}


def test_a_moved_strip_keeps_its_object_and_a_missing_one_loses_its_id():
    with open_rig("model", [gen2(0, 20), gen2(0, 21)]) as board:
        moved, gone = sorted(board.scan(), key=len)
        board.rig.move(board.rig.strips[0], 9)
        board.rig.strips[1].power_off()
        assert board.scan() == [moved]
        assert (moved.port, gone.id) == (9, None)
        with pytest.raises(icepixel.Error, match="did not find this strip"):
            gone.configure(gain=1)
        board.rig.strips[1].power_on()
        assert board.scan() == [gone, moved]


def test_a_declared_gen2_strip_is_identified_or_else_kept():
    with open_rig("model", [gen2(0), gen2(1, 5)]) as board:
        right, wrong = (board.strip(port, GEN2, 12) for port in (0, 1))
        assert board.scan() == [right]
        assert right.fixed_id == board.rig.strips[0].fixed_id
        assert kinds(board) == [(1, "declared")] and board.strips == [right, wrong]
    assert {word for seen in board.rig.strips for word in seen.setup_words} == {0xDF1F1F}


def test_only_a_scan_turns_dir(tmp_path):
    with open_rig("sim", [gen2(0), gen2(0)], trace=tmp_path / "t.vcd") as board:
        began = board.rig.time_ns
        strips = board.scan()
        ended = board.rig.time_ns
        strips[0].configure(gain=1)
        strips[0].sleep()
        board.show()
    turns = Trace(tmp_path / "t.vcd").edges("dir")
    assert began < turns.min() and turns.max() < ended


def test_y_cable_frames_larger_than_the_queue_are_sent_in_parts():
    with open_rig("model", [gen2(n % 15, 1024 - n) for n in range(60)]) as board:
        strips = board.scan()
        paint(strips)
        board.show()
    assert_shows(board, strips)


def test_an_id_that_a_stray_strip_may_have_joined_starts_its_checks_anew():
    """Three strips have ID 1. The one that is left over then collides with the strip of ID 2."""
    with open_rig("model", [gen2(0, reply_delay_us=[delay, delay]) for delay in (20, 30, 40, 40)]) as board:
        for seen, strip_id in zip(board.rig.strips, (1, 1, 1, 2), strict=True):
            seen.win(strip_id)
        enumeration = Enumeration(board._session.queue, [], {})
        enumeration.ids, enumeration._passed = {0: {1, 2}}, {(0, 1): [], (0, 2): [10, 60, 20, 50]}
        enumeration._check({0: [1, 2]})
        assert [seen.id for seen in board.rig.strips[2:]] == [2, 2]
    assert 2 in enumeration._doubted(40)[0]


@pytest.mark.parametrize("reads", range(1, 12))
def test_a_scan_that_is_interrupted_is_finished_before_anything_is_drawn(reads):
    with open_rig("model", [gen2(0, 20) for _ in range(6)]) as board:
        strips = board.scan()
        for seen in board.rig.strips:
            seen.power_cycle()
        link = board._session.queue.link
        with mock.patch.object(link, "read", wraps=link.read) as read, pytest.raises(KeyboardInterrupt):
            read.side_effect = [mock.DEFAULT] * reads + [KeyboardInterrupt]
            board.scan()
        paint(strips)
        board.show()
    assert_shows(board, strips)
    assert [seen_by(board, strip).fixed_id for strip in strips] == [strip.fixed_id for strip in strips]
    assert {word for seen in board.rig.strips for word in seen.setup_words} == {0xDF1F1F}


def test_registers_that_a_reset_has_wiped_are_not_taken_for_silence(kind):
    with open_rig(kind, [gen2(0)]) as board:
        (strip,) = board.scan()
        link, resets = board._session.queue.link, [board.virtual.reset_fpga]

        def reset_once(spans):
            while resets:
                resets.pop()()
                board.virtual.wait(MS)
            return mock.DEFAULT

        with mock.patch.object(link, "read", wraps=link.read, side_effect=reset_once):
            assert board.gen2.check_id(0, strip.id)[0].answered
