"""Videos and images, down to the virtual LEDs."""

import os
import struct
import subprocess
import sys
from fractions import Fraction

import av
import numpy as np
import pytest
from PIL import Image

from icepixel.show.players.player import open_show
from tests.support.cli import run
from tests.support.rigs import plain
from tests.support.sequences import decode
from tests.support.serving import serving
from tests.support.sites import plan_of, wait_until

MATRIX = [plain(0, 32, matrix={"width": 8, "height": 4})]


def write_video(path, pictures, times_ms, *, turned=False):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("mpeg4", rate=25, bit_rate=4_000_000)
        stream.height, stream.width = pictures[0].shape
        stream.time_base = stream.codec_context.time_base = Fraction(1, 1000)
        for number, at in enumerate(times_ms):
            frame = av.VideoFrame.from_ndarray(pictures[number % len(pictures)], "gray")
            frame.pts, frame.time_base = at, Fraction(1, 1000)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    if turned:  # as a phone that was held upright: ISO 14496-12's matrix in the track's header turns it clockwise
        data = bytearray(path.read_bytes())
        struct.pack_into(">9i", data, data.index(b"tkhd") + 44, 0, 1 << 16, 0, -1 << 16, 0, 0, 0, 0, 1 << 30)
        path.write_bytes(data)
    return path


def convert(capsys, folder, source, *options, strips=MATRIX):
    result = run(capsys, "convert", plan_of(folder, strips).path, source, folder / "sequences" / "out.fseq", *options)
    assert not result.code, result.err
    frames = decode((folder / "sequences" / "out.fseq").read_bytes())[2]
    return np.frombuffer(b"".join(frames), np.uint8).reshape(len(frames), -1, 3)[:, :, 1]


@pytest.mark.slow
def test_a_moving_bar_of_a_turned_video_with_a_varying_rate(tmp_path, capsys):
    upright = np.zeros((8, 64, 128), np.uint8)
    for column in range(8):
        upright[column, :32, 16 * column : 16 * column + 16] = 255  # in the upper half
    times_ms = [0, 100, 150, 500, 525, 550, 1000, 1200]
    stored = [np.rot90(picture).copy() for picture in upright]
    lit = convert(capsys, tmp_path, write_video(tmp_path / "a.mp4", stored, times_ms, turned=True)) > 128
    assert len(lit) > 1200 // 25
    for step, frame in enumerate(lit):
        column = sum(at <= 25 * step for at in times_ms) - 1
        assert np.flatnonzero(frame).tolist() == [column, 8 + column], step
    with serving(tmp_path, MATRIX) as served:
        latches = served.site.boards["a"].rig.strips[0].record()
        served.request("/api/play", {"show": "out.fseq"})
        wait_until(lambda: any(np.flatnonzero(latch.pixels[:, 0] > 128).tolist() == [5, 13] for latch in latches))


@pytest.mark.parametrize(("option", "levels"), [((), [0, 80, 160, 240]), (("--fit",), None), (("--fill",), [80, 160])])
def test_a_square_picture_is_stretched_fitted_or_filled(tmp_path, capsys, option, levels):
    Image.fromarray(np.repeat(np.uint8([0, 80, 160, 240]), 16)[:, None].repeat(64, axis=1)).save(tmp_path / "a.png")
    (frame, *_) = convert(capsys, tmp_path, tmp_path / "a.png", *option).reshape(-1, 4, 8)
    if option == ("--fit",):
        assert frame[3].tolist() == [0, 0, 240, 240, 240, 240, 0, 0]
    else:
        assert frame[:, 0].tolist() == np.repeat(levels, 4 // len(levels)).tolist()


@pytest.mark.parametrize("keys", [{}, {"size": [70, 30]}, {"size": [7.3, 3.3]}])
def test_each_led_takes_the_mean_of_its_area(tmp_path, capsys, keys):
    Image.fromarray(np.tile(np.uint8([255, 0, 0, 0, 0]), (400, 160))).save(tmp_path / "stripes.png")
    frames = convert(capsys, tmp_path, tmp_path / "stripes.png", strips=[MATRIX[0] | keys])
    assert np.abs(frames.astype(int) - 51).max() <= 12  # an LED at the edge has less around it


def test_rows_that_lie_closer_than_columns_keep_their_own_areas(tmp_path, capsys):
    Image.fromarray(np.uint8([0, 255, 0, 0]).repeat(10)[:, None].repeat(710, axis=1)).save(tmp_path / "row.png")
    frames = convert(capsys, tmp_path, tmp_path / "row.png", strips=[MATRIX[0] | {"size": [70, 3]}])
    assert frames[0].tolist() == [0] * 8 + [255] * 8 + [0] * 16


def test_what_is_transparent_in_a_video_is_dark(tmp_path, capsys):
    picture = np.full((4, 8, 4), 255, np.uint8)
    picture[2:, :, 3] = 0
    with av.open(str(tmp_path / "a.mov"), "w") as container:
        stream = container.add_stream("qtrle", rate=25, width=8, height=4, pix_fmt="argb")
        container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "rgba")))
        container.mux(stream.encode())
    assert convert(capsys, tmp_path, tmp_path / "a.mov")[0].tolist() == [255] * 16 + [0] * 16


@pytest.mark.slow
def test_memory_does_not_grow_with_the_length(tmp_path):
    pictures, peaks = np.random.default_rng(0).integers(0, 256, (2, 96, 160), np.uint8), []
    plan = plan_of(tmp_path, [plain(0, 15_360, matrix={"width": 160, "height": 96})])
    for frames in (50, 1500):  # the longer one is 69 MB of canvases
        video = write_video(tmp_path / "a.mp4", pictures, range(0, 25 * frames, 25))
        command = [sys.executable, "-m", "icepixel", "convert", plan.path, video, tmp_path / "a.fseq"]
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
        assert status == 0
        peaks.append(usage.ru_maxrss)
    assert peaks[1] - peaks[0] < 15_000  # kB


def test_refusals_leave_the_old_file(tmp_path, capsys, monkeypatch):
    (junk := tmp_path / "junk.mp4").write_bytes(b"no video" * 100)
    (out := tmp_path / "a.fseq").write_bytes(b"old")
    site = plan_of(tmp_path, MATRIX).path
    assert "Cannot read" in run(capsys, "convert", site, junk, out).err
    assert "must end in .fseq" in run(capsys, "convert", site, junk, junk).err
    monkeypatch.setitem(sys.modules, "av", None)
    assert "pip install av" in run(capsys, "convert", site, junk, out).err
    assert out.read_bytes() == b"old" and not list(tmp_path.glob(".*"))


def frames_of(path, leds=2):
    show = open_show(path, plan_of(path.parent, [plain(0, leds)]))
    frames = [canvas[::3].tolist() for _, _, canvas in show.frames(0)]
    show.close()
    return frames


def test_sixteen_bits_of_grey(tmp_path):
    Image.fromarray(np.uint16([[0x1010, 0x8080]])).save(tmp_path / "a.png")
    assert frames_of(tmp_path / "a.png") == [[0x10, 0x80]]


def test_a_photos_rotation(tmp_path):
    (exif := Image.Exif())[0x0112] = 6  # its first row is at the right
    Image.fromarray(np.uint8([[200] * 16] * 16 + [[0] * 16] * 16)).save(tmp_path / "a.jpg", exif=exif)
    assert frames_of(tmp_path / "a.jpg") == [[0, 200]]


def test_an_apngs_default_image_is_no_frame(tmp_path):
    still, *frames = (Image.new("RGB", (2, 1), (level,) * 3) for level in (99, 1, 2))
    still.save(tmp_path / "a.png", save_all=True, append_images=frames, default_image=True, duration=50)
    assert frames_of(tmp_path / "a.png") == [[1, 1], [2, 2]]
