"""The SPI timing budget of docs/link-protocol.md, from the delays of the routed design. Times are in ns."""

import re

import pytest

from icepixel.link.packets import CLOCKS_HZ, MAX_READ_HZ
from icepixel_boards.icebreaker.build import build

# The FT2232H's datasheet, for MPSSE. A half period may be as short as 45 % of the period.
FT_OUTPUT_DELAY, FT_SETUP, FT_DUTY = (1, 7.15), 11, 0.45
# IceStorm's model of the iCE40UP5K. nextpnr leaves the pads out.
PAD_IN, PAD_OUT, CLOCK_TO_OUTPUT, SETUP = 1.08, 3.12, 1.39, 1.23
BOARD = 2  # a guess, for the traces and their load


@pytest.fixture(scope="module")
def delays():
    sdf = (build().folder / "top.sdf").read_text(encoding="utf-8")

    def longest(pattern):
        return max(map(int, re.findall(pattern + r" \((\d+):", sdf))) / 1000

    to_buffer = longest(r"INTERCONNECT \S*sck_pad\S*/D_IN_0 \S+")
    buffer = longest(r"IOPATH USER_SIGNAL_TO_GLOBAL_BUFFER GLOBAL_BUFFER_OUTPUT")
    clock = to_buffer + buffer + longest(r"INTERCONNECT \S*sck\S*/GLOBAL_BUFFER_OUTPUT \S+")
    return (
        clock,
        longest(r"INTERCONNECT \S*mosi_pad\S*/D_IN_0 \S+"),
        longest(r"INTERCONNECT \S+ \S*miso_pad\S*/D_OUT_0"),
    )


def test_the_read_clock_is_the_fastest_that_leaves_miso_a_quarter_to_spare(delays):
    clock, _, miso = delays
    needed = PAD_IN + clock + CLOCK_TO_OUTPUT + miso + PAD_OUT + BOARD + FT_SETUP
    assert max(hz for hz in CLOCKS_HZ if needed <= 0.75 * FT_DUTY * 1e9 / hz) == MAX_READ_HZ


def test_mosi_has_setup_and_hold_time_at_30_mhz(delays):
    clock, mosi, _ = delays
    half_period = FT_DUTY * 1000 / 30
    assert half_period + clock - (FT_OUTPUT_DELAY[1] + mosi + SETUP) > BOARD
    assert half_period + FT_OUTPUT_DELAY[0] - clock > BOARD
