"""Inverted ports, chips that must be refreshed, and levels, through a board's session."""

import logging

import numpy as np
import pytest

import icepixel
from icepixel.driver.job import Pace
from icepixel.driver.levels import LevelPicture
from icepixel.link.connection import VirtualConnection
from tests.support.cli import run
from tests.support.rigs import GEN2, MS, assert_shows, gen2, open_rig, paint, plain, virtual_board, write_toml
from tests.support.vcd import Trace

pytestmark = pytest.mark.slow

INVERTED = icepixel.Chip(inverted=True)
RESTLESS = icepixel.Chip(refresh_ms=20)
BOTH = icepixel.Chip(inverted=True, refresh_ms=20)


class Socket(VirtualConnection):
    """A board that outlives the program that has opened it."""

    def close(self):
        pass


@pytest.fixture
def hardware(kind):
    boards = []

    def plug_in(*strips, **keys):
        boards.append(virtual_board(kind, strips, **keys))
        return boards[-1], lambda: icepixel.Board(Socket(f"{kind}://", boards[-1]))

    yield plug_in
    for board in boards:
        board.fpga.close()


def longest_silence_ms(latches, virtual):
    now_ns = virtual.rig.time_ns
    return np.diff([*(latch.start_ns for latch in latches), now_ns]).max() / MS


def dither(board, bits=4, seed=0):
    """Give every strip random levels, and return them in steps."""
    session, random, wanted = board._session, np.random.default_rng(seed), {}
    for strip in (strip for port in session.ports for strip in port.strips):
        levels = random.integers(0, 0xFF00, (strip.leds, 3), np.uint16)
        strip.picture, wanted[strip] = LevelPicture(levels[:, [1, 0, 2]].tobytes()), levels / 256
    session.refresh.dithering = Pace(dither_bits=bits)
    session.run(session.draw)
    return list(wanted.values())


def assert_dithers(virtual, wanted, bits=4, wait_ms=40):
    recordings = [strip.record() for strip in virtual.rig.strips]
    virtual.wait(wait_ms * MS)
    assert virtual.rig.violations == []
    for latches, levels in zip(recordings, wanted, strict=True):
        assert len(latches) >= 2**bits
        assert (
            np.abs(np.mean([latch.pixels for latch in latches[-(2**bits) :]], axis=0) - levels).max() <= 0.5 / 2**bits
        )


def test_an_inverted_line_rests_high_but_for_its_pulses_and_for_listens(tmp_path, inverted_sheet):
    rig = [plain(0, 2, inverted_sheet), plain(1, 2), gen2(2, 2)]
    with open_rig("sim", rig, trace=tmp_path / "t.vcd") as board:
        strips = [board.strip(0, INVERTED, 2), board.strip(1, "ws2812b", 2)]
        strips[0][:] = [(0x0F, 0x55, 0x80), (1, 2, 3)]
        board.show()
        board.gen2.check_id(2, 1)
        board.set_watchdog(0.01)
        board.virtual.wait(15 * MS)
        assert not board.rig.strips[0].shown.any()
    assert_shows(board, strips)
    trace = Trace(tmp_path / "t.vcd")
    rise, *edges = trace.edges("port0")
    lows = np.reshape(edges, (-1, 2))  # so it is high at the end
    widths = lows[:, 1] - lows[:, 0]
    assert len(lows) == 48 + 1 + 48 + 48 and lows[0, 0] - rise > 300_000
    assert np.packbits(widths[:48] > 500).tobytes() == bytes([0x55, 0x0F, 0x80, 2, 1, 3])
    assert set(np.delete(widths, 48)) <= {300, 666, 667}
    assert lows[48, 0] < trace.edges("dir")[0] < trace.edges("dir")[1] < lows[48, 1] < lows[49, 0] - 300_000
    assert len(trace.edges("port1")) == 2 * 3 * 48


def test_an_inverted_strip_keeps_its_picture_through_scans_and_resets(kind, inverted_sheet):
    with open_rig(kind, [plain(3, 5, inverted_sheet), *(gen2(0, 3 + n) for n in range(6))]) as board:
        strip, latches = board.strip(3, INVERTED, 5), board.rig.strips[0].record()
        paint([strip])
        board.show()
        strips = [strip, *board.scan()]
        assert len(strips) == 7 and len(latches) == 1
        for seed in range(2):
            paint(strips, seed)
            board.show()
            board.flush()
            assert_shows(board, strips)
            board.virtual.reset_fpga()


def test_the_next_program_turns_round_only_the_ports_that_it_uses(hardware):
    virtual, open_board = hardware(plain(0, 3), gen2(1, 3))
    with open_board() as board:
        for port in range(3):
            board.strip(port, INVERTED, 3)
        board.show()
    with open_board() as board:
        assert board._session.queue.poll().pins == 0b111
        strips = [board.strip(0, "ws2812b", 3), *board.scan(1)]
        paint(strips)
        board.show()
        board.flush()
        assert board._session.queue.poll().pins == 0b100
    assert [seen.shown.tolist() for seen in virtual.rig.strips] == [strip.pixels.tolist() for strip in strips]


def test_a_chip_is_refreshed_through_dialogues_and_after_closing(hardware, inverted_sheet):
    virtual, open_board = hardware(plain(0, 4, inverted_sheet), gen2(1, 60), gen2(1, 70), plain(2, 100))
    latches = virtual.rig.strips[0].record()
    with open_board() as board:
        strips = [board.strip(0, BOTH, 4), board.strip(2, "ws2812b", 100)]
        paint(strips)
        board.show()
        board.flush()
        virtual.wait(45 * MS)
        assert longest_silence_ms(latches, virtual) <= 20 and len(latches) == 3
        _, sleeper = board.scan()
        assert longest_silence_ms(latches, virtual) < 45
        board.flush()
        del latches[:-1]
        sleeper.sleep()
        for _ in range(20):
            board.gen2.check_id(3, 1)
    virtual.wait(50 * MS)
    with open_board() as again:
        again.strip(0, BOTH, 4)
        virtual.wait(50 * MS)
    assert longest_silence_ms(latches, virtual) < 40
    assert all((latch.pixels == strips[0].pixels).all() for latch in latches)
    assert sum(seen.asleep.all() for seen in virtual.rig.strips[1:3]) == 1 and virtual.rig.violations == []


def test_the_watchdog_refreshes_with_black_until_the_next_program_draws(hardware, inverted_sheet):
    virtual, open_board = hardware(plain(0, 4, inverted_sheet), plain(1, 4))
    board = open_board()
    paint([board.strip(0, BOTH, 4), board.strip(1, "ws2812b", 4)])
    board.set_watchdog(0.03)
    latches = virtual.rig.strips[0].record()
    board.show()
    board.flush()
    board._session.queue.stop()  # it crashes
    virtual.wait(100 * MS)
    assert longest_silence_ms(latches, virtual) <= 20
    assert [latch.pixels.any() for latch in latches] == [True] * 2 + [False] * 4
    assert not virtual.rig.strips[1].shown.any()
    with open_board() as board:
        paint(strips := [board.strip(1, "ws2812b", 4), board.strip(0, BOTH, 4)], seed=1)
        board.set_watchdog(1)
        board.show()
    assert_shows(board, strips)


def test_no_chip_turns_to_its_own_patterns_through_scans_closing_and_the_watchdog(hardware):
    chips = ["tm1814", "tm1914", "gs8208", "sm16825e"]
    virtual, open_board = hardware(*(plain(port, 4, chip) for port, chip in enumerate(chips)), gen2(5, 90), gen2(5, 80))
    with open_board() as board:
        paint(strips := [board.strip(port, chip, 4) for port, chip in enumerate(chips)])
        board.show()
        board.scan([5])
    virtual.wait(520 * MS)
    assert_shows(board, strips)

    board = open_board()
    paint([board.strip(port, chip, 4) for port, chip in enumerate(chips)])
    board.set_watchdog(0.05)
    board.show()
    board.flush()
    board._session.queue.stop()  # it crashes
    virtual.wait(570 * MS)
    assert not any(seen.levels.any() for seen in virtual.rig.strips) and virtual.rig.violations == []


def test_a_new_picture_does_not_wait_for_the_pause(kind):
    with open_rig(kind, [plain(0, 4)]) as board:
        strip, latches = board.strip(0, icepixel.Chip(refresh_ms=400), 4), board.rig.strips[0].record()
        for value in (1, 2):
            strip.fill(value)
            board.virtual.wait(5 * MS)
            began = board.rig.time_ns
            board.show()
            board.flush()
        assert len(latches) == 2 and latches[1].start_ns - began < MS


def test_frames_that_fill_the_queue_follow_one_that_repeats_even_of_another_program():
    lengths = {0: 21_845, 1: 21_488}
    virtual = virtual_board("model", [plain(port, leds) for port, leds in lengths.items()])
    for seed in range(0, 4, 2):
        with icepixel.Board(Socket("model://", virtual)) as board:
            strips = [board.strip(port, RESTLESS, leds) for port, leds in lengths.items()]
            for picture in (seed, seed + 1):
                paint(strips, picture)
                board.show()
        frames = virtual.rig.strips[0].frames
        virtual.wait(2000 * MS)
        assert_shows(board, strips)
        assert virtual.rig.strips[0].frames == frames + 3


def test_levels_are_dithered_on_y_cables_across_dialogues_and_resets(hardware):
    virtual, open_board = hardware(gen2(0, 3), gen2(0, 5), gen2(1, 4), plain(2, 6))
    with open_board() as board:
        board.strip(2, "ws2812b", 6)
        board.scan()
        wanted = sorted(dither(board), key=lambda levels: [3, 5, 4, 6].index(len(levels)))
        assert_dithers(virtual, wanted)
        assert board.gen2.check_id(0, 1)[0].answered
        assert_dithers(virtual, wanted)
        virtual.reset_fpga()
        board.flush()
        board.status()
    assert_dithers(virtual, wanted)


def test_a_port_with_sleepers_stays_quiet_while_the_others_dither(kind):
    with open_rig(kind, [gen2(0, 4), gen2(1, 4)]) as board:
        sleeper, _ = (board.strip(port, GEN2, 4) for port in range(2))
        first, second = dither(board)
        sleeper.sleep([2, 3])
        asleep, awake = (seen.record() for seen in board.rig.strips)
        board.virtual.wait(10 * MS)
        assert board.rig.strips[0].asleep.tolist() == [False, False, True, True]
        assert not asleep and len(awake) > 16
        assert (board.rig.strips[0].shown[:2] == np.floor(first[:2] + 0.5)).all()
        sleeper.wake()
        assert_dithers(board.virtual, [first, second])


@pytest.mark.parametrize(("leds", "dithers"), [(680, True), (1400, True), (1500, False)])
def test_levels_of_any_size_are_shown(leds, dithers, caplog):
    with open_rig("model", [plain(port, leds) for port in range(15)]) as board:
        for port in range(15):
            board.strip(port, "ws2812b", leds)
        for seed in range(3):
            wanted = dither(board, bits=1, seed=seed)
        board.flush()
        if dithers:
            assert_dithers(board.virtual, wanted, bits=1, wait_ms=150)
        else:
            assert (board.rig.strips[14].shown == np.floor(wanted[14] + 0.5)).all()
    assert len(caplog.records) == (not dithers)


def test_gateware_1_does_what_it_can_and_is_warned_of_once(caplog, inverted_sheet):
    rig = [plain(0, 4), plain(1, 4), plain(2, 4, inverted_sheet), gen2(3, 4)]
    with open_rig("model", rig, gateware_version=1) as board:
        strips = [board.strip(0, "ws2812b", 4), *board.scan(3)]
        paint(strips)
        board.show()
        assert board.status().gateware_version == 1 and not caplog.records
        strips.append(board.strip(1, RESTLESS, 4))
        paint([*strips, board.strip(2, INVERTED, 4)], seed=1)
        board.set_watchdog(1)
        board.show()
        board.flush()
        assert_shows(board, strips)
        wanted = dither(board)
        board.flush()
        assert (board.rig.strips[0].shown == np.floor(wanted[0] + 0.5)).all()
    assert board.rig.strips[2].frames == 0 and board.rig.violations == []
    (warning,) = caplog.records
    assert warning.levelno == logging.WARNING and "`icepixel program`" in warning.getMessage()


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"refresh_ms": 0}, "above 0"),
        ({"refresh_ms": "1"}, "above 0"),
        ({"inverted": "no"}, "True or False"),
        ({"gen2": True, "inverted": True}, "rests low"),
    ],
)
def test_impossible_chips_are_refused(keys, complaint):
    with pytest.raises(icepixel.Error, match=complaint):
        icepixel.Chip(**keys)


def test_the_doctor_says_what_gateware_1_lacks(tmp_path, capsys):
    result = run(capsys, "doctor", "--board", f"model://{write_toml(tmp_path / 'rig.toml', gateware_version=1)}")
    assert not result.code and "Run `icepixel program`" in result.out
