"""The reset button: the FPGA boots from the flash, over the wires that the link drives."""

import pytest

import icepixel
from icepixel.link import flash
from icepixel.link.mpsse import Mpsse, Pin
from tests.support.rigs import MS, assert_shows, connection, gen2, open_rig, paint, plain
from tests.support.sites import all_shown, load_site, paint_canvas, wait_until


def driven_while_unconfigured(virtual):
    """From now on, the pins that the host drives while CDONE is low, by round trip."""
    driven, set_pins = {}, virtual.set_pins

    def spy(levels, outputs):
        if outputs and not virtual._configured:
            driven[virtual.ftdi.round_trips] = driven.get(virtual.ftdi.round_trips, 0) | outputs
        set_pins(levels, outputs)

    virtual.set_pins = spy
    return driven


def test_the_virtual_fpga_boots_for_70_ms_and_never_if_the_bus_is_driven():
    link = connection("model")
    mpsse = Mpsse(link)
    mpsse.pull_low(0)
    link.virtual.reset_fpga()
    link.sleep(68 * MS)
    assert Pin.CDONE not in mpsse.pull_low(0)
    link.sleep(2 * MS)
    assert Pin.CDONE in mpsse.pull_low(0)

    link.virtual.reset_fpga()
    mpsse.pull_low(0)
    mpsse.pull_low(Pin.SCK)
    mpsse.pull_low(0)
    link.sleep(1000 * MS)
    assert Pin.CDONE not in mpsse.pull_low(0)
    assert [v.message for v in link.virtual.rig.violations] == [
        "the host drove the SPI bus while the FPGA was booting from it"
    ]


@pytest.mark.parametrize("pause_ms", [0, 30, 69])
def test_after_the_transfer_that_meets_a_boot_nothing_but_creset_is_driven(kind, pause_ms):
    with open_rig(kind, [gen2(0), gen2(0), plain(1)]) as board:
        strips = [board.strip(1, "ws2812b", 12), *board.scan()]
        driven = driven_while_unconfigured(board.virtual)
        board.virtual.reset_fpga()
        board.virtual.wait(pause_ms * MS)
        began = board.rig.time_ns
        paint(strips)
        board.show()
        board.flush()
        assert board.rig.time_ns - began < 400 * MS
        assert board.status().restarts == 1
    assert list(driven.values()) == [Pin.SCK | Pin.MOSI | Pin.FPGA_CS, Pin.CRESET]
    assert_shows(board, strips)


def test_a_reset_between_transfers_boots_undisturbed(kind):
    with open_rig(kind, [plain(0)]) as board:
        paint([board.strip(0, "ws2812b", 12)])
        board.virtual.reset_fpga()
        board.virtual.wait(75 * MS)
        board.show()
    assert not board.virtual.driven_pins & Pin.CRESET
    assert_shows(board, board.strips)


def test_opening_waits_for_a_boot_without_driving_anything():
    link = connection("model")
    driven = driven_while_unconfigured(link.virtual)
    link.virtual.reset_fpga()
    icepixel.Board(link).close()
    assert driven == {}


def test_an_fpga_that_cannot_boot_is_named_and_its_bus_is_left_alone():
    link = connection("model")
    with pytest.raises(icepixel.Error, match="did not start"):
        flash.program(link, b"no bitstream")
    driven = driven_while_unconfigured(link.virtual)
    with pytest.raises(icepixel.LinkError, match=r"CDONE stays low.*icepixel program"):
        icepixel.Board(link)
    assert set(driven.values()) == {Pin.CRESET} and link.virtual._outputs == 0


def test_an_installation_plays_on_through_resets(tmp_path):
    with load_site(tmp_path, [plain(0), gen2(1, 4, fixed_id="0110")]) as site:
        for seed in range(3):
            site.boards["a"].virtual.reset_fpga()
            paint_canvas(site, seed)
            site.show()
            wait_until(lambda: (all_shown(site) == site.canvas).all())
        assert not [v for v in site.boards["a"].rig.violations if v.port is None]
