"""The commands that work on one board."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from icepixel_boards.virtual import board as virtual
from tests.support.cli import run
from tests.support.rigs import gen2, plain, virtual_board, write_toml

pytestmark = pytest.mark.slow


@pytest.fixture
def use_rig(monkeypatch):
    """Makes every virtual URL open one prepared board."""

    def use(strips, **keys):
        board = virtual_board("sim", strips, **keys)
        monkeypatch.setattr(virtual, "create", lambda *arguments: board)
        return board

    return use


def test_the_version_is_the_projects(capsys):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert run(capsys, "--version") == (0, f"icepixel {project['version']}\n", "")


def test_demo_scans_animates_and_saves_what_was_shown(tmp_path, capsys):
    result = run(capsys, "demo", "--out", tmp_path / "new" / "demo.gif")
    assert result.code == 0
    assert "Fixed ID" in result.out and "●" in result.out and "no timing violation" in result.out
    with Image.open(tmp_path / "new" / "demo.gif") as gif:
        assert gif.n_frames == 40
        assert gif.convert("RGB").getpixel((134, 16)) != (17, 17, 17)


def test_without_a_compiler_sim_explains_and_the_demo_uses_the_model(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("ICEPIXEL_CACHE", str(tmp_path))
    monkeypatch.setenv("CXX", "no-such-compiler")
    result = run(capsys, "scan", "--board", "sim://")
    assert result.code == 1 and "needs a C++ compiler" in result.err and "Traceback" not in result.err
    result = run(capsys, "demo", "--out", tmp_path / "demo.gif")
    assert result.code == 0 and "runs on model://" in result.out


def test_scan_prints_a_table_or_json(tmp_path, capsys):
    rig = write_toml(tmp_path / "rig.toml", stuck_high=[4], strip=[gen2(2, 3, fixed_id="011", current_ma=5)])
    table = run(capsys, "scan", "--board", f"sim://{rig}").out.splitlines()
    assert table[1].split() == ["2", "1", "3", "5", "mA", "011"] and table[2].startswith("Port 4: the line stays high")
    assert json.loads(run(capsys, "scan", "--board", f"sim://{rig}", "--json").out) == {
        "strips": [{"port": 2, "id": 1, "leds": 3, "fixed_id": "011", "current_ma": 5}],
        "faults": [{"port": 4, "kind": "stuck_high", "ids": [], "message": table[2]}],
    }


def test_boards_lists_what_is_attached(usb, capsys):
    assert "No board is attached" in run(capsys, "boards").out
    usb.append(virtual_board("model").usb)
    assert "ftdi://ftdi:2232h:virtual/1" in run(capsys, "boards").out


def test_wiring_patterns(use_rig, capsys):
    board = use_rig([plain(2, 5)])
    latches = board.rig.strips[0].record()
    assert run(capsys, "test", "--board", "sim://", "--leds", 5, "--seconds", 0).code == 0
    red, green, blue, count, _, dark = (np.sign(latch.pixels).tolist() for latch in latches)
    assert (red, green, blue, dark) == ([[1, 0, 0]] * 5, [[0, 1, 0]] * 5, [[0, 0, 1]] * 5, [[0, 0, 0]] * 5)
    assert count == [[1, 0, 0], [0, 1, 0], [0, 1, 0], [0, 0, 0], [0, 0, 0]]


def test_off_darkens_strips_that_it_knows_nothing_about(use_rig, capsys):
    board = use_rig([plain(0, 2000), plain(1, 2000, "sk6812-rgbw"), gen2(2), gen2(2)])
    for number, seen in enumerate(board.rig.strips):
        seen._latched[:] = b"\x01" * len(seen._latched)
        seen._id = number
    assert run(capsys, "off", "--board", "sim://").code == 0
    assert not any(seen.shown.any() for seen in board.rig.strips) and board.rig.violations == []


def test_doctor_reports_a_healthy_board(capsys):
    result = run(capsys, "doctor", "--board", "sim://")
    assert result.code == 0 and "FAIL" not in result.out
    assert "link at 30 MHz: 0 of 16" in result.out and "gateware version 3" in result.out


def test_doctor_reports_faults(use_rig, capsys):
    use_rig([], max_sck_mhz=15, pins={"shorted": [[0, 1]], "unadapted": [5]})
    result = run(capsys, "doctor", "--board", "sim://")
    assert result.code == 1
    for finding in ("FAIL link at 30 MHz: 16 of 16", "ok   link at 15 MHz", "Ports 0 and 1 are shorted", "on ports 5"):
        assert finding in result.out


@pytest.mark.parametrize("command", ["program", "doctor", "scan", "test", "off"])
def test_a_missing_board_is_an_error_without_a_traceback(capsys, command):
    result = run(capsys, command)
    assert result.code == 1 and "sim://" in result.out + result.err and "Traceback" not in result.err
