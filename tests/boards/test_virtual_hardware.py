"""The flash, the FT2232H and the rig file."""

import codecs

import pytest
from pyftdi.spi import SpiController

import icepixel
from icepixel_boards.virtual import rig_file
from icepixel_boards.virtual.flash import Flash
from icepixel_boards.virtual.usb_backend import pyusb_device
from tests.support import wire
from tests.support.rigs import MS, virtual_board


def test_the_flash_insists_on_wake_write_enable_and_patience():
    now, complaints = [0], []
    flash = Flash(lambda: now[0], complaints.append)

    def send(data, wait_ns=MS):
        flash.select()
        answer = flash.shift(bytes.fromhex(data))
        flash.deselect()
        now[0] += wait_ns
        return answer.hex()

    assert send("9f000000") == "ffffffff"
    send("ab")
    assert send("9f000000") == "ffef7018"
    send("020000ff0f")
    send("06")
    send("020000ff0ff0", wait_ns=0)  # wraps within its page
    assert send("0500", wait_ns=0) == "ff03"
    send("06")
    send("06")
    send("02000000" + "3c")  # programming only clears bits
    assert (flash.read(0, 2) + flash.read(255, 2)).hex() == "30ff0fff"
    assert [text.split(": ")[1] for text in complaints] == [
        "it is asleep",
        "write-enable did not come first",
        "it is busy",
    ]


@pytest.fixture
def spi():
    """pyftdi's own SPI class, which the driver does not use."""
    board = virtual_board("sim")
    controller = SpiController(cs_count=1)
    controller.configure(pyusb_device(board.usb))
    yield board, controller.get_port(0, freq=10e6)
    controller.close()


@pytest.mark.slow
def test_pyftdis_spi_class_reads_the_identity_and_is_charged_for_it(spi):
    board, port = spi
    request = wire.packet(wire.READ, 0, wire.words(2))
    assert port.exchange(request + bytes(6), duplex=True)[-4:] == b"icpx"
    began = board.rig.time_ns
    port.exchange(bytes(500), duplex=True)
    assert board.rig.time_ns - began == pytest.approx(MS + 500 * 8 * 100, abs=2000)


@pytest.mark.slow
def test_a_duplex_transfer_beyond_the_fifo_stalls(spi):
    with pytest.raises(OSError, match="timed out"):
        spi[1].exchange(bytes(5000), duplex=True)


RIG = 'seed = 4\n[[strip]]\nport = 1\nchip = "ws2812b"  # café\nleds = 3\n'


@pytest.mark.parametrize(
    "raw",
    [
        codecs.BOM_UTF8 + RIG.encode(),
        RIG.encode("utf-16"),
        RIG.encode("utf-16-be"),
        RIG.replace("\n", "\r\n").encode(),
        RIG.replace("ws2812b", "WS2812B").encode(),
    ],
)
def test_a_rig_reads_the_same_however_it_was_saved(tmp_path, raw):
    (tmp_path / "rig.toml").write_bytes(raw)
    rig = rig_file.load(tmp_path / "rig.toml")
    assert (rig.seed, [(strip.port, strip.chip, strip.leds) for strip in rig.strip]) == (4, [(1, "ws2812b", 3)])


def test_a_rigs_mistakes_are_listed_together_with_their_lines(tmp_path):
    text = (
        RIG
        + '[[strip]]\nport = 15\nchip = "ws2821b"\nled = 3\n'
        + '[[strip]]\nport = 0\nchip = "ws2811"\nleds = 1\nfixed_id = "1"\n'
    )
    (tmp_path / "rig.toml").write_text(text, encoding="utf-8")
    with pytest.raises(icepixel.Error) as error:
        icepixel.open(f"model://{tmp_path}/rig.toml")
    assert str(error.value).replace(f"{tmp_path}/rig.toml:", "").splitlines() == [
        "6: strip #2 leds: is missing. Add it.",
        "7: strip #2 port: should be less than 15, not 15.",
        "8: strip #2 chip: unknown chip 'ws2821b'. Did you mean 'ws2812b'?",
        "9: strip #2 led: unknown key. Did you mean 'leds'?",
        "10: strip #3: ws2811 is not a Gen2 chip. Remove fixed_id.",
    ]
