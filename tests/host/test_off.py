"""`icepixel off`: what it says against what the LEDs show afterwards."""

import errno
import re
import tomllib

import pytest
from usb.core import USBError

import icepixel
from icepixel.driver.chips import CHIPS
from icepixel_boards.virtual import board as virtual
from icepixel_boards.virtual.usb_backend import Backend
from tests.support.cli import run
from tests.support.rigs import GEN2, MS, gen2, plain, virtual_board, write_toml
from tests.support.sites import named, write_site

#: By their datasheets: a line that rests high, a trailer, or bits that take 1.7 µs or more.
INVERTED = {"tm1814", "tm1914", "tm1829"}
UNCOMMON = INVERTED | {"sm16825e", "xl-3030rgbc-ws2812b", "ws2811-400", "ucs1903", "apa106"}
#: A GS8208 starts its own patterns after 500 ms, and a TM1814 after 450.
PATIENCE_NS = 600 * MS


@pytest.fixture
def boards(monkeypatch):
    """By the name of their rig. Opening one again gives the same board, as with hardware."""
    made = {}

    def same_board(scheme, rig, *more):
        if rig.stem not in made:
            keys = tomllib.loads(rig.read_text(encoding="utf-8"))
            made[rig.stem] = virtual_board("model", keys.pop("strip"), **keys)
        return made[rig.stem]

    monkeypatch.setattr(virtual, "create", same_board)
    return made


@pytest.fixture
def lit_board(monkeypatch):
    """Makes the board that model:// opens, and leaves its strips lit as an earlier program would."""

    def make(strips, **keys):
        board = virtual_board("model", strips, **keys)
        monkeypatch.setattr(virtual, "create", lambda *arguments: board)
        with icepixel.open("model://") as opened:
            for strip in strips:
                opened.strip(strip["port"], strip["chip"], strip["leds"]).pixels[:] = 9
            opened.show()
        return board

    return make


def light(path):
    with icepixel.Installation.load(path) as site:
        site.canvas[:] = 99
        site.show()


def brightest(*boards):
    """Of each strip, once a chip that is left alone would have started its patterns."""
    for board in boards:
        board.wait(PATIENCE_NS)
    return [int(seen.shown.max()) for board in boards for seen in board.rig.strips]


def test_a_file_turns_off_every_built_in_chip_for_good(tmp_path, boards, capsys):
    strips = [plain(n % 15, 20, chip, board="abc"[n // 15]) for n, chip in enumerate(CHIPS)]
    path = write_site(tmp_path, strips, boards={strip["board"]: {} for strip in strips})
    light(path)
    assert all(brightest(*boards.values()))
    assert run(capsys, "off", path) == (0, f"Turned off {len(CHIPS)} of {len(CHIPS)} strips.\n", "")
    assert not any(brightest(*boards.values()))
    assert all(board.rig.violations == [] for board in boards.values())


def test_a_file_turns_off_chains_and_its_own_chips(tmp_path, boards, capsys):
    own = {"name": "Bright", "order": "WRGB", "t0h_ns": 367, "t1h_ns": 733, "period_ns": 1267, "reset_us": 300}
    own |= {"inverted": True, "refresh_ms": 100, "preamble": "20 20 20 20 DF DF DF DF"}
    strips = [plain(0, 10, "bright"), plain(1, 10, "gs8208"), {"after": "s1", "chip": "gs8208", "leds": 5}]
    write_toml(tmp_path / "a.toml", strip=[plain(0, 10, "tm1814"), plain(1, 15, "gs8208")])
    board = [{"name": "a", "url": "model://a.toml"}]
    light(path := write_toml(tmp_path / "site.toml", board=board, chip=[own], strip=named(strips)))
    assert all(seen.shown.all() for seen in boards["a"].rig.strips)
    assert run(capsys, "off", path) == (0, "Turned off 3 of 3 strips.\n", "")
    assert brightest(boards["a"]) == [0, 0] and boards["a"].rig.violations == []


def test_a_file_turns_off_boards_that_dither_in_step_under_watchdogs(tmp_path, boards, capsys):
    strips = [plain(port, 30, chip, board=name) for name in "ab" for port, chip in enumerate(["ws2812b", "tm1814"])]
    roles = {"a": {"sync": "leader", "watchdog_s": 5}, "b": {"sync": "follower", "watchdog_s": 5}}
    colour = {"dither": True, "interpolate": True, "gamma": 2.2}
    supply = [{"name": "one", "limit_ma": 1000}]
    light(path := write_site(tmp_path, strips, boards=roles, rig={"sync_wire": "off"}, colour=colour, supply=supply))
    assert all(brightest(*boards.values()))
    assert run(capsys, "off", path).code == 0
    latches = [seen.record() for board in boards.values() for seen in board.rig.strips]
    assert brightest(*boards.values()) == [0] * 4
    assert not any(latch.pixels.any() for each in latches for latch in each)


@pytest.mark.parametrize("with_file", [True, False])
def test_y_cables_and_strips_with_sleepers_go_dark(tmp_path, boards, capsys, with_file):
    strips = [gen2(0, 4, fixed_id="0011"), gen2(0, 4, fixed_id="0101"), gen2(1, 4)]
    path = write_site(tmp_path, strips)
    write_toml(tmp_path / "a.toml", strip=[strip | {"forwards_wake_pulse": False} for strip in strips])
    with icepixel.open(url := f"model://{tmp_path / 'a.toml'}") as board:
        for strip in board.scan():
            strip.fill((9, 9, 9))
            strip.sleep(1)
        board.show()
    assert brightest(boards["a"]) == [9] * 3 and boards["a"].rig.strips[2].asleep[1]
    assert run(capsys, "off", *([path] if with_file else ["--board", url])).code == 0
    assert brightest(boards["a"]) == [0] * 3


@pytest.mark.parametrize("trouble", ["unplugged", "held"])
def test_a_board_out_of_reach_is_named_and_the_others_go_dark(tmp_path, boards, capsys, monkeypatch, trouble):
    def claim_all_but_b(backend, device, interface):
        if device is boards["b"].usb:
            raise USBError("Resource busy", errno=errno.EBUSY)  # libusb's answer while another program has it

    strips = [plain(0, board="a"), plain(0, board="b"), plain(1, board="b")]
    light(path := write_site(tmp_path, strips, boards={"a": {}, "b": {}}))
    if trouble == "held":
        monkeypatch.setattr(Backend, "claim_interface", claim_all_but_b)
    else:
        boards["b"].unplug()
    result = run(capsys, "off", path)
    assert ("stop `icepixel serve`" in result.err) == (trouble == "held")
    assert result[:2] == (1, "Turned off 1 of 3 strips.\n")
    assert result.err.startswith("May still be lit: 's1', 's2'. Board 'b': ") and result.err.count("\n") == 1
    assert brightest(boards["a"], boards["b"]) == [0, 99, 99]


def test_gen2_strips_that_do_not_answer_in_full_are_named(tmp_path, boards, capsys):
    strips = [gen2(port, 8, fixed_id=fixed_id) for port, fixed_id in enumerate(["00110011", "01010101", "11100010"])]
    light(path := write_site(tmp_path, strips))
    _, unplugged, broken = boards["a"].rig.strips
    unplugged.dead_after, broken.dead_after = 0, 5
    result = run(capsys, "off", path)
    assert result[:2] == (1, "Turned off 1 of 3 strips.\n")
    assert "'s1'. No answer came" in result.err and "'s2'. Only the first 5 of 8 LEDs" in result.err
    assert brightest(boards["a"]) == [0, 99, 99] and not broken.shown[:5].any()


def test_a_gen2_strip_that_the_file_lacks_is_not_counted(tmp_path, boards, capsys):
    strips = [gen2(0, 4, fixed_id="0011"), gen2(5, 4, fixed_id="0101")]
    light(write_site(tmp_path, strips))
    result = run(capsys, "off", write_site(tmp_path, strips[:1]))
    assert result == (0, "Turned off 1 of 1 strips.\n", "") and brightest(boards["a"])[0] == 0


def test_what_gateware_version_1_cannot_do_is_named(tmp_path, boards, capsys):
    strips = [plain(0), plain(1, chip="tm1829"), plain(2, chip="gs8208")]
    light(path := write_site(tmp_path, strips, rig={"gateware_version": 1}))
    result = run(capsys, "off", path)
    assert result[:2] == (1, "Turned off 1 of 3 strips.\n")
    inverted, refreshed = result.err.splitlines()
    assert "'s1'" in inverted and "cannot invert" in inverted and "icepixel program" in inverted
    assert "'s2'" in refreshed and "own patterns" in refreshed
    assert brightest(boards["a"])[::2] == [0, 255]


@pytest.mark.parametrize("flag", [("--board", "model://"), ("--chip", "ws2812b"), ("--leds", 0)])
def test_a_file_goes_with_no_flag(tmp_path, boards, capsys, flag):
    result = run(capsys, "off", write_site(tmp_path, [plain(0)]), *flag)
    assert result.code == 1 and f"Leave out {flag[0]}" in result.err and not boards


@pytest.mark.parametrize(
    ("arguments", "word"),
    [(["absent.toml"], "absent.toml"), (["--leds", 0], "leds must be"), (["--chip", "ws2182b"], "Unknown chip")],
)
def test_bad_input_is_explained(capsys, arguments, word):
    result = run(capsys, "off", *arguments)
    assert result.code == 1 and word in result.err and not result.out


def chips_left_out(result):
    return set(re.search(r"all built-in chips but (.*)\.\n", result.out)[1].split(", "))


@pytest.mark.parametrize("chip", sorted(CHIPS.keys() - INVERTED))
def test_without_a_file_it_claims_the_chips_that_it_turns_off(lit_board, capsys, chip):
    board = lit_board([plain(0, 30, chip)])
    latches = board.rig.strips[0].record()
    result = run(capsys, "off", "--board", "model://")
    assert result.code == 0 and "icepixel off SITE.toml" in result.out
    assert chips_left_out(result) >= UNCOMMON and (chip in chips_left_out(result)) == (chip in UNCOMMON)
    if chip not in UNCOMMON:
        assert brightest(board) == [0] and board.rig.violations == []
    assert all(latch.pixels.max() <= 9 for latch in latches) and brightest(board) <= [9]


@pytest.mark.parametrize(("chip", "grey"), [("tm1814", 0), ("tm1914", 9)])
def test_without_a_file_it_hands_no_chip_to_its_own_patterns(lit_board, capsys, chip, grey):
    board = lit_board([plain(0, 300), plain(1, chip="gs8208"), plain(2, 300, chip), plain(3, chip="sm16825e")])
    result = run(capsys, "off", "--board", "model://")
    assert result.code == 1 and "on ports 0, 1, 3" in result.out and "May still be lit: port 2," in result.err
    assert brightest(board) == [0, 0, grey, 9]


def test_without_a_file_it_leaves_out_a_port_that_rests_high(lit_board, capsys):
    board = lit_board([plain(0), plain(1, chip="tm1829")])
    result = run(capsys, "off", "--board", "model://")
    assert result.code == 1 and "on ports 0, 2, 3" in result.out and "May still be lit: port 1," in result.err
    assert brightest(board) == [0, 9] and board.rig.violations == []


def test_without_a_file_dithered_white_is_not_taken_for_a_line_that_rests_high(tmp_path, boards, capsys):
    path = write_site(tmp_path, [plain(0, 400, "ucs2903")], colour={"dither": True, "brightness": 0.999})
    with icepixel.Installation.load(path) as site:
        site.canvas[:] = 255
        site.show()
    assert run(capsys, "off", "--board", f"model://{tmp_path / 'a.toml'}").code == 0
    assert brightest(boards["a"]) == [0]


def test_without_a_file_gateware_version_1_claims_less(lit_board, capsys):
    board = lit_board([plain(0), plain(1, chip=GEN2)], gateware_version=1)
    refused = run(capsys, "off", "--board", "model://", "--chip", "tm1814")
    assert refused[:2] == (1, "") and "icepixel program" in refused.err and brightest(board) == [9, 9]
    result = run(capsys, "off", "--board", "model://")
    assert (result.code, result.err) == (0, "") and "gs8208" in chips_left_out(result)
    assert brightest(board) == [0, 0]


@pytest.mark.parametrize("chip", sorted(UNCOMMON | {"gs8208", GEN2}))
def test_the_chip_flag_turns_off_what_the_common_black_may_not(lit_board, capsys, chip):
    board = lit_board([plain(0, 30, chip)])
    result = run(capsys, "off", "--board", "model://", "--chip", chip)
    assert result.code == 0 and f"{chip} LEDs on every port" in result.out
    assert brightest(board) == [0] and board.rig.violations == []
