"""Edits by hand under a running server, and a server without a file."""

import re
import socket
import subprocess
import sys

import pytest

from icepixel.plan.loader import load_plan
from tests.support.cli import run
from tests.support.rigs import attach, plain, write_toml
from tests.support.senders import artdmx, ddp
from tests.support.serving import ANY_PORT, serving
from tests.support.sites import wait_until

pytestmark = pytest.mark.slow


@pytest.fixture
def served(tmp_path):
    with serving(tmp_path, [plain(0, 2)], rig={"strip": [plain(0, 2), plain(1, 1)]}) as served:
        served.path = tmp_path / "site.toml"
        served.text = served.path.read_text(encoding="utf-8")
        served.send("ddp", ddp(0, b"abcdef"))
        served.wait_for_leds(b"abcdef\0\0\0")
        yield served


def edit(served, text):
    version = served.status()["layout_version"]
    served.path.write_text(text, encoding="utf-8")
    return wait_until(lambda: (now := served.status())["file_problem"] or now["layout_version"] != version)


def test_strips_colour_and_inputs_are_taken_up(served):
    more = '[[strip]]\nname = "new"\nport = 1\nchip = "ws2812b"\nleds = 1\n[colour]\nbrightness = 0.5\n'
    assert edit(served, served.text.replace("[input.ddp]", "[input.artnet]") + more) is True
    assert [each["name"] for each in served.status()["inputs"]] == ["artnet"]
    served.send("artnet", artdmx(0, bytes(range(2, 22, 2))))
    served.wait_for_leds(range(1, 10))


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [
        ("[[strip]\n", "not valid TOML"),
        ('[[strip]]\nname = "x"\nport = 0\nchip = "ws2812b"\nleds = 1\n', "overlaps strip 's0'"),
        ('[input.sacn]\nlisten = "127.0.0.1:TAKEN"\n', "Stop the program that has that port"),
    ],
)
def test_a_file_with_a_mistake_is_reported_and_the_show_goes_on(served, mistake, complaint, caplog):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        assert complaint in edit(served, served.text + mistake.replace("TAKEN", str(taken.getsockname()[1])))
    wait_until(lambda: complaint in caplog.text)
    served.send("ddp", ddp(0, b"ghijkl"))
    served.wait_for_leds(b"ghijkl\0\0\0")
    served.path.write_text(served.text, encoding="utf-8")
    wait_until(lambda: served.status()["file_problem"] is None)


def test_a_file_that_is_briefly_missing_changes_nothing(served):
    served.path.unlink()
    wait_until(lambda: "Cannot read" in (served.status()["file_problem"] or ""))
    version = served.status()["layout_version"]
    served.path.write_text(served.text, encoding="utf-8")
    wait_until(lambda: served.status()["file_problem"] is None)
    assert served.status()["layout_version"] == version


def test_serve_follows_a_page_that_moves(tmp_path):
    tables = {"board": [{"name": "a", "url": "model://"}], "input": {"ddp": ANY_PORT}}
    path = write_toml(tmp_path / "site.toml", **tables, web=ANY_PORT)
    with subprocess.Popen([sys.executable, "-m", "icepixel", "serve", path], stdout=subprocess.PIPE) as serve:
        try:
            pages = (re.search(rb"http://([\d.]+)", line)[1] for line in serve.stdout if b"http://" in line)
            assert next(pages) == b"127.0.0.1"
            write_toml(path, **tables, web={"listen": "127.0.0.2:0"})
            assert next(pages) == b"127.0.0.2"
        finally:
            serve.terminate()


@pytest.mark.parametrize(("serials", "urls"), [([], [None]), (["x", "y"], [f"ftdi://ftdi:2232h:{s}/1" for s in "xy"])])
def test_serve_starts_a_file_for_the_attached_boards(tmp_path, usb, capsys, monkeypatch, serials, urls):
    for serial in serials:
        attach(usb, serial)
    monkeypatch.setattr("icepixel.cli.serve._load", lambda *arguments, **keys: sys.exit(0))
    assert "is new" in run(capsys, "serve", tmp_path / "site.toml").out
    assert [board.url for board in load_plan(tmp_path / "site.toml").boards] == urls
