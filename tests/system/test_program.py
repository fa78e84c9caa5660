"""Building and flashing."""

import json
from importlib import metadata

import pytest

import icepixel
from icepixel.link import flash
from icepixel_boards.icebreaker import shipped
from icepixel_boards.icebreaker.build import build, check_budget
from icepixel_boards.virtual import board as virtual
from tests.support.cli import run
from tests.support.rigs import assert_shows, connection, open_rig, paint, plain

FLASH_CS, CRESET = 0x10, 0x80


@pytest.fixture(scope="module")
def bitstream():
    return build().data


def test_the_shipped_bitstream_is_the_one_that_the_sources_build(bitstream):
    assert shipped.load() == bitstream, "run `make ship`, and commit what it changes"


@pytest.mark.parametrize("change", ["tool", "bitstream", "label"])
def test_the_shipped_bitstream_is_not_used_with_another_tool_or_when_damaged(change, tmp_path, monkeypatch):
    if change == "tool":
        monkeypatch.setattr(metadata, "version", lambda name, real=metadata.version: real(name) + "1" * ("pnr" in name))
    else:
        name = f"_{change.upper()}"
        (tmp_path / "cut").write_bytes(getattr(shipped, name).read_bytes()[:-9])
        monkeypatch.setattr(shipped, name, tmp_path / "cut")
    assert shipped.load() is None


def test_build_writes_a_bitstream_within_its_budget(tmp_path, capsys):
    assert run(capsys, "build", "--out", tmp_path).code == 0
    report = json.loads((tmp_path / "report.json").read_text(encoding="utf-8"))
    assert set(report) == {"logic_cells", "ebr", "spram", "clocks"}
    assert 0 < report["logic_cells"] <= 0.85 * 5280
    assert set(report["clocks"]) == {"sys", "sck"}
    for clock in report["clocks"].values():
        assert clock["required_mhz"] == 30 and clock["achieved_mhz"] >= 33
    assert bytes.fromhex("7EAA997E") in (tmp_path / "icepixel.bin").read_bytes()[:64]


@pytest.mark.parametrize(("cells", "mhz", "complaint"), [(101, 40, "101 logic_cells"), (100, 32.9, "needs 33.0")])
def test_a_design_beyond_its_budget_is_refused(cells, mhz, complaint):
    report = {"logic_cells": cells, "ebr": 1, "spram": 1, "clocks": {"sck": {"required_mhz": 30, "achieved_mhz": mhz}}}
    with pytest.raises(icepixel.Error, match=complaint):
        check_budget(report, {"logic_cells": 100, "ebr": 1, "spram": 1, "timing_margin": 0.1})


def test_program_leaves_the_flash_equal_to_the_bitstream(bitstream, capsys, monkeypatch):
    boards, create = [], virtual.create
    monkeypatch.setattr(virtual, "create", lambda *arguments: boards.append(create(*arguments)) or boards[-1])
    result = run(capsys, "program", "--board", "sim://")
    assert result.code == 0 and "gateware version 3 is running" in result.out
    assert "Verifying" in result.err
    assert boards[0].flash.read(0, len(bitstream) + 100) == bitstream + b"\xff" * 100
    assert boards[0].rig.violations == []


def test_a_blank_board_works_once_programmed_and_can_be_programmed_again(bitstream):
    link = connection("model", [plain(0)], programmed=False)
    with pytest.raises(icepixel.Error, match="CDONE is low"):
        flash.program(link, bytes(70_000))
    flash.program(link, bitstream)
    assert link.virtual.flash.read(0, len(bitstream)) == bitstream
    with icepixel.Board(link) as board:
        paint([strip := board.strip(0, "ws2812b", 12)])
        board.show()
    assert_shows(board, [strip])


@pytest.mark.parametrize("pin_command_ns", [0, 50, 200, 500])
def test_flashing_works_at_any_speed_of_pin_commands(bitstream, pin_command_ns):
    link = connection("model", programmed=False)
    link.virtual.ftdi.pin_command_ns = pin_command_ns
    assert flash.program(link, bitstream).version
    assert link.virtual.flash.read(0, len(bitstream)) == bitstream
    assert link.virtual.rig.violations == []


def test_a_damaged_bitstream_does_not_boot(bitstream):
    damaged = bitstream[:5000] + bytes([bitstream[5000] ^ 1]) + bitstream[5001:]
    with pytest.raises(icepixel.Error, match="did not start"):
        flash.program(connection("model"), damaged)


def test_an_unknown_flash_is_left_alone():
    link = connection("model")
    link.virtual.flash.jedec_id = bytes.fromhex("C22016")
    with pytest.raises(icepixel.Error, match=r"C2 20 16.*Nothing was written"):
        flash.program(link, b"x")
    assert not link.virtual.flash.written


def test_a_flash_that_does_not_take_the_data_fails_verification(bitstream):
    with pytest.raises(icepixel.Error, match="reads back wrong"):
        link = connection("model")
        link.virtual.flash.read = lambda address, size: bytes(size)
        flash.program(link, bitstream)


def test_streaming_leaves_the_flash_creset_and_pin_37_alone():
    with open_rig("sim", [plain(0)]) as board:
        strip = board.strip(0, "ws2812b", 12)
        for seed in range(5):
            paint([strip], seed)
            board.show()
    assert board.virtual.flash.selections == 0
    assert board.virtual.driven_pins & (FLASH_CS | CRESET) == 0
    assert_shows(board, [strip])  # pin 37 going low would be a violation
