"""Recording, in a time that the test moves. The files are read by the tests' own decoder."""

import os
import shutil
from random import Random
from types import SimpleNamespace

import numpy as np
import pytest

from icepixel.show.players.player import length_of
from icepixel.show.standalone import recorder as recorder_module
from icepixel.show.standalone.recorder import Recorder
from tests.support.rigs import plain
from tests.support.senders import artdmx, ddp
from tests.support.sequences import decode
from tests.support.serving import ANY_PORT, serving
from tests.support.sites import plan_of, wait_until


@pytest.fixture
def recorder(tmp_path):
    (tmp_path / "sequences").mkdir()
    (tmp_path / "sequences" / "a.fseq").write_bytes(b"old")
    (recorder := Recorder()).start(plan_of(tmp_path, [plain(0, 1)]), "a", 25)
    return recorder


def send(recorder, times):
    for number, now in enumerate(times):
        recorder.offer(np.frombuffer(number.to_bytes(3), np.uint8), now)
        if number % 30 == 0:
            recorder.step(now)


def numbers_in(path):
    return [int.from_bytes(frame) for frame in decode(path.read_bytes())[2]]


@pytest.mark.slow
def test_an_hour_at_30_frames_a_second_with_jitter_keeps_its_length(tmp_path, recorder, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda file: None)
    random = Random(1)
    send(recorder, (500 + n / 30 + random.uniform(0, 0.01) for n in range(108_000)))
    recorder.step(500 + 3600 + 20)  # its user is slow to end it
    recorder.stop()
    numbers = np.array(numbers_in(path := tmp_path / "sequences" / "a.fseq"))
    assert abs(length_of(path) - 3600) <= 1 / 30 and len(numbers) * 0.025 == pytest.approx(length_of(path))
    assert np.abs(numbers - np.arange(len(numbers)) * 0.025 * 30).max() < 1.1
    assert sorted(os.listdir(path.parent)) == ["a (before).fseq", "a.fseq"]


def test_of_a_faster_stream_each_step_has_the_newest_frame(tmp_path, recorder):
    send(recorder, (n / 160 + 0.001 * bool(n) for n in range(14)))
    recorder.stop()
    assert numbers_in(tmp_path / "sequences" / "a.fseq") == [1, 5, 9, 13]


def test_a_kill_leaves_the_old_file_and_all_but_the_last_second(tmp_path, recorder):
    send(recorder, (n / 40 for n in range(421)))
    assert (tmp_path / "sequences" / "a.fseq").read_bytes() == b"old"
    assert numbers_in(tmp_path / "sequences" / "a (unfinished).fseq") == list(range(400))
    Recorder().start(plan_of(tmp_path, [plain(0, 1)]), "a", 25)
    assert length_of(tmp_path / "sequences" / "a (unfinished).fseq") == 10


@pytest.mark.parametrize("is_sudden", [False, True])
def test_so_does_a_full_disk(tmp_path, recorder, monkeypatch, is_sudden):
    def refuse(file):
        raise OSError(28, "No space left on device")

    send(recorder, (n / 40 for n in range(91)))
    if is_sudden:
        monkeypatch.setattr(os, "fsync", refuse)
    else:
        monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=0))
    recorder.step(10)
    assert not recorder.recording.is_running and "'a (unfinished).fseq'" in recorder.recording.problem
    assert numbers_in(tmp_path / "sequences" / "a (unfinished).fseq")[:80] == list(range(80))
    assert (tmp_path / "sequences" / "a.fseq").read_bytes() == b"old"


def test_a_slow_disk_costs_the_recording_frames_but_no_time(tmp_path, recorder, monkeypatch):
    monkeypatch.setattr(recorder_module, "_MAX_WAITING_BYTES", 30)
    send(recorder, (n / 40 for n in range(62)))
    recorder.stop()
    numbers = numbers_in(tmp_path / "sequences" / "a.fseq")
    assert (len(numbers), numbers[-1]) == (62, 61) and "too slow" in recorder.recording.problem


def test_it_ends_by_itself_once_the_laptop_has_gone_home(tmp_path, recorder):
    send(recorder, (0, 0.025))
    recorder.step(601)
    assert not recorder.recording.is_running and numbers_in(tmp_path / "sequences" / "a.fseq") == [0, 1]


def test_without_a_frame_nothing_is_replaced(tmp_path, recorder):
    recorder.stop()
    assert "nothing was recorded" in recorder.recording.problem and not list(tmp_path.glob("sequences/*unfinished*"))
    assert (tmp_path / "sequences" / "a.fseq").read_bytes() == b"old"


def test_the_winning_input_is_recorded_at_its_place_in_the_show_and_plays_back(tmp_path):
    inputs = {"ddp": ANY_PORT | {"priority": 1}, "artnet": ANY_PORT}
    with serving(tmp_path, [plain(0, 1)], start_channel=901, input=inputs) as served:
        assert served.request("/api/record", {"name": "../a"})[0] == 400
        served.request("/api/brightness", {"brightness": 0.5})
        served.request("/api/record", {"name": "a", "step_ms": 50})
        assert "is being recorded" in served.request("/api/record", {"name": "b"})[1]["error"]
        served.send("ddp", ddp(0, b"bdf"))
        served.wait_for_leds([49, 50, 51])
        served.send("artnet", artdmx(0, b"art"))
        wait_until(lambda: served.status()["frames"]["outranked"])
        served.request("/api/record", {"name": None})
    assert decode((tmp_path / "sequences" / "a.fseq").read_bytes()) == (50, [(900, 3)], [b"bdf"])
    with serving(tmp_path, [plain(0, 1)], start_channel=901) as served:
        served.request("/api/play", {"show": "a.fseq"})
        served.wait_for_leds(b"bdf")


def test_the_servers_end_leaves_the_old_file_and_the_owners_keeps_a_copy(tmp_path, recorder):
    send(recorder, [0, 0.025])
    recorder.close()
    assert numbers_in(tmp_path / "sequences" / "a (unfinished).fseq") == [0, 1]
    recorder.start(plan_of(tmp_path, [plain(0, 1)]), "a", 25)
    recorder.offer(np.zeros(6, np.uint8), 0)
    recorder.stop()
    assert (tmp_path / "sequences" / "a (before).fseq").read_bytes() == b"old"
    assert numbers_in(tmp_path / "sequences" / "a.fseq") == [0] and "LEDs were added" in recorder.recording.problem
