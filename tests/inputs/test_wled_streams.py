"""WLED's UDP realtime protocols and its reading of DDP, after its udp.cpp and e131.cpp."""

import math

import pytest

from icepixel.inputs.led_map import LedMap
from icepixel.inputs.wled import WledDdpReceiver
from tests.support.rigs import plain
from tests.support.senders import ddp, ddp_frame, ramp
from tests.support.serving import ANY_PORT, Bench, serving
from tests.support.sites import plan_of

MIXED = [plain(0, 2), plain(1, 1, "sk6812-rgbw")]


@pytest.mark.parametrize(
    ("packet", "canvas"),
    [
        pytest.param(b"\1\2\2abc\0def\x63xyz", b"def\0\0\0abc\0", id="WARLS"),
        pytest.param(b"\2\2abcdefghijkl", b"abcdefghi\0", id="DRGB"),
        pytest.param(b"\2\2abcde", b"abc" + bytes(7), id="DRGB with a broken LED"),
        pytest.param(b"\3\2abcWdefWghiW", b"abcdefghiW", id="DRGBW"),
        pytest.param(b"\4\2\0\1abcdef", b"\0\0\0abcdef\0", id="DNRGB"),
        pytest.param(b"\5\2\0\2abcW", bytes(6) + b"abcW", id="DNRGBW"),
    ],
)
def test_each_protocol_counts_leds_whatever_their_size(tmp_path, packet, canvas):
    bench = Bench(tmp_path, "wled", 0, MIXED)
    bench.send(packet)
    assert bench.frames == [canvas] and bench.refused == []


def test_a_frame_of_many_packets_is_shown_whole(tmp_path):
    bench, sent = Bench(tmp_path, "wled", 5000), [ramp(15_000, number) for number in range(5)]
    for frame in sent:
        bench.send(*(b"\4\2" + n.to_bytes(2) + frame[3 * n : 3 * (n + 489)] for n in range(0, 5000, 489)))
        bench.wait(0.02)
    assert bench.frames == sent


def test_leds_keep_their_colour_within_a_stream_and_a_new_one_starts_dark(tmp_path):
    bench = Bench(tmp_path, "wled", 2)
    bench.send(b"\1\2\0abc", b"\1\2\1def", b"\1\2")
    bench.wait(2.1)
    bench.send(b"\1\xff\1ghi")
    assert bench.frames == [b"abc\0\0\0", b"abcdef", b"abcdef", b"\0\0\0ghi"] and bench.receiver.timeout_s == math.inf
    bench.send(b"\2\0ignored", b"\1\1\0jkl")
    assert bench.released == 1 and bench.frames[4:] == [b"jkl\0\0\0"]


def test_what_is_not_for_us(tmp_path):
    bench = Bench(tmp_path, "wled", 2, offset=30)
    bench.send(bytes(41), b"\x9c\xda", b"\2", b"\4\2\0\0ab", b"\2\2abc", b"\4\2\0\x0cabc", b"\4\2\0\x09abcdefghi")
    assert bench.refused == ["unsupported", "truncated", "truncated", "out_of_range", "out_of_range"]
    assert bench.frames == [b"defghi"]


def test_leds_follow_the_channels_through_gaps_and_overlaps(tmp_path):
    strips = [plain(0, 2, channel=31), plain(1, 4, channel=1), plain(2, 2, channel=7), plain(3, 1, channel=37)]
    leds = LedMap(plan_of(tmp_path, strips))
    assert [(start, stop) for _, start, stop in leds.spans] == [(10, 12), (0, 4), (2, 4), (12, 13)]
    assert leds.count == 13


@pytest.mark.parametrize(
    ("kind", "sent", "shown"), [(0x0B, b"abcdefghi", b"abcdefghi\0"), (0x1B, b"abcWdefWghiW", b"abcdefghiW")]
)
def test_the_ddp_that_comes_with_it_counts_leds_too(tmp_path, kind, sent, shown):
    with serving(tmp_path, MIXED, input={"wled": ANY_PORT}) as served:
        served.send("ddp", *ddp_frame(sent, len(sent) // 3, kind=kind))
        served.wait_for_leds(shown)


@pytest.mark.parametrize(("pause_s", "rest"), [(2.4, b"def"), (2.6, bytes(3))])
def test_a_new_ddp_stream_starts_dark_too(tmp_path, pause_s, rest):
    """WLED's realtimeLock clears the strip, and by default a stream has ended after 2.5 s."""
    bench = Bench(tmp_path, "wled", 2)
    bench.receiver = WledDdpReceiver(bench.receiver.settings, bench.receiver.plan, bench)
    bench.send(ddp(0, b"abcdef"))
    bench.wait(pause_s)
    bench.send(ddp(0, b"xyz"))
    bench.wait(0.3)
    assert bench.frames == [b"abcdef", b"xyz" + rest]
