"""`icepixel doctor --gen2` names what the strips do differently, and nothing else."""

import re
from random import Random
from unittest import mock

import pytest

from icepixel import Board
from icepixel.link.connection import VirtualConnection
from icepixel_boards.virtual import board as virtual
from icepixel_boards.virtual.leds.readers import SetupMark
from icepixel_boards.virtual.rig_file import Gen2Keys
from tests.support.cli import run
from tests.support.rigs import MS, gen2, paint, plain, virtual_board
from tests.system.silicon import BEHAVIOURS, mixture


@pytest.fixture
def examine(monkeypatch, capsys):
    def examine(board):
        monkeypatch.setattr(virtual, "create", lambda *arguments: board)
        return run(capsys, "doctor", "--gen2", "--board", "sim://")

    return examine


def named(out, port=r"\d+"):
    """The rig keys in the report."""
    lines = "".join(re.findall(rf"^.... port {port}\b.*\n", out, re.M))
    return {key for key in Gen2Keys.model_fields if f"({key}" in lines}


def visible(keys):
    """Seeing whether a wake pulse is passed on would take a lit LED."""
    return keys.keys() - {"forwards_wake_pulse", "clock_error", "current_ma"}


def test_the_default_models_show_no_difference(capsys):
    result = run(capsys, "doctor", "--gen2", "--board", "model://")
    assert result.code == 0 and "note" not in result.out and named(result.out) == set()
    for finding in (
        "port 2: 1 Gen2 strip, of 32 LEDs",
        "port 0: pulses of 20 µs last 20 µs (datasheet: 16 to 24)",
        "port 1: pulses of 10 µs last 10 µs (datasheet: 8 to 12)",
        "port 0: requests that all understand: 12 µs, 20 µs",
        "port 0: a selection outlasts a frame, a setup, a request, 20 ms of quiet; it ends with Check_ID",
        "port 0: shortest rest after feedback: 260 µs",
        "port 0: fixed IDs: 0 of 24 readings differ",
        "Gen2 strips that a scan finds: 6",
    ):
        assert finding in result.out
    delays = re.search(r"port 0: answers start after (\S+) to (\S+) µs", result.out).groups()
    assert list(map(float, delays)) == pytest.approx([10, 60], abs=3)


def test_each_behaviour_is_named_on_its_own_port(kind, examine):
    behaviours = [*BEHAVIOURS.values(), {"multi_strip": False}, {}]
    board = virtual_board(kind, [gen2(port, **keys) for port, keys in enumerate(behaviours)])
    out = examine(board).out
    assert [named(out, port) for port in range(len(behaviours))] == list(map(visible, behaviours))
    assert "port 0: shortest rest after feedback: 370 µs" in out
    assert "port 2: a selection outlasts 20 ms of quiet; it ends with a frame, a setup, a request, Check_ID" in out
    assert "port 6: fixed IDs: 3 of 8 readings differ" in out
    assert "port 8: pulses of 20 µs last 24.5 µs" in out
    assert board.rig.violations == []


@pytest.mark.parametrize("seed", range(12))
def test_any_mixture_is_named_and_left_dark_and_usable(examine, seed):
    random = Random(seed)
    mixtures = [mixture(random) for _ in range(5)]
    for keys in mixtures:
        keys.update({"late_fall_us": 4.5} if "late_fall_us" in keys else {})
    strips = [gen2(port, 16, **keys) for port, keys in enumerate(mixtures) for _ in range(random.randint(1, 3))]
    board = virtual_board("model", [*strips, plain(5)], seed=seed)
    recordings = [seen.record() for seen in board.rig.strips]
    out = examine(board).out
    for port, keys in enumerate(mixtures):
        hidden = {"misread_every"} if "reports_fixed_id" in keys else set()
        assert named(out, port) == visible(keys) - hidden
    assert not any(latch.pixels.any() for latches in recordings for latch in latches) and recordings[-1] == []
    assert len({(seen.port, seen.id) for seen in board.rig.strips[:-1] if seen.id}) == len(strips)
    assert {word for seen in board.rig.strips[:-1] for word in seen.setup_words} == {0xDF1F1F}
    assert board.rig.violations == []


def test_lit_strips_go_dark_before_their_gain_is_raised_and_keep_their_ids(examine):
    board = virtual_board("model", [gen2(0, forwards_wake_pulse=False) for _ in range(3)])
    earlier = Board(VirtualConnection("model://", board))
    strips = earlier.scan()
    for strip in strips:
        strip.configure(gain=0)
    paint(strips)
    earlier.show()
    strips[0].sleep(3)
    ids, recordings = [seen.id for seen in board.rig.strips], [seen.record() for seen in board.rig.strips]
    with mock.patch.object(board.rig.strips[0], "receive", wraps=board.rig.strips[0].receive) as receive:
        assert examine(board).code == 0
    first_setup = next(call.args[0] for call in receive.call_args_list if isinstance(call.args[0], SetupMark))
    assert all(latches[0].end_ns < first_setup.start for latches in recordings)
    assert not any(latch.pixels.any() for latches in recordings for latch in latches)
    assert [seen.id for seen in board.rig.strips] == ids


@pytest.mark.parametrize(("strips", "leds"), [(225, 12), (15, 1024)])
def test_a_full_board_takes_a_few_seconds(examine, strips, leds):
    board = virtual_board("model", [gen2(n % 15, leds) for n in range(strips)])
    result = examine(board)
    assert result.code == 0 and named(result.out) == set() and board.rig.time_ns < 6000 * MS


def test_a_short_id_of_zeros_at_5_ma_is_explained_and_not_taken_for_a_difference(examine):
    out = examine(virtual_board("model", [gen2(0, 3, fixed_id="000", current_ma=5)])).out
    assert named(out) == set() and "looks like its current" in out and "unsure_fixed_id: Port 0" in out


def test_what_the_driver_cannot_cope_with_fails(examine):
    strips = [gen2(0, deaf_after_feedback_us=600), gen2(1, clock_error=-0.5), gen2(3, 2100)]
    result = examine(virtual_board("model", strips, stuck_high=[2]))
    assert result.code == 1
    for finding in (
        "FAIL port 0, ID 1: is deaf for up to 6",
        "port 1: pulses of 77 µs last 38",
        "FAIL malformed: Port 1",
        "FAIL stuck_high: Port 2",
        "FAIL overflow: Port 3",
    ):
        assert finding in result.out


def test_without_strips_it_fails_and_without_an_adapter_it_does_not_listen(examine):
    result = examine(virtual_board("model", [plain(0)]))
    assert result.code == 1 and "FAIL Gen2 strips that a scan finds: 0" in result.out

    board = virtual_board("model", [gen2(0)], pins={"unadapted": list(range(15))})
    for cable in board.rig.cables:
        cable.release = None  # turning DIR would call it
    result = examine(board)
    assert result.code == 1 and "nothing was listened to" in result.out
