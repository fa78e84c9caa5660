"""What listening does to plain strips that the program has not been told of. docs/gen2.md has the table."""

import pytest

import icepixel
from icepixel.driver.chips import CHIPS
from icepixel_boards.virtual import board as virtual
from tests.support.cli import run
from tests.support.rigs import GEN2, MS, gen2, open_rig, plain, virtual_board, write_toml

LEDS = 30
INVERTED = ["tm1814", "tm1914", "tm1829"]
STEADY = sorted(CHIPS.keys() - {GEN2, "gs8208", *INVERTED})
LEVELS = pytest.mark.parametrize("level", [0, 9], ids=["dark", "lit"])


@pytest.fixture
def board_with(monkeypatch):
    """Makes the board that model:// opens: those chips from port 0 on, left at a level, and Gen2 strips on port 14."""

    def make(chips, level, gen2_strips=3):
        strips = [plain(port, LEDS, chip) for port, chip in enumerate(chips)]
        board = virtual_board("model", strips + [gen2(14)] * gen2_strips)
        monkeypatch.setattr(virtual, "create", lambda *arguments: board)
        with icepixel.open("model://") as opened:
            for port, chip in enumerate(chips):
                opened.strip(port, chip, LEDS).pixels[:] = level
            opened.show()
        return board

    return make


@pytest.fixture(params=["scan", "doctor", "search"])
def listen(request, tmp_path, capsys):
    def scan(board):
        with icepixel.open("model://") as opened:
            assert len(opened.scan()) == len(opened.scan()) == 3

    def doctor(board):
        assert "Gen2 strips that a scan finds: 3" in run(capsys, "doctor", "--board", "model://", "--gen2").out

    def search(board):
        """For a strip that is nowhere, until the slow cures that come every 10 s have been tried too."""
        absent = gen2(14, 4, fixed_id="0110", name="absent")
        path = write_toml(tmp_path / "site.toml", board=[{"name": "a", "url": "model://"}], strip=[absent])
        with icepixel.Installation.load(path) as site:
            for _ in range(40):
                board.wait(300 * MS)
                site.show()
                site.flush()

    return {"scan": scan, "doctor": doctor, "search": search}[request.param]


def changed_leds(board, port, level):
    board.wait(600 * MS)  # by when a chip that is left alone has started its own patterns
    return (board.rig.strips[port].shown != level).any(axis=1).nonzero()[0].tolist()


@LEVELS
@pytest.mark.parametrize("chips", [STEADY[::2], STEADY[1::2]], ids=["some", "the others"])
def test_plain_strips_keep_their_picture(board_with, listen, chips, level):
    board = board_with(chips, level)
    latches = [seen.record() for seen in board.rig.strips[: len(chips)]]
    listen(board)
    assert [changed_leds(board, port, level) for port in range(len(chips))] == [[]] * len(chips)
    assert not any(latches) and board.rig.violations == []


def test_the_gateware_gives_a_ucs8903_its_resets_too():
    with open_rig("sim", [plain(0, LEDS, "ucs8903"), plain(1, LEDS, "ucs8904"), gen2(2), gen2(2)]) as board:
        assert len(board.scan()) == len(board.scan()) == 2
    assert [seen.frames for seen in board.rig.strips[:2]] == [0, 0] and board.rig.violations == []


@LEVELS
def test_a_tm1829_takes_the_symbols_for_pixels(board_with, listen, level):
    board = board_with(["tm1829"], level)
    listen(board)
    assert changed_leds(board, 0, level)[:5] == [0, 1, 2, 3, 4]


@LEVELS
@pytest.mark.parametrize("chip", ["gs8208", "tm1814", "tm1914"])
def test_any_scan_ends_the_repeats_that_keep_a_chip_from_its_own_patterns(board_with, chip, level):
    board = board_with([chip], level)
    with icepixel.open("model://") as opened:
        opened.scan(14)
    assert len(changed_leds(board, 0, level)) == LEDS
    assert "its own patterns" in board.rig.violations[-1].message


@LEVELS
def test_ports_that_a_scan_leaves_out_keep_their_picture_although_they_turn_round(board_with, level):
    chips = ["tm1829", "ucs8903", "ucs8904", "ws2812b"]
    board = board_with(chips, level, gen2_strips=15)
    with icepixel.open("model://") as opened:
        assert len(opened.scan(14)) == 15
    assert [changed_leds(board, port, level) for port in range(4)] == [[]] * 4 and board.rig.violations == []


@LEVELS
def test_declaring_them_and_drawing_first_is_the_cure(board_with, level):
    chips = [*INVERTED, "gs8208"]
    board = board_with(chips, level)
    with icepixel.open("model://") as opened:
        for port, chip in enumerate(chips):
            opened.strip(port, chip, LEDS).pixels[:] = level
        opened.show()
        assert len(opened.scan()) == 3
    assert [changed_leds(board, port, level) for port in range(4)] == [[]] * 4 and board.rig.violations == []
