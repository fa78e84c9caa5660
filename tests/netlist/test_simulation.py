"""The host library against the synthesized netlist."""

import numpy as np
import pytest

from icepixel import Board
from icepixel.driver.chips import find_chip
from icepixel.link.connection import VirtualConnection
from icepixel_boards.virtual.board import VirtualBoard
from icepixel_boards.virtual.rig_file import RigFile
from icepixel_boards.virtual.sim.fpga import SimulatedFpga
from tests.netlist.compile import library
from tests.support import wire
from tests.support.rigs import MS, assert_shows, gen2, paint, plain

BANK_WORDS = 16_384


def netlist_board(strips):
    return VirtualBoard(SimulatedFpga(RigFile.model_validate({"strip": strips}), library()))


def open_netlist(strips):
    return Board(VirtualConnection("sim://", netlist_board(strips)))


def declare(board, rig):
    return [board.strip(entry["port"], entry["chip"], entry["leds"]) for entry in rig]


def test_every_port_shows_its_own_picture():
    rig = [plain(port, 3 + port, ("ws2812b", "ws2811", "sk6812")[port % 3]) for port in range(15)]
    with open_netlist(rig) as board:
        strips = declare(board, rig)
        for seed in range(2):
            paint(strips, seed)
            board.show()
            board.flush()
            assert_shows(board, strips)
        assert board.status().link_errors == 0


def test_a_scan_finds_gen2_strips_which_then_show_their_pictures():
    with open_netlist([gen2(0, 3), gen2(7, 2, current_ma=5), gen2(7, 9, current_ma=12), gen2(14, 4)]) as board:
        strips = board.scan()
        found, present = (
            sorted((strip.port, len(strip), strip.fixed_id, strip.current_ma) for strip in strips),
            sorted((strip.port, strip.leds, strip.fixed_id, strip.current_ma) for strip in board.rig.strips),
        )
        assert found == present
        assert board.faults == []
        paint(strips)
        board.show()
    assert_shows(board, strips)


def test_the_watchdog_turns_the_leds_off():
    rig = [plain(2, 4), plain(13, 6)]
    with open_netlist(rig) as board:
        strips = declare(board, rig)
        paint(strips)
        board.set_watchdog(0.01)
        board.show()
        board.flush()
        board.virtual.wait(8 * MS)
        assert_shows(board, strips)
        board.virtual.wait(4 * MS)
        assert not any(strip.shown.any() for strip in board.rig.strips)
        assert board.rig.violations == []
        assert board.status().watchdog_trips == 1


@pytest.fixture
def six_strips():
    board = netlist_board([plain(port, 8) for port in range(6)])
    yield wire.Wire(board)
    board.fpga.close()


def spread_job(pictures):
    """A job of just over three banks. Frames that large take long to play, so it is mostly padding."""
    # Four scripts at one offset in their banks, and two that cross a border if the job starts at 0.
    entries = [100, BANK_WORDS + 100, 2 * BANK_WORDS + 100, 3 * BANK_WORDS + 100, BANK_WORDS - 10, 3 * BANK_WORDS - 10]
    job = bytearray(wire.job({}).ljust(2 * (max(entries) + 30), b"\0"))
    for port, (entry, picture) in enumerate(zip(entries, pictures, strict=True)):
        script = wire.frame(picture[:, [1, 0, 2]].tobytes(), find_chip("ws2812b").ticks)
        job[6 + 2 * port : 8 + 2 * port] = wire.words(entry)
        job[2 * entry : 2 * entry + len(script)] = script
    return bytes(job)


def test_jobs_are_played_from_all_four_sprams(six_strips):
    # Each job starts in another bank. A write that strays into a bank shows only if that one was filled first.
    for pictures in np.random.default_rng(0).integers(1, 256, (4, 6, 8, 3), np.uint8):
        six_strips.submit(spread_job(pictures))
        six_strips.drain(limit_ms=3)
        np.testing.assert_array_equal([strip.shown for strip in six_strips.rig.strips], pictures)
    assert six_strips.rig.violations == []


def test_levels_are_dithered_in_repeats_and_a_port_is_inverted(inverted_sheet):
    board = netlist_board([plain(0, 2), plain(14, 2, inverted_sheet)])
    link, ticks = wire.Wire(board), find_chip("ws2812b").ticks
    recordings = [strip.record() for strip in board.rig.strips]
    levels = np.array([0x0040, 0x0180, 0x7FC0, 0xFEC0, 0xFFFF, 0x1200], "<u2")
    link.submit(wire.job({14: wire.words(wire.ZERO_HIGH | wire.INVERTED, wire.LOW | 620)}))
    scripts = {port: wire.frame(levels.tobytes(), ticks, led_levels=3, inverted=port == 14) for port in (0, 14)}
    link.submit(wire.job(scripts, repeats=1, dither=2))
    board.wait(3 * MS)
    link.submit(wire.job({}))
    assert link.drain()["pins"] == 1 << 14 and board.rig.violations == []
    board.fpga.close()
    for latches in recordings:
        mean = np.mean([latch.pixels[:, [1, 0, 2]].ravel() for latch in latches[2:6]], axis=0)
        assert len(latches) == 8 and mean.tolist() == [0.25, 1.5, 127.75, 254.75, 255, 18]
