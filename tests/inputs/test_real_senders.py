"""Packets that bend their specification, which WLED (e131.cpp) or FPP (e131bridge.cpp) shows all the same."""

import pytest

from tests.support.rigs import plain
from tests.support.senders import ARTPOLL, ARTSYNC, artdmx, ddp, in_universes, patched, ramp, sacn, sacn_sync
from tests.support.serving import ANY_PORT, Bench, serving

PICTURE = ramp(303, 1)
BENT = {
    "artnet length rounded up without a pad byte": patched(artdmx(0, PICTURE), 16, (304).to_bytes(2)),
    "artnet length always 512": patched(artdmx(0, PICTURE), 16, (512).to_bytes(2)),
    "artnet length beyond 512": artdmx(0, PICTURE.ljust(600, b"\0")),
    "artnet version 0": patched(artdmx(0, PICTURE), 10, b"\0\0"),
    "artnet version in the wrong byte": patched(artdmx(0, PICTURE), 10, b"\x0e\0"),
    "sacn count always 513": patched(sacn(1, PICTURE), 123, (513).to_bytes(2)),
    "sacn count beyond 513": sacn(1, PICTURE.ljust(600, b"\0")),
    "sacn priority 255": sacn(1, PICTURE, priority=255),
    "sacn no preamble size": patched(sacn(1, PICTURE), 0, bytes(4)),
    "sacn no address type or increment": patched(sacn(1, PICTURE), 118, bytes(5)),
    "sacn no lengths": patched(patched(sacn(1, PICTURE), 16, bytes(2)), 38, bytes(2)),
    "ddp no version": ddp(0, PICTURE, flags=0),
    "ddp ID 0": ddp(0, PICTURE, device=0),
    "ddp bytes after the data": ddp(0, PICTURE) + bytes(9),
}


@pytest.mark.parametrize("case", BENT)
def test_what_is_unambiguous_reaches_the_leds(tmp_path, case):
    name = case.split()[0]
    with serving(tmp_path, [plain(0, 101)], input={name: ANY_PORT}) as served:
        served.send(name, BENT[case])
        served.wait_for_leds(PICTURE)
        assert served.status()["inputs"][0]["refused"] == {}


@pytest.mark.parametrize(
    ("name", "packet", "reason"),
    [
        ("artnet", patched(artdmx(0, PICTURE), 16, bytes(2)), "malformed"),
        ("sacn", patched(sacn(1, PICTURE), 123, bytes(2)), "malformed"),
        ("sacn", patched(sacn(1, PICTURE), 117, b"\1"), "malformed"),
        ("sacn", sacn(0, PICTURE), "malformed"),
        ("ddp", ddp(0, PICTURE, flags=0x80), "not_this_protocol"),
        ("ddp", ddp(0, PICTURE, device=2), "unsupported"),
        ("ddp", ddp(0, PICTURE, flags=0x48), "unsupported"),
    ],
)
def test_what_could_mean_something_else_is_still_dropped(tmp_path, name, packet, reason):
    bench = Bench(tmp_path, name, 101)
    bench.send(packet)
    bench.wait(1)
    assert (bench.frames, bench.refused) == ([], [reason])


@pytest.mark.parametrize(("name", "build"), [("sacn", sacn), ("artnet", artdmx)])
@pytest.mark.parametrize("constant", [0, 1, 255])
def test_a_sender_that_never_counts_has_every_frame_shown(tmp_path, name, build, constant):
    bench, levels = Bench(tmp_path, name, 340, universe=1), [1, 1, 1, 2, 3, 3, 4]
    for level in levels:
        bench.send(*in_universes(bytes([level]) * 1020, build, 1, sequence=constant))
        bench.wait(0.025)
    assert bench.frames == [bytes([level]) * 1020 for level in levels] and bench.refused == []


def test_a_sender_that_never_counts_can_end_its_stream(tmp_path):
    bench = Bench(tmp_path, "sacn", 1)
    bench.send(sacn(1, b"one", 1), sacn(1, b"two", 2), sacn(1, b"two", 2, options=0x40))
    assert bench.released == 1


@pytest.mark.parametrize(
    ("numbers", "dropped"),
    [
        pytest.param([1, 2, 5, 3, 4, 6], [3, 4], id="late"),
        pytest.param([1, 2, 2, 3, 3], [2, 3], id="copies"),
        pytest.param([14, 15, 0, 1, 2, 3, 4], [0, 1], id="restart"),
        pytest.param([n * 240 % 256 for n in range(9)], [240], id="one counter for 240 universes"),
    ],
)
def test_sacn_drops_latecomers_and_copies_but_does_not_freeze(tmp_path, numbers, dropped):
    bench, refused = Bench(tmp_path, "sacn", 1), []
    for number in numbers:
        bench.send(sacn(1, bytes([number]) * 3, number))
        bench.wait(0.025)
        refused += [number for _ in bench.refused[len(refused) :]]
    assert refused == dropped and len(bench.frames) == len(numbers) - len(dropped)


@pytest.mark.parametrize(("name", "sync"), [("sacn", sacn_sync(7)[:47]), ("artnet", ARTSYNC[:12])])
def test_a_sync_needs_no_spare_bytes(tmp_path, name, sync):
    bench = Bench(tmp_path, name, 1, universe=1)
    first, second = (sacn(1, data, sync=7) if name == "sacn" else artdmx(1, data) for data in (b"one", b"two"))
    bench.send(first, sync, second)
    assert bench.frames == [b"one"]
    bench.send(sync)
    assert bench.frames == [b"one", b"two"]


def test_a_poll_needs_no_flags(tmp_path):
    assert len(Bench(tmp_path, "artnet", 1).send(ARTPOLL[:12])) == 1
