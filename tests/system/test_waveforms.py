"""What the real gateware puts on the wire, read from the trace."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import icepixel
from tests.support.rigs import GEN2, assert_shows, open_rig, paint, plain, write_toml
from tests.support.vcd import Trace, lows, to_bytes, widths

FOREVER = 10**9
# From the datasheets, in ns: the RGB(W) columns in wire order, T0H, T1H, T0L, T1L, least period, reset.
SHEETS = {
    GEN2: ([1, 0, 2], (200, 400), (750, 1000), (800, 19_999), (200, 19_999), 1200, 250_000),
    "ys-ic5050rgbw-bwc": ([1, 0, 2, 3], (200, 400), (650, 1000), (800, 19_999), (200, 19_999), 1200, 200_000),
    "xl-3030rgbc-ws2812b": ([1, 0, 2], (200, 350), (650, 1000), (1720, 30_000), (1100, 30_000), 2000, 100_000),
    "xl-5050uwc-ws2812b": ([0, 0, 0], (1, 469), (581, 1000), (1, FOREVER), (1, FOREVER), 1200, 100_000),
    "ws2812b": ([1, 0, 2], (250, 380), (650, 950), (700, 1000), (580, 600), 1250, 280_000),
    "ws2811": ([0, 1, 2], (220, 325), (580, 675), (925, 1000), (580, 725), 1250, 280_000),
    "ws2813": ([1, 0, 2], (300, 380), (750, 1000), (580, 1000), (580, 1000), 1250, 300_000),
    "ws2815": ([1, 0, 2], (220, 380), (580, 840), (900, 5000), (600, 5000), 1250, 280_000),
    "sk6812": ([1, 0, 2], (200, 400), (600, 750), (800, 1050), (450, 750), 1200, 80_000),
    "sk6812-rgbw": ([1, 0, 2, 3], (200, 400), (600, 750), (800, 1050), (450, 750), 1200, 80_000),
}


def within(times, window):
    return len(times) > 0 and window[0] <= times.min() and times.max() <= window[1]


@pytest.fixture
def every_chip(tmp_path, monkeypatch):
    """Two frames on a strip of each chip, through the public API alone. Gives the trace and the pictures."""
    rig = write_toml(tmp_path / "rig.toml", strip=[plain(port, 9 + port, chip) for port, chip in enumerate(SHEETS)])
    monkeypatch.setenv("ICEPIXEL_TRACE", str(tmp_path / "trace.vcd"))
    pictures = []
    with icepixel.open(f"sim://{rig}") as board:
        strips = [board.strip(port, chip.upper(), 9 + port) for port, chip in enumerate(SHEETS)]
        for seed in range(2):
            paint(strips, seed)
            pictures.append([strip.pixels.copy() for strip in strips])
            board.show()
    assert_shows(board, strips)
    return tmp_path / "trace.vcd", pictures


def test_every_pulse_is_inside_its_datasheet_window_and_decodes_to_the_input(every_chip):
    path, pictures = every_chip
    trace = Trace(path)
    for port, (columns, t0h, t1h, t0l, t1l, period, reset) in enumerate(SHEETS.values()):
        frames = trace.frames(port, 8 * len(columns) * (9 + port))
        for frame, picture in zip(frames, pictures, strict=True):
            assert to_bytes(frame) == picture[port][:, columns].tobytes()
            ones = widths(frame) > 500
            assert within(widths(frame)[~ones], t0h) and within(widths(frame)[ones], t1h)
            assert within(lows(frame)[~ones[:-1]], t0l) and within(lows(frame)[ones[:-1]], t1l)
            assert np.diff(frame[:, 0]).min() >= period
        assert frames[1][0, 0] - frames[0][-1, 1] > reset
        # The Gen2 port alone is first woken and told to listen.
        assert len(trace.pulses(port)) == 2 * len(frames[0]) + (10 if port == 0 else 0)


def test_lines_start_low_and_rest_for_a_reset_and_dir_never_turns(every_chip):
    trace = Trace(every_chip[0])
    assert trace.initial == {f"port{port}": 0 for port in range(15)} | {"dir": 1}
    assert len(trace.edges("dir")) == 0
    assert all(trace.pulses(port)[0, 0] > 300_000 for port in range(len(SHEETS)))
    assert all(len(trace.pulses(port)) == 0 for port in range(len(SHEETS), 15))


@pytest.mark.skipif(not shutil.which("sigrok-cli"), reason="sigrok-cli is not installed")
def test_sigrok_decodes_the_same_colours(every_chip):
    path, pictures = every_chip
    ports = [list(SHEETS).index(chip) for chip in (GEN2, "xl-5050uwc-ws2812b", "ws2812b", "ws2813", "ws2815", "sk6812")]
    decoders = [word for port in ports for word in ("-P", f"rgb_led_ws281x:din=port{port}")]
    command = ["sigrok-cli", "-i", path, "-I", "vcd:downsample=10", *decoders, "-A", "rgb_led_ws281x=rgb"]
    output = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    for number, port in enumerate(ports, 1):
        rows = np.concatenate([picture[port] for picture in pictures])
        assert re.findall(rf"-{number}: #(\w{{6}})", output) == [np.resize(row, 3).tobytes().hex() for row in rows]


@pytest.mark.parametrize(
    ("t0h", "t1h", "period"), [(100, 500, 800), (500, 1200, 2500), (1500, 8000, 8500), (400, 600, 1000)]
)
def test_custom_timing_comes_out_exactly(tmp_path, t0h, t1h, period):
    with open_rig("sim", trace=tmp_path / "t.vcd") as board:
        chip = icepixel.Chip(order="BRG", t0h_ns=t0h, t1h_ns=t1h, period_ns=period, reset_us=2000)
        board.strip(14, chip, 1)[0] = (0x0F, 0x55, 0x80)
        board.show()
        board.show()
    first, second = Trace(tmp_path / "t.vcd").bursts(14)
    assert widths(first).tolist() == [t1h if bit == "1" else t0h for bit in "100000000000111101010101"]
    assert set(np.diff(first[:, 0])) == {period}
    assert second[0, 0] - first[-1, 1] > 2_000_000


@pytest.mark.parametrize(
    ("chip", "leds", "frames", "least_rate"),
    [
        (GEN2, 1024, 6, 33.3),
        (GEN2, 64, 60, 465),
        ("ys-ic5050rgbw-bwc", 1024, 6, 0.99 * 1e6 / (1024 * 38.4 + 200)),
        (GEN2, 16, 150, 0.97 * 1e6 / (16 * 28.8 + 250)),
    ],
)
def test_frame_rate_in_device_time(tmp_path, chip, leds, frames, least_rate):
    with open_rig("sim", [plain(port, leds, chip) for port in range(15)], trace=tmp_path / "t.vcd") as board:
        strips = [board.strip(port, chip, leds) for port in range(15)]
        for frame in range(frames):
            paint(strips, frame)
            board.show()
    assert_shows(board, strips)
    trace = Trace(tmp_path / "t.vcd")
    for port in (0, 14):
        starts = [frame[0, 0] for frame in trace.frames(port, 8 * strips[0].pixels.size)]
        assert len(starts) == frames
        assert 1e9 * (frames - 1) / (starts[-1] - starts[0]) >= least_rate


def test_ports_of_no_one_and_the_most_pixels_end_together(kind):
    with open_rig(kind, [plain(0, 5), plain(1, 1), plain(2, 10), plain(3, 1000)]) as board:
        latches = [seen.record() for seen in board.rig.strips]
        strips = [board.strip(port, "ws2812b", leds) for port, leds in ((1, 1), (2, 10), (3, 1000))]
        paint(strips)
        board.show()
    assert_shows(board, strips)
    assert latches[0] == []
    assert np.ptp([latch.end_ns for (latch,) in latches[1:]]) < 2000


def test_the_largest_frame_and_strip_arrive_whole():
    lengths = {0: 21_845, 1: 21_488}
    with open_rig("model", [plain(port, leds) for port, leds in lengths.items()]) as board:
        strips = [board.strip(port, "ws2812b", leds) for port, leds in lengths.items()]
        for seed in range(2):
            paint(strips, seed)
            board.show()
    assert_shows(board, strips)


def test_frames_that_nearly_fill_the_queue_take_turns():
    with open_rig("sim", [plain(port, 2888, "sk6812") for port in range(15)]) as board:
        strips = [board.strip(port, "sk6812", 2888) for port in range(15)]
        for seed in range(2):
            paint(strips, seed)
            board.show()
    assert_shows(board, strips)
    assert [seen.frames for seen in board.rig.strips] == [2] * 15
