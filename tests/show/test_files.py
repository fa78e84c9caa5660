"""FSEQ sequences and animated images."""

import hashlib
import io
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import icepixel
from icepixel.show.players.fseq import BadSequence, Fseq
from icepixel.show.players.player import open_show, play
from icepixel_boards.virtual import board as virtual
from tests.support.cli import run
from tests.support.rigs import plain
from tests.support.senders import patched, ramp
from tests.support.sequences import FRAMES, fseq
from tests.support.sites import plan_of, write_site


def read(data, first=0):
    return list(Fseq(io.BytesIO(data), "show.fseq").read(first))


@pytest.mark.parametrize(
    ("name", "shape", "digest"),
    [
        ("zstd-v2.2", (3612, 600, 50), "339296913beafb51"),
        ("zstd-sparse", (6012, 600, 50), "74a575663a68d2d4"),
        ("zstd-v2.0", (1800, 1200, 25), "a9ef1150f2c8839d"),
    ],
)
def test_files_from_xlights(samples, name, shape, digest):
    with (samples / "fseq" / f"{name}.fseq").open("rb") as file:
        sequence = Fseq(file, name)
        assert (sequence.channels, sequence.frames, sequence.step_ms) == shape
        assert hashlib.sha256(b"".join(sequence.read())).hexdigest().startswith(digest)


@pytest.mark.parametrize("kind", ["v1", "raw", "zstd", "zlib"])
def test_every_kind_reads_from_any_frame(kind):
    assert [read(fseq(kind), first) for first in range(9)] == [FRAMES[first:] for first in range(9)]


def test_more_than_255_blocks():
    frames = [number.to_bytes(2) for number in range(300)]
    assert read(fseq("zlib", frames, per_block=1)) == frames


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "does not start like"),
        (fseq("zstd")[:30], "truncated within its header"),
        (fseq("zstd")[:-1], "truncated: its blocks need"),
        (fseq("v1")[:-1], "claims 9 frames, and holds 8"),
        (patched(fseq("raw"), 7, b"\3"), "version is 3.2"),
        (patched(fseq("raw"), 20, b"\7"), "compression type is 7"),
        (patched(fseq("raw"), 18, b"\0"), "0 ms"),
        (patched(fseq("zstd"), 10, b"\xff" * 4), "claims 4,294,967,295 channels"),
        (patched(fseq("zstd"), 14, b"\xff" * 4), "frames of 6 channels in"),
        (patched(fseq("zstd"), 10, b"\0\0\0\1"), "frames of 16,777,216 channels in"),
        (patched(fseq("zstd"), 14, b"\x0a"), "ends early, at frame 9"),
        (patched(fseq("zstd"), 80, b"junk"), "corrupt at frame 0"),
        (patched(fseq("zlib"), 80, b"junk"), "corrupt at frame 0"),
        (patched(fseq("zlib"), 48, b"\1"), "out of order"),
        (fseq("raw", ranges=[(0, 5)]), "sparse ranges do not add up"),
    ],
)
def test_damage_is_named(data, cause):
    with pytest.raises(icepixel.Error, match=f"show.fseq: .*{cause}"):
        read(data)


@settings(max_examples=500)
@given(
    st.sampled_from(["v1", "raw", "zstd", "zlib"]),
    st.dictionaries(st.integers(0, 199), st.integers(0, 255), max_size=3),
)
def test_the_reader_raises_nothing_but_its_own_error(kind, changes):
    data = bytearray(fseq(kind, ranges=[(2, 4), (9, 2)]))
    for place, value in changes.items():
        data[place % len(data)] = value
    try:
        assert len({len(frame) for frame in read(bytes(data))}) == 1
    except BadSequence as error:
        assert "show.fseq" in str(error)


class FakeTime:
    """Stands in for both the clock and the stop event."""

    def __init__(self, stop_at=float("inf")):
        self.now, self._stop_at = 0.0, stop_at

    def wait(self, seconds):
        self.now += seconds
        return self.now >= self._stop_at


def played(path, plan, offset=0, stop_at=float("inf"), cost=lambda: 0, **keys):
    time, shown = FakeTime(stop_at), []

    def emit(canvas, position_s):
        shown.append((round(1000 * time.now), canvas.tobytes()))
        time.now += cost()

    show = open_show(path, plan, offset)
    play(show, emit, time, clock=lambda: time.now, **keys)
    show.close()
    return shown


def test_frames_come_on_time_with_seeking_looping_and_no_drift(tmp_path):
    (path := tmp_path / "a.fseq").write_bytes(fseq("zstd"))
    shown = played(path, plan_of(tmp_path, [plain(0, 2)]), stop_at=0.49, cost=lambda: 0.01, loop=True, start_s=0.15)
    assert shown == [(25 * tick, FRAMES[(6 + tick) % 9]) for tick in range(20)]


def test_late_frames_are_skipped_but_never_the_last(tmp_path):
    (path := tmp_path / "a.fseq").write_bytes(fseq("raw"))
    shown = played(path, plan_of(tmp_path, [plain(0, 2)]), cost=lambda: 0.08)
    assert [frame for _, frame in shown] == [FRAMES[number] for number in (0, 3, 6, 8)]


def test_sparse_ranges_and_an_offset_put_channels_in_their_place(tmp_path):
    (path := tmp_path / "a.fseq").write_bytes(fseq("zstd", [b"abcdef"], ranges=[(99, 3), (104, 3)]))
    plan = plan_of(tmp_path, [plain(0, 2)])
    assert played(path, plan, offset=100) == [(0, b"bc\0\0de")]
    with pytest.raises(icepixel.Error, match="channels start at 99"):
        played(path, plan)
    with pytest.raises(icepixel.Error, match=r"lasts 0\.025 s"):
        played(path, plan, offset=100, start_s=1)


@pytest.mark.slow
def test_memory_stays_flat_over_a_ten_minute_sequence(tmp_path):
    frames = [ramp(46_080, number) for number in range(8)] * 3000  # 24,000 frames of 25 ms: 1.1 GB
    (path := tmp_path / "long.fseq").write_bytes(fseq("zstd", frames, per_block=400))
    show = open_show(path, plan_of(tmp_path, [plain(port, 1024) for port in range(15)]))
    tracemalloc.start()
    count = sum(canvas[0] == round(begin_s / 0.025) % 8 for begin_s, _, canvas in show.frames(0))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    show.close()
    assert count == 24_000 and peak < 2_000_000


@pytest.mark.parametrize("suffix", ["gif", "png", "webp"])
def test_an_animation_lands_on_the_pixels_places(tmp_path, suffix):
    quarters = np.array([[[255, 0, 0], [0, 255, 0]], [[0, 0, 255], [255, 255, 255]]], np.uint8)
    first, second = (Image.fromarray(picture.repeat(8, 0).repeat(8, 1)) for picture in (quarters, quarters[::-1]))
    first.save(
        path := tmp_path / f"a.{suffix}", save_all=True, append_images=[second], duration=[70, 30], lossless=True
    )
    plan = plan_of(tmp_path, [plain(0, 2, at=[0, 1]), plain(1, 2, "sk6812-rgbw", at=[0, 0])])
    assert [(time, frame.hex()) for time, frame in played(path, plan)] == [
        (0, "0000ffffffff" + "ff00000000ff0000"),
        (70, "ff000000ff00" + "0000ff00ffffff00"),
    ]


@pytest.mark.slow
def test_play_shows_every_frame_on_the_gateware_and_explains_bad_files(tmp_path, capsys, monkeypatch):
    recordings, create = [], virtual.create

    def recorded(*arguments):
        board = create(*arguments)
        recordings.append(board.rig.strips[0].record())
        return board

    monkeypatch.setattr(virtual, "create", recorded)
    site = write_site(tmp_path, [plain(0, 2)], "sim")
    (tmp_path / "a.fseq").write_bytes(fseq("zlib"))
    result = run(capsys, "play", site, tmp_path / "a.fseq", "--start", "0:00.05")
    assert result.code == 0 and "7 frames shown, 0 skipped" in result.out
    assert [latch.pixels.tobytes() for latch in recordings[0]] == FRAMES[2:]

    Image.effect_noise((64, 64), 50).save(tmp_path / "whole.gif")
    (tmp_path / "cut.gif").write_bytes((tmp_path / "whole.gif").read_bytes()[:1500])
    for name, cause in (("site.toml", "neither an FSEQ"), ("cut.gif", "damaged"), ("none.gif", "Cannot read")):
        result = run(capsys, "play", site, tmp_path / name)
        assert result.code == 1 and cause in result.err
    assert len(recordings) == 1
