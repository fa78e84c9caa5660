"""Faults that users of other controllers have met, one test for each kind."""

import numpy as np
import pytest

from tests.support.rendering import Renderer
from tests.support.rigs import MS, assert_shows, gen2, open_rig, paint, plain
from tests.support.senders import ARTPOLL, artdmx, ddp, ddp_frame, in_universes, ramp, sacn
from tests.support.serving import ANY_PORT, Bench, serving
from tests.support.sites import load_site, plan_of, wait_until


@pytest.mark.parametrize("kind", [0x00, 0x01, 0x0A, 0x0B, 0x1A, 0x1B])
def test_ddp_types_give_the_same_picture(tmp_path, kind):
    bench = Bench(tmp_path, "ddp", 10)
    bench.send(ddp(0, ramp(30), kind=kind))
    assert bench.frames == [ramp(30)]


def test_ddp_type_0_does_not_shift_colours_along_an_rgbw_strip(tmp_path):
    with serving(tmp_path, [plain(0, 500, "sk6812-rgbw")]) as served:
        served.send("ddp", *ddp_frame(bytes([1, 2, 3, 4]) * 500, size=1439, kind=0))
        served.wait_for_leds(bytes([1, 2, 3, 4]) * 500)


@pytest.mark.parametrize("channels", [1440, 3000])
def test_ddp_frames_without_a_push_are_shown_also_after_frames_with_one(tmp_path, channels):
    bench = Bench(tmp_path, "ddp", 1000)
    for number, push in enumerate([None, "last", "last", None, None, None, "separate", None]):
        bench.send(*ddp_frame(ramp(channels, number), size=700, push=push))
        bench.wait(0.03)
    bench.wait(0.2)
    assert [frame[:channels] for frame in bench.frames] == [ramp(channels, number) for number in range(8)]


@pytest.mark.parametrize("push", ["last", "all", "separate"])
@pytest.mark.parametrize("counting", ["packet", "frame", "never"])
@pytest.mark.parametrize("pixels", [12_480, 13_000])
def test_ddp_frames_of_26_packets_are_whole(tmp_path, push, counting, pixels):
    bench = Bench(tmp_path, "ddp", pixels)
    sent = [ramp(26 * 1440, number) for number in range(20)]
    for number, frame in enumerate(sent):
        sequence = {"packet": lambda n, at=number: (26 * at + n) % 16, "frame": lambda n, at=number: at % 15 + 1}
        bench.send(*ddp_frame(frame, push=push, sequence=sequence.get(counting, lambda n: 0)))
        bench.wait(0.02)
    assert [frame[: 26 * 1440] for frame in bench.frames] == sent and bench.refused == []


def test_ddp_from_offset_30000_is_mapped_or_else_reported(tmp_path, caplog):
    bench = Bench(tmp_path, "ddp", 10, offset=30_000)
    bench.send(ddp(30_000, ramp(30)))
    assert bench.frames == [ramp(30)]
    with serving(tmp_path, [plain(0, 10)]) as served:
        served.send("ddp", *[ddp(30_000, ramp(30))] * 50)
        wait_until(lambda: served.status()["inputs"][0]["refused"] == {"out_of_range": 50})
    assert caplog.text.count("set `offset` in [input.ddp]") == 1


@pytest.mark.parametrize(("name", "build", "first"), [("sacn", sacn, 1), ("artnet", artdmx, 0)])
@pytest.mark.parametrize(("channels", "padding"), [(510, b""), (512, b""), (510, b"\0\0")])
def test_300_red_pixels_however_universes_are_packed(tmp_path, name, build, first, channels, padding):
    red = b"\xff\0\0" * 300
    bench = Bench(tmp_path, name, 300, channels=channels)
    bench.send(*in_universes(red, lambda universe, data: build(universe, data + padding), first, channels))
    assert bench.frames == [red]


@pytest.mark.parametrize("name", ["sacn", "artnet"])
def test_unrelated_sequences_their_wrap_and_a_new_source_lose_nothing(tmp_path, name):
    bench = Bench(tmp_path, name, 340, universe=1)
    for number in range(600):
        if number == 300:
            bench.wait(2.6)
        for universe, start in ((1, 250), (2, 100)):
            sequence, data = (start + number - 5 * (number >= 300)) % 256, bytes([number % 256]) * 510
            keys = {"cid": bytes([number >= 300])} if name == "sacn" else {}
            bench.send((sacn if name == "sacn" else artdmx)(universe, data, sequence, **keys))
    assert bench.frames == [bytes([number % 256]) * 1020 for number in range(600)]


def test_the_higher_priority_wins_without_flicker_and_falls_back_after_2_5_s(tmp_path):
    bench = Bench(tmp_path, "sacn", 1)
    for number in range(10):
        bench.send(sacn(1, b"low", number, b"l", 100), sacn(1, b"top", number, b"h", 150))
    assert bench.frames == [b"low"] + [b"top"] * 10
    for number in (10, 11):
        bench.wait(1.2)
        bench.send(sacn(1, b"low", number, b"l", 100))
    assert bench.frames[-1] == b"top"
    bench.wait(0.11)
    assert bench.frames[-1] == b"low"


def test_preview_data_and_other_start_codes_leave_the_picture_alone(tmp_path):
    bench = Bench(tmp_path, "sacn", 1)
    bench.send(sacn(1, b"abc", 0), sacn(1, b"xxx", 1, start_code=0xDD), sacn(1, b"yyy", 0, b"v", 200, options=0x80))
    bench.wait(1)
    bench.send(sacn(1, b"def", 2))
    assert (bench.frames, bench.refused) == ([b"abc", b"def"], ["start_code", "preview"])


def test_artnet_universe_0_works(tmp_path):
    with serving(tmp_path, [plain(0, 2)], input={"artnet": ANY_PORT}) as served:
        served.send("artnet", artdmx(0, b"abcdef"))
        served.wait_for_leds(b"abcdef")


@pytest.mark.parametrize(("count", "per_reply"), [(21, 1), (257, 4)])
def test_artpoll_replies_list_every_universe(tmp_path, count, per_reply):
    strips = [gen2(0, 170, fixed_id="1") | {"port": n // 15 % 15, "board": "ab"[n // 225]} for n in range(count)]
    boards = [{"name": name, "url": "model://"} for name in "ab"]
    replies = [reply for reply, _ in Bench(tmp_path, "artnet", 0, strips, boards, universe=250).send(ARTPOLL)]
    assert max(reply[173] for reply in replies) == per_reply
    listed = [r[18] << 8 | r[19] << 4 | r[190 + port] for r in replies for port in range(r[173])]
    assert listed == list(range(250, 250 + count))
    assert [reply[211] for reply in replies] == list(range(1, len(replies) + 1))
    for reply in replies:
        assert (len(reply), reply[:16]) == (239, b"Art-Net\0\x00\x21\x7f\0\0\x01\x36\x19")
        assert reply[26:35] == b"icepixel\0" and reply[174] == 0x80 and reply[207:211] == b"\x7f\0\0\x01"


def test_the_rest_of_a_frame_shows_when_one_universe_never_comes(tmp_path):
    bench = Bench(tmp_path, "artnet", 510)
    bench.send(artdmx(0, ramp(510)), artdmx(2, ramp(510)))
    assert bench.frames == []
    bench.wait(0.05)
    assert bench.frames == [ramp(510) + bytes(510) + ramp(510)]


@pytest.mark.slow
def test_a_sender_faster_than_the_wire_builds_no_lag(tmp_path):
    with serving(tmp_path, [gen2(0, 1024)]) as served:
        latches, board = served.site.boards["a"].rig.strips[0].record(), served.site.boards["a"]
        queued = []
        for value in range(1, 91):
            served.send("ddp", *ddp_frame(bytes([value]) * 3072))
            board._session.connection.sleep(10 * MS)
            queued.append(board.status().queued_jobs)
        served.wait_for_leds(bytes([90]) * 3072)
        frames = served.status()["frames"]
    values = [int(latch.pixels[0, 0]) for latch in latches]
    assert values == sorted(values) and max(queued) <= 3
    assert frames["in"] == frames["shown"] + frames["dropped"] == 90


@pytest.mark.slow
def test_a_full_reset_comes_before_the_first_frame():
    with open_rig("sim", [plain(0)]) as board:
        paint([board.strip(0, "ws2812b", 12)])
        board.virtual.reset_fpga()  # the strip model takes the line for high until now
        board.show()
    assert_shows(board, board.strips)


def test_white_alone_is_limited_at_its_own_current(tmp_path):
    supply = [{"name": "x", "limit_ma": 10 * (0.29 + 16.5 / 3)}]
    with load_site(tmp_path, [plain(0, 10, "ys-ic5050rgbw-bwc")], supply=supply) as site:
        site["s0"].fill((0, 0, 0, 255))
        site.show()
    assert site.boards["a"].rig.strips[0].shown[0, 3] in (84, 85)


def test_half_a_step_does_not_blink_on_a_long_slow_strip(tmp_path):
    pipeline = Renderer(plan_of(tmp_path, [gen2(0, 1024)], colour={"brightness": 0.5, "dither": True}))
    pipeline.push(np.ones(3072, np.uint8), 0)
    assert len({pipeline.render(0, 29_750_000)[1][0] for _ in range(40)}) == 1


@pytest.mark.slow
def test_ports_of_no_one_and_the_most_pixels_are_each_right():
    with open_rig("sim", [plain(0, 3), plain(1, 1), plain(2, 21_845, "sk6812")]) as board:
        paint([board.strip(1, "ws2812b", 1), board.strip(2, "sk6812", 21_845)])
        board.show()
    assert_shows(board, board.strips)
    assert board.rig.strips[0].frames == 0


@pytest.mark.slow
def test_readback_at_full_load_raises_no_alarm_and_skips_no_frame(tmp_path):
    with load_site(tmp_path, [gen2(port, 1024, fixed_id="01" * 512) for port in range(15)], "sim") as site:
        latches = site.boards["a"].rig.strips[14].record()
        for value in range(1, 21):
            site.canvas[:] = np.random.default_rng(value).integers(0, 256, len(site.canvas))
            site.canvas[-1] = value
            site.show()
        site.flush()
        status, sweeps = site.status(), site.boards["a"]._session.dialogues
    assert [latch.pixels[-1, 2] for latch in latches] == list(range(1, 21))
    assert {strip.health for strip in status.strips} == {"ok"} and status.boards[0].heals == 0 and sweeps >= 3
