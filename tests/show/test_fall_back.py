"""`serve --fall-back`, and what a server tells systemd."""

import os
import socket
import subprocess
import sys
import threading

import pytest

import icepixel
from icepixel.cli import serve
from icepixel.show import site_file
from tests.support.rigs import plain
from tests.support.running import running
from tests.support.senders import ddp
from tests.support.serving import ANY_PORT
from tests.support.sites import wait_until, write_site

pytestmark = pytest.mark.slow

TOKEN = "a-secret-of-the-page"


@pytest.fixture
def path(tmp_path):
    """It has worked once."""
    (tmp_path / "map.json").write_text('{"map": [1, 0]}', encoding="utf-8")
    web = ANY_PORT | {"token": TOKEN}
    path = write_site(tmp_path, [plain(0, 2, ledmap="map.json")], input={"ddp": ANY_PORT}, web=web)
    with running(path, fall_back=True):
        return path


def lights(served):
    served.send("ddp", ddp(0, b"abcdef"))
    served.wait_for_leds(b"defabc")


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("ws2812b", "ws2821b", "unknown chip"),
        ("[web]", "[web", "not valid TOML"),
        (f'{TOKEN}"', TOKEN, "not valid TOML"),
        ('[web]\nlisten = "127.0.0.1', '[web]\nlisten = "192.0.2.1', "no such address"),
        ("[input.ddp]", '[input]\nwhen_idle = "play"\nfile = "gone.fseq"\n[input.ddp]', "gone.fseq"),
        (None, None, "Cannot read"),
    ],
)
def test_after_a_mistake_the_last_file_that_worked_runs(path, caplog, old, new, complaint):
    good = path.read_text(encoding="utf-8")
    path.unlink() if old is None else path.write_text(good.replace(old, new), encoding="utf-8")
    with running(path, fall_back=True) as served:
        assert complaint in served.status()["file_problem"]
        lights(served)
        assert served.request("/api/undo", {}, Authorization=f"Bearer {TOKEN}")[1]["file_problem"] is None
    assert path.read_text(encoding="utf-8") == good and TOKEN not in caplog.text


def test_without_the_flag_a_mistake_ends_it(path):
    path.write_text("a slip", encoding="utf-8")
    with pytest.raises(icepixel.Error, match="not valid TOML"), running(path):
        pass


def test_the_copy_follows_edits_that_work(path):
    with running(path, fall_back=True) as served:
        served.request("/api/name", {"strip": "s0", "name": "roof"}, Authorization=f"Bearer {TOKEN}")
    path.write_text("a slip", encoding="utf-8")
    with running(path, fall_back=True) as served:
        assert served.status()["strips"][0]["name"] == "roof"


def test_if_no_version_runs_the_page_is_up_until_one_does(path, monkeypatch):
    monkeypatch.setattr(site_file, "_RETRY_S", 0.1)
    shape = path.with_name("map.json").rename(path.with_name("away.json"))
    with running(path, fall_back=True) as served:
        status = served.status()
        assert status["is_stand_in"] and "map.json" in status["file_problem"]
        assert served.request("/api/blackout", {"on": True})[0] == 401
        shape.rename(path.with_name("map.json"))
        wait_until(lambda: [strip["health"] for strip in served.status()["strips"]] == ["unmonitored"])
        assert served.status()["file_problem"] is None
        lights(served)


@pytest.mark.skipif(sys.platform != "linux", reason="systemd is Linux's")
def test_the_watchdog_hears_nothing_once_a_thread_is_stuck(path, tmp_path, monkeypatch):
    monkeypatch.setattr(serve, "_BEAT_S", 0)
    monkeypatch.setattr(serve, "_STUCK_S", 1)
    monkeypatch.setenv("NOTIFY_SOCKET", f"@icepixel-test-{os.getpid()}")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0icepixel-test-{os.getpid()}")
        systemd.settimeout(30)
        with running(path) as served:
            assert [systemd.recv(100), systemd.recv(100)] == [b"READY=1", b"WATCHDOG=1"]
            with served.service.mixer.lock, pytest.raises(TimeoutError):
                systemd.settimeout(1)
                for _ in range(100):
                    systemd.recv(100)
            systemd.settimeout(30)
            assert systemd.recv(100) == b"WATCHDOG=1"


@pytest.mark.skipif(sys.platform != "linux", reason="systemd is Linux's")
def test_lines_for_the_journal_have_their_levels(path):
    path.write_text(path.read_text(encoding="utf-8").replace("ws2812b", "ws2821b"), encoding="utf-8")
    reading, writing = os.pipe()
    journal = {"JOURNAL_STREAM": f"{os.fstat(writing).st_dev}:{os.fstat(writing).st_ino}"}
    command = [sys.executable, "-m", "icepixel", "serve", "--fall-back", path]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=writing, env=os.environ | journal) as process:
        os.close(writing)
        (guard := threading.Timer(60, process.kill)).start()
        with open(reading, encoding="utf-8") as lines:
            levels = [lines.readline()[:3] for _ in range(3)]
        guard.cancel()
        process.terminate()
    assert levels == ["<3>", "<3>", "<4>"]


def test_a_shape_that_is_gone_for_good_can_be_left_out_on_the_page(path):
    path.with_name("map.json").unlink()
    token = {"Authorization": f"Bearer {TOKEN}"}
    with running(path, fall_back=True) as served:
        status = served.status()
        assert "strip 's0' ledmap" in status["file_problem"] and not status["last_change"]["changes"]
        assert "map.json is missing" in served.request("/api/download", {}, **token)[1]["error"]
        assert served.request("/api/drop-missing", {}, **token)[1]["file_problem"] is None
        wait_until(lambda: [strip["health"] for strip in served.status()["strips"]] == ["unmonitored"])
        served.send("ddp", ddp(0, b"abcdef"))
        served.wait_for_leds(b"abcdef")


def test_an_edit_made_while_nothing_ran_can_be_undone(path):
    before = path.read_text(encoding="utf-8")
    path.write_text(before.replace("s0", "roof"), encoding="utf-8")
    with running(path, fall_back=True) as served:
        served.request("/api/undo", {}, Authorization=f"Bearer {TOKEN}")
    assert path.read_text(encoding="utf-8") == before
