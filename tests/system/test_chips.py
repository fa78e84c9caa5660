"""Chips with other formats than the WS2812's: on the trace, on their models, and in installations."""

from dataclasses import replace

import numpy as np
import pytest

import icepixel
from icepixel.driver.chips import CHIPS
from tests.support.cli import run
from tests.support.rigs import MS, open_rig, plain
from tests.support.sites import load_site, plan_of
from tests.support.vcd import Trace

ANY = (150, 10_000)
V5 = (220, 380), (580, 1000), (580, 1000), (580, 1000), 1250, 280
UCS8903 = (360, 440), (720, 880), (850, 100_000), (400, 100_000), 1250, 1500
TM1814 = (310, 410), (650, 1000), ANY, ANY, 1250, 200
#: Two pixels, as R, G, B, warm, cool.
PICTURE = np.array([[0x11, 0x22, 0x33, 0x44, 0x55], [0xFF, 0xFF, 0x00, 0x80, 0x01]])
# From the sources in docs/chips.md: the frame for that picture; the pulses of 0 and 1, the rests after them, and the
# least period, in ns; and the reset in µs.
SOURCES = {
    "ws2812b": ("221133 FFFF00", *V5),
    "ws2812": ("221133 FFFF00", (200, 500), (550, 850), (650, 950), (450, 750), 1250, 50),
    "ws2811-400": ("112233 FFFF00", (350, 650), (1050, 1350), (1850, 2150), (1150, 1450), 2500, 50),
    "ws2814": ("44112233 80FFFF00", *V5),
    "ucs1903": ("112233 FFFF00", (350, 650), (1850, 2150), (1850, 2150), (350, 650), 2500, 24),
    "ucs2903": ("112233 FFFF00", (100, 400), (850, 1150), (850, 1150), (100, 400), 1250, 24),
    "ucs2904": ("11223344 FFFF0080", *V5),
    "gs8208": ("112233 FFFF00", (280, 350), (900, 980), (900, 10_000), (280, 10_000), 1000, 300),
    "apa106": ("112233 FFFF00", (350, 375), (1350, 1375), (1350, 1375), (350, 375), 1700, 50),
    "ws2805": ("1122334455 FFFF008001", *V5),
    "fw1906": ("221133554400 FEFF00018000", *V5),
    "ws2816": ("222211113333 FFFFFFFF0000", *V5),
    "ucs8903": ("111122223333 FFFFFFFF0000", *UCS8903),
    "ucs8904": ("1111222233334444 FFFFFFFF00008080", *UCS8903),
    "sm16825e": ("11112222333344445555 FFFFFFFF000080800101 0000001F", (300, 300), (900, 900), ANY, ANY, 1200, 200),
    "tm1814": ("07070707 F8F8F8F8 44112233 80FFFF00", *TM1814),
    "tm1829": ("112233 FEFF00", (150, 450), (600, 1000), ANY, ANY, 1200, 500),
    "tm1914": ("FFFFF5 00000A 112233 FFFF00", *TM1814),
}
HALVES = [list(SOURCES)[:9], ["ws2812b", *list(SOURCES)[9:]]]


def assert_wire(trace, port, chip):
    """The last frame has the source's bytes and times, and follows a reset."""
    frame, zero, one, after_zero, after_one, period, reset_us = SOURCES[chip]
    count = 8 * len(bytes.fromhex(frame))
    edges = trace.edges(f"port{port}")
    assert len(edges) % 2 == chip.startswith("tm"), "the line rests at the wrong level"
    before, pulses = edges[-2 * count - 1], edges[-2 * count :].reshape(-1, 2)
    widths, rests = pulses[:, 1] - pulses[:, 0], pulses[1:, 0] - pulses[:-1, 1]
    ones = widths > zero[1]
    assert np.packbits(ones).tobytes() == bytes.fromhex(frame), chip
    for times, window in ((widths[~ones], zero), (widths[ones], one), (rests[~ones[:-1]], after_zero)):
        assert window[0] <= times.min() and times.max() <= window[1], chip
    assert after_one[0] <= rests[ones[:-1]].min() and rests[ones[:-1]].max() <= after_one[1], chip
    assert np.diff(pulses[:, 0]).min() >= period and pulses[0, 0] - before > 1000 * reset_us, chip


@pytest.mark.parametrize("chips", HALVES)
def test_old_and_new_chips_in_one_frame(tmp_path, chips):
    with open_rig("sim", [plain(port, 2, chip) for port, chip in enumerate(chips)], trace=tmp_path / "t.vcd") as board:
        strips = [board.strip(port, chip, 2) for port, chip in enumerate(chips)]
        board.show()
        for strip in strips:
            strip[:] = PICTURE[:, : strip.bpp].tolist()
        board.show()
    assert board.rig.violations == []
    for port, chip in enumerate(chips):
        assert_wire(Trace(tmp_path / "t.vcd"), port, chip)


@pytest.mark.parametrize("chips", HALVES)
@pytest.mark.parametrize("colour", [{}, {"dither": True}])
def test_an_installation_sends_the_same(tmp_path, monkeypatch, chips, colour):
    monkeypatch.setenv("ICEPIXEL_TRACE", str(tmp_path / "t.vcd"))
    with load_site(tmp_path, [plain(port, 2, chip) for port, chip in enumerate(chips)], "sim", colour=colour) as site:
        site.show()
        for port in range(len(chips)):
            site[f"s{port}"].pixels[:] = PICTURE[:, : site[f"s{port}"].bpp]
        site.show()
    assert site.boards["a"].rig.violations == []
    for port, chip in enumerate(chips):
        assert_wire(Trace(tmp_path / "t.vcd"), port, chip)


def test_sixteen_bits_keep_what_gamma_and_brightness_leave(tmp_path):
    strips = [plain(0, 256, "ws2816", order="GRB"), plain(1, 1), plain(2, 1, "ucs8904", white_from_rgb=True)]
    with load_site(tmp_path, strips, colour={"gamma": 2.2, "brightness": 0.5}) as site:
        site["s0"].pixels[:] = np.arange(256)[:, None]
        site["s2"].fill((255, 255, 255))
        site.show()
    wide, _, white = site.boards["a"].rig.strips
    assert np.abs(wide.levels[:, 0] - 0.5 * 65535 * (np.arange(256) / 255) ** 2.2).max() < 2
    assert white.levels.tolist() == [[0, 0, 0, 32767]]
    with open_rig("model", [plain(0, 1, "sm16825e")]) as board:
        strip = board.strip(0, "sm16825e", 1)
        strip.brightness, strip[0] = 0.1, (1, 2, 3, 10, 255)
        board.show()
    assert board.rig.strips[0].levels.tolist() == [[26, 51, 77, 257, 6554]]


def test_the_power_limit_counts_every_channel_of_every_width(tmp_path, capsys):
    strips = [plain(0, 10, "ucs8903"), plain(1, 10, "fw1906"), plain(2, 10, "sm16825e")]
    with load_site(tmp_path, strips, supply=[{"name": "psu", "limit_ma": 1000}]) as site:
        for _ in range(3):
            site.canvas[:] = 255
            site.show()
            site.flush()
        shown = zip(site.boards["a"].rig.strips, (20 / 65535, 20 / 255, 11 / 65535), strict=True)
        drawn_ma = sum(10 + seen.levels.sum() * ma for seen, ma in shown)
        assert 980 < drawn_ma <= 1000 and site.status().supplies[0].draw_ma == pytest.approx(drawn_ma, abs=0.1)
    assert "2.18 A" in run(capsys, "check", tmp_path / "site.toml").out  # 30 + 10 x (3 x 20 + 5 x 20 + 5 x 11) mA


def test_a_chain_has_one_preamble_and_one_trailer(tmp_path):
    strips = [plain(port, 2, chip) for port, chip in enumerate(("tm1814", "sm16825e"))]
    strips += [strip | {"after": f"s{strip['port']}"} for strip in strips]
    with load_site(tmp_path, strips, rig={"strip": [plain(0, 4, "tm1814"), plain(1, 4, "sm16825e")]}) as site:
        site.canvas[:] = np.arange(36)
        site.show()
    shown = [seen.shown.ravel().tolist() for seen in site.boards["a"].rig.strips]
    assert shown == [[*range(8), *range(18, 26)], [*range(8, 18), *range(26, 36)]]
    with pytest.raises(icepixel.Error, match="one timing, format and setup"):
        plan_of(tmp_path, [plain(0), plain(0, chip="ws2816", after="s0")])


@pytest.mark.parametrize(
    ("chip", "change", "complaint"),
    [
        ("tm1814", {"refresh_ms": None}, "its own patterns"),
        ("gs8208", {"refresh_ms": None}, "its own patterns"),
        ("tm1814", {"preamble": "07070707 F8F8F8F9"}, "complement"),
        ("tm1814", {"preamble": "40070707 BFF8F8F8"}, "top two bits"),
        ("tm1914", {"preamble": b""}, "no mode"),
        ("tm1829", {"first_byte_max": 255}, "a command"),
        ("fw1906", {"order": "GRBCW"}, "into a pixel"),
        ("sm16825e", {"trailer": "0000007F"}, "standby"),
        ("ucs8903", {"bits": 8}, "into a pixel"),
        ("ws2812", {"t0h_ns": 300}, "T0L"),
    ],
)
def test_the_models_refuse_what_the_chips_would(chip, change, complaint):
    with open_rig("model", [plain(0, 3, chip)]) as board:
        board.strip(0, replace(CHIPS[chip], **change), 3).fill((255, 0, 0))
        board.show()
        board.flush()
        board.virtual.wait(510 * MS if "patterns" in complaint else MS)
        assert any(complaint in violation.message for violation in board.rig.violations)


def test_a_file_keeps_its_own_chip_of_a_name_that_is_built_in(tmp_path):
    chip = {"name": "ws2814", "order": "GRB", "t0h_ns": 300, "t1h_ns": 667, "period_ns": 1267, "reset_us": 300}
    with load_site(tmp_path, [plain(0, 2, "ws2814")], chip=[chip], rig={"strip": [plain(0, 2)]}) as site:
        site.canvas[:] = range(6)
        site.show()
    assert site.boards["a"].rig.strips[0].shown.tolist() == [[0, 1, 2], [3, 4, 5]]


def test_a_chip_table_describes_such_parts(tmp_path):
    chip = {"name": "bright", "order": "WRGB", "t0h_ns": 367, "t1h_ns": 733, "period_ns": 1267, "reset_us": 300}
    chip |= {"inverted": True, "refresh_ms": 100, "preamble": "20 20 20 20 DF DF DF DF"}
    with load_site(tmp_path, [plain(0, 1, "bright")], chip=[chip], rig={"strip": [plain(0, 1, "tm1814")]}) as site:
        site["s0"].fill((1, 2, 3, 4))
        site.show()
    assert site.boards["a"].rig.strips[0].shown.tolist() == [[1, 2, 3, 4]] and site.boards["a"].rig.violations == []


@pytest.mark.parametrize(
    "keys",
    [
        *({"order": order} for order in ("RGBC", "RGBWCXXX", "WX")),
        *({"preamble": preamble} for preamble in ("0", 5, bytes(17))),
        *({"bits": bits} for bits in (12, 16.0)),
        {"first_byte_max": 256},
        {"gen2": True, "trailer": b"x"},
    ],
)
def test_impossible_formats_are_refused(keys):
    with pytest.raises(icepixel.Error):
        icepixel.Chip(**keys)
