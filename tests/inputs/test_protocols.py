"""Each protocol against its specification, without sockets."""

import json
import struct
import tracemalloc
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icepixel.inputs import artnet as artnet_module
from icepixel.inputs import ddp as ddp_module
from icepixel.inputs import fpp as fpp_module
from icepixel.inputs import opc as opc_module
from icepixel.inputs import sacn as sacn_module
from icepixel.inputs import wled as wled_module
from icepixel.inputs.receiver import Refused
from tests.support.rigs import plain
from tests.support.senders import (
    ARTPOLL,
    ARTSYNC,
    FPP_BLANK,
    FPP_DISCOVER,
    artdmx,
    ddp,
    ddp_frame,
    fpp_sync,
    in_universes,
    opc,
    ramp,
    sacn,
    sacn_sync,
)
from tests.support.serving import SENDER, Bench

COLOUR = b'\0\1\0\1{"gamma": 2.5, "whitepoint": [1, 0.5, 1]}'
VALID = {
    "ddp": [ddp(3, b"abcdef"), ddp(0, b"", device=250, flags=0x42)],
    "sacn": [sacn(1, b"abcdef", sync=7), sacn_sync(7), sacn(1, b"a", options=0x40)],
    "artnet": [artdmx(0, b"abcdef"), ARTSYNC, ARTPOLL],
    "opc": [opc(b"abcdef"), opc(COLOUR, command=255), opc(b"\0\1\0\2\1", command=255)],
    "fpp": [fpp_sync("sync", "a.fseq", 4, 0.1), FPP_BLANK, FPP_DISCOVER],
    "wled": [b"\4\2\0\1abcdef", b"\1\2\0abc\2def", b"\2\xffabc", b"\3\2abcd", b"\5\2\0\1abcd", b"\2\0"],
}
PARSERS = {
    "ddp": ddp_module,
    "sacn": sacn_module,
    "artnet": artnet_module,
    "opc": opc_module,
    "fpp": fpp_module,
    "wled": wled_module,
}


@pytest.mark.parametrize(
    ("file", "name", "channels", "keys"),
    [
        ("ledfx_ddp", "ddp", 1800, {}),
        ("ledfx_opc", "opc", 1800, {}),
        ("ledfx_artnet", "artnet", 1800, {}),
        ("pyartnet_artnet", "artnet", 510, {"universe": 1}),
        ("stupidartnet", "artnet", 510, {}),
        ("pyartnet_sacn", "sacn", 510, {}),
        ("sacn", "sacn", 510, {}),
    ],
)
def test_captured_packets(tmp_path, samples, file, name, channels, keys):
    bench = Bench(tmp_path, name, channels // 3, **keys)
    bench.send(*map(bytes.fromhex, (samples / "packets" / f"{file}.hex").read_text(encoding="utf-8").split()))
    assert set(bench.frames) == {ramp(channels)} and bench.refused == []


def test_ddp_keeps_what_a_sender_skips_and_takes_timecodes(tmp_path):
    bench = Bench(tmp_path, "ddp", 3)
    bench.send(ddp(0, b"abcdefghi"), ddp(6, b"XYZ"))
    bench.send(struct.pack(">BBBBIHI", 0x50, 0, 0, 255, 0, 3, 12345) + b"123", ddp(0, b""))
    assert bench.frames == [b"abcdefghi", b"abcdefXYZ", b"123defXYZ"]


@pytest.mark.parametrize("push", ["last", "separate"])
def test_a_ddp_share_of_a_larger_show_waits_for_its_push(tmp_path, push):
    bench = Bench(tmp_path, "ddp", 100, offset=250)
    bench.send(*ddp_frame(ramp(1000), 100, push))
    *most, last = ddp_frame(ramp(1000, 1), 100, push)
    bench.send(*most)
    bench.wait(0.1)
    assert bench.frames == [ramp(300, 250)]
    bench.send(last)
    assert bench.frames[1:] == [ramp(300, 251)]


def test_xlights_can_discover_it(tmp_path):
    bench = Bench(tmp_path, "ddp", 0, [plain(0, 100), plain(1, 10, "sk6812-rgbw"), plain(2, 5, "sk6812-rgbw")])
    (status, to), (config, _), (nothing, _) = bench.send(
        *(ddp(0, b"", False, device=n, flags=0x42) for n in (251, 250, 9))
    )
    assert to == SENDER and status[:10] == b"\x45\0\0\xfb\0\0\0\0" + (len(status) - 10).to_bytes(2)
    assert {"man", "mod", "ver"} <= set(json.loads(status[10:])["status"])
    assert sum((port["ts"] + 1) * port["l"] * 3 for port in json.loads(config[10:])["config"]["ports"]) == 360
    assert len(nothing) == 10
    assert len(bench.send(*[ddp(0, b"", device=251, flags=0x42)] * 100)) < 20


@pytest.mark.parametrize(("step", "taken"), [(0, True), (-1, False), (-19, False), (-20, True), (1, True), (127, True)])
def test_the_sacn_sequence_window(tmp_path, step, taken):
    bench = Bench(tmp_path, "sacn", 1)
    bench.send(sacn(1, b"one", 5), sacn(1, b"two", (5 + step) % 256))
    assert len(bench.frames) == 1 + taken


def test_a_terminated_sacn_source_gives_way_at_once_and_equals_do_not_take_turns(tmp_path):
    bench = Bench(tmp_path, "sacn", 1)
    bench.send(sacn(1, b"one", 0), sacn(1, b"two", 0, b"b"), sacn(1, b"ONE", 1), sacn(1, b"bye", 2, options=0x40))
    assert bench.frames == [b"one", b"ONE", b"two"] and not bench.released
    bench.send(sacn(1, b"bye", 1, b"b", options=0x40))
    assert bench.released


@pytest.mark.parametrize(("name", "timeout_s"), [("sacn", 2.5), ("artnet", 4)])
def test_data_waits_for_sync_once_sync_has_been_seen_and_until_it_stops(tmp_path, name, timeout_s):
    bench = Bench(tmp_path, name, 340, universe=1)

    def send(number):
        build, keys = (sacn, {"sync": 7}) if name == "sacn" else (artdmx, {})
        bench.send(*in_universes(ramp(1020, number), build, 1, sequence=number, **keys))

    def sync(number):
        bench.send(sacn_sync(7, number) if name == "sacn" else ARTSYNC)

    send(1)
    assert bench.frames == [ramp(1020, 1)]
    sync(1)
    send(2)
    bench.wait(1)
    bench.send(sacn_sync(8) if name == "sacn" else ARTSYNC, sender=("127.0.0.2", 6454))  # someone else's
    assert len(bench.frames) == 1
    sync(2)
    send(3)
    bench.wait(timeout_s - 0.1)
    assert len(bench.frames) == 2
    bench.wait(0.2)
    send(4)
    assert bench.frames == [ramp(1020, number) for number in (1, 2, 3, 4)]


def test_a_share_may_start_inside_a_universe(tmp_path):
    bench = Bench(tmp_path, "sacn", 100, offset=900)
    bench.send(*in_universes(ramp(2000), sacn, 1))
    assert bench.frames == [ramp(300, 900)] and bench.refused == ["out_of_range"] * 2


def test_a_sender_that_covers_part_of_the_canvas_is_soon_shown_without_delay(tmp_path):
    bench = Bench(tmp_path, "artnet", 680)
    for number in range(1, 6):
        bench.wait(0.025)
        bench.send(*in_universes(bytes([number]) * 1530, artdmx, 0))
    assert bench.frames == [bytes([number]) * 1530 + bytes(510) for number in range(1, 6)]
    bench.send(*in_universes(b"a" * 2040, artdmx, 0), *in_universes(b"b" * 2040, artdmx, 0))
    assert bench.frames[-1] == b"b" * 2040


def test_a_sender_that_skips_unchanged_universes_soon_has_each_frame_shown(tmp_path):
    bench = Bench(tmp_path, "artnet", 680)
    for number in range(12):
        bench.send(artdmx(number % 4, bytes([number]) * 510))
        bench.wait(0.025)
    assert [max(frame) for frame in bench.frames] == list(range(1, 12))


def test_two_universes_may_come_in_either_order(tmp_path):
    bench = Bench(tmp_path, "artnet", 340)
    for number in range(3):
        bench.send(*in_universes(bytes([number]) * 1020, artdmx, 0)[::-1])
        bench.wait(0.025)
    assert bench.frames == [bytes([number]) * 1020 for number in range(3)]


def test_ddp_ignores_repeated_packets_and_a_second_sender(tmp_path):
    bench, other = Bench(tmp_path, "ddp", 3), ("127.0.0.2", 1)
    for number in (1, 2):
        for packet in ddp_frame(bytes([number]) * 9, 3, sequence=lambda index: index + 1):
            bench.send(packet, packet)
            bench.send(ddp(0, b""), ddp(0, b"x" * 9), sender=other)
    bench.wait(2.6)
    bench.send(ddp(0, b"x" * 9), sender=other)
    assert bench.frames == [b"\1" * 9, b"\2" * 9, b"x" * 9] and bench.refused == ["outranked"] * 6


def test_sacn_as_xlights_sends_it_with_one_cid_for_all_and_no_sync_address(tmp_path):
    bench, backup = Bench(tmp_path, "sacn", 1, sync_universe=9), ("127.0.0.2", 1)
    bench.send(sacn(1, b"one", 1, priority=150), sacn_sync(9), sacn(1, b"two", 2, priority=150))
    bench.send(sacn(1, b"low", 3), sacn_sync(9, cid=b"another"), sender=backup)
    assert bench.frames == [b"one"]
    bench.send(sacn_sync(9, 1))
    assert bench.frames == [b"one", b"two"]


@pytest.mark.parametrize("missed", [1, 2])
def test_joining_a_stream_in_mid_frame_does_not_leave_it_torn(tmp_path, missed):
    bench = Bench(tmp_path, "artnet", 510)
    for number in range(4):
        bench.send(*in_universes(bytes([number]) * 1530, artdmx, 0)[missed * (number == 0) :])
    assert bench.frames[-3:] == [bytes([number]) * 1530 for number in (1, 2, 3)]


def test_a_targeted_artpoll_is_answered_only_for_our_universes(tmp_path):
    bench = Bench(tmp_path, "artnet", 1, universe=9)
    assert [len(bench.send(ARTPOLL[:12] + b"\x20\0" + struct.pack(">HH", top, 5))) for top in (8, 9)] == [0, 1]


def test_opc_channels_and_fadecandy_messages(tmp_path):
    bench = Bench(tmp_path, "opc", 0, [plain(0, 1), plain(1, 1)])
    bench.send(opc(b"abcdefextra"), opc(b"123", 1), opc(b"456", 2), opc(b"xyz"), opc(b"!!!", 3), *VALID["opc"][1:])
    assert (bench.frames, bench.refused) == ([b"abcdef", b"123456", b"xyz456"], ["out_of_range"])
    assert bench.colours == [
        {"gamma": 2.5, "white_point": [1, 0.5, 1], "linear_slope": 1, "linear_cutoff": 0},
        {"dither": False, "interpolate": True},
    ]


@given(st.lists(st.binary(max_size=20), max_size=5), st.integers(1, 9))
def test_an_opc_stream_may_be_cut_anywhere(payloads, size):
    stream, buffer, messages = b"".join(map(opc, payloads)), bytearray(), []
    for start in range(0, len(stream), size):
        buffer += stream[start : start + size]
        messages += opc_module.split(buffer)
    assert messages == list(map(opc, payloads)) and not buffer


@pytest.mark.parametrize("name", sorted(VALID.keys() - {"wled"}))  # which states no length
def test_a_packet_that_is_cut_short_changes_nothing(tmp_path, name):
    bench, packet = Bench(tmp_path, name, 3), VALID[name][0]
    # In a universe, the channels that did come count: see test_real_senders.py.
    sizes = range({"sacn": 127, "artnet": 19}.get(name, len(packet)))
    bench.send(*(packet[:size] for size in sizes))
    bench.wait(5)
    assert bench.frames == [] and len(bench.refused) == len(sizes)


def mutated(packet, changes, size):
    data = bytearray(packet)
    for place, value in changes:
        data[place % len(data)] = value
    return bytes(data[:size])


def near_misses(name):
    changes = st.lists(st.tuples(st.integers(0, 200), st.integers(0, 255)), max_size=4)
    return st.builds(mutated, st.sampled_from(VALID[name]), changes, st.none() | st.integers(0, 140))


@pytest.mark.slow
@pytest.mark.parametrize("name", VALID)
@settings(max_examples=300)
@given(data=st.data())
def test_parsers_raise_nothing_but_their_own_error(name, data):
    packet = data.draw(st.binary(max_size=200) | near_misses(name))
    try:
        PARSERS[name].parse(packet)
    except Refused as refusal:
        assert refusal.reason.isidentifier()


@given(st.recursive(st.none() | st.floats() | st.text(max_size=2), st.lists), st.sampled_from(["gamma", "whitepoint"]))
def test_any_json_is_taken_or_refused_as_colour_correction(value, key):
    for document in (value, {key: value}):
        try:
            assert "gamma" in opc_module.parse(opc(b"\0\1\0\1" + json.dumps(document).encode(), command=255))
        except Refused as refusal:
            assert refusal.reason == "malformed"


@pytest.mark.slow
@pytest.mark.parametrize("name", VALID)
def test_a_flood_of_junk_leaves_memory_flat_and_the_canvas_its_size(tmp_path, name):
    bench, random = Bench(tmp_path, name, 600), Random(1)

    def flood():
        for _ in range(10_000):
            changes = [(random.randrange(200), random.randrange(256)) for _ in range(random.randrange(3))]
            sender = (f"127.1.{random.randrange(256)}.{random.randrange(256)}", 1)
            bench.send(mutated(random.choice(VALID[name]), changes, None), sender=sender)
            bench.wait(0.001)
        assert {len(frame) for frame in bench.frames} == (set() if name == "fpp" else {1800})
        for results in (bench.frames, bench.refused, bench.colours):
            results.clear()

    flood()
    tracemalloc.start()
    flood()
    grown, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert grown < 100_000


def test_universes_of_several_sizes_behind_an_offset(tmp_path):
    bench = Bench(tmp_path, "artnet", 4, universe=3, channels=[4, 2, 0, 6], offset=5)
    bench.send(*(artdmx(3 + n, data) for n, data in enumerate([b"....", b".a", b"??", b"bcdefg", b"hijkl."])))
    assert bench.frames == [b"abcdefghijkl"] and bench.refused == ["out_of_range"] * 2
