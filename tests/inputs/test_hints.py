"""Settings that do not match the sender's are named, and those that do are left in peace."""

import pytest

from tests.support.rigs import plain
from tests.support.senders import artdmx, ddp_frame, in_universes, opc, sacn
from tests.support.serving import ANY_PORT, Bench, serving
from tests.support.sites import plan_of, wait_until

WHITE, RGBW = b"\xff" * 1200, [plain(0, 400, "sk6812-rgbw")]


def hints(bench, packets, frames=30):
    for _ in range(frames):
        bench.send(*packets)
        bench.wait(0.025)
    return bench.receiver.hints.sentences


def padded(build):
    return lambda universe, data: build(universe, data.ljust(512, b"\0"))


@pytest.mark.parametrize(("name", "build"), [("sacn", sacn), ("artnet", artdmx)])
@pytest.mark.parametrize(
    ("sent", "pads", "keys", "cure"),
    [
        ((1, 512), False, {}, "`channels` = 512"),
        ((1, 510), False, {"channels": 512}, "`channels` = 510"),
        ((1, 510), True, {"channels": 512}, "`channels` = 510"),
        ((1, 480), False, {}, "`channels` = 480"),
        ((1, 510), False, {"universe": 2}, "`universe` = 1"),
        ((2, 510), True, {}, "`universe` = 2"),
        ((70, 510), False, {}, "`universe` = 70"),
    ],
)
def test_the_cure_for_other_universes_is_named_and_works(tmp_path, name, build, sent, pads, keys, cure):
    packets, keys = in_universes(WHITE, padded(build) if pads else build, *sent), {"universe": 1} | keys
    found = hints(Bench(tmp_path, name, 400, **keys), packets)
    assert any(f"set {cure} in [input.{name}]" in hint for hint in found), found
    key, value = cure.replace("`", "").split(" = ")
    cured = Bench(tmp_path, name, 400, **keys | {key: int(value)})
    assert hints(cured, packets) == [] and cured.frames[-1] == WHITE


@pytest.mark.parametrize(
    ("name", "strips", "keys", "packets", "cure"),
    [
        ("ddp", None, {}, ddp_frame(WHITE, offset=300), "`offset` = 300 in [input.ddp]"),
        ("ddp", None, {}, ddp_frame(WHITE, offset=30_000), "`offset` = 30000 in [input.ddp]"),
        ("ddp", None, {"offset": 300}, ddp_frame(WHITE), "`offset` = 0 in [input.ddp]"),
        ("opc", None, {"offset": 300}, [opc(WHITE)], "`offset` = 0 in [input.opc]"),
        ("ddp", RGBW, {}, ddp_frame(WHITE), "`white_from_rgb` = true"),
        ("sacn", RGBW, {}, in_universes(WHITE, sacn, 1), "`white_from_rgb` = true"),
        ("opc", None, {}, [opc(bytes(1600))], "Set the sender to RGB"),
        ("ddp", None, {}, ddp_frame(WHITE, kind=0x1B), "Set the sender to RGB"),
    ],
)
def test_another_start_or_pixel_size_is_named(tmp_path, name, strips, keys, packets, cure):
    (hint,) = hints(Bench(tmp_path, name, 400, strips, **keys), packets)
    assert cure in hint


@pytest.mark.parametrize(
    ("name", "keys", "packets"),
    [
        pytest.param("sacn", {"offset": 900}, in_universes(WHITE * 3, sacn, 1), id="a share of a larger show"),
        pytest.param("ddp", {"offset": 900}, ddp_frame(WHITE * 3), id="the same by DDP"),
        pytest.param("ddp", {}, ddp_frame(WHITE * 3), id="the first share"),
        pytest.param("ddp", {}, ddp_frame(WHITE[:600]), id="part of the canvas"),
        pytest.param("artnet", {}, [artdmx(2, bytes(512))], id="only the universe that changes"),
        pytest.param("artnet", {"channels": 512}, in_universes(b"\0\0\xff" * 400, artdmx, 0, 512), id="blue"),
        pytest.param("sacn", {}, [sacn(1, b"a" * 9, start_code=0xDD), sacn(2, b"a" * 9)], id="no levels"),
    ],
)
def test_right_settings_get_no_hint(tmp_path, name, keys, packets):
    assert hints(Bench(tmp_path, name, 400, **keys), packets, 100) == []


def test_a_hint_outlasts_the_sender_and_goes_once_that_is_mended(tmp_path):
    bench = Bench(tmp_path, "sacn", 400)
    assert hints(bench, in_universes(WHITE, sacn, 1, 512))
    bench.wait(1)
    bench.wait(600)
    assert bench.receiver.hints.sentences
    assert hints(bench, in_universes(WHITE, sacn, 1)) == []


@pytest.mark.parametrize(("when_idle", "pause_s", "told"), [("fade", 6, True), ("fade", 4, False), ("hold", 6, False)])
def test_a_sender_that_repeats_more_slowly_than_the_time_out(tmp_path, when_idle, pause_s, told):
    bench = Bench(tmp_path, "artnet", 1)
    bench.receiver.apply_plan(plan_of(tmp_path, [plain(0, 1)], input={"when_idle": when_idle}))
    for _ in range(4):
        bench.send(artdmx(0, b"abc"))
        bench.wait(pause_s)
    assert ["`timeout_s`" in hint for hint in bench.receiver.hints.sentences] == [True] * told


def test_the_status_has_a_hint_and_the_log_has_it_once(tmp_path, caplog):
    with serving(tmp_path, [plain(0, 400)], input={"sacn": ANY_PORT}) as served:
        served.send("sacn", *in_universes(WHITE, sacn, 1, 512) * 20)
        wait_until(lambda: served.status()["inputs"][0]["packets"] == 60)
        (hint,) = wait_until(lambda: served.status()["inputs"][0]["hints"])
    assert "set `channels` = 512 in [input.sacn]" in hint and caplog.text.count(hint) == 1
