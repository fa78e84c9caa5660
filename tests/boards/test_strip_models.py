"""The strip models stand in for a bench, so they must object to what a real LED would. Times are in µs."""

from contextlib import nullcontext

import numpy as np
import pytest

from icepixel_boards.virtual.leds.symbols import decode
from icepixel_boards.virtual.rig import Rig
from icepixel_boards.virtual.rig_file import RigFile
from tests.support.rigs import gen2, plain


class Bench:
    def __init__(self, *strips, seed=0):
        self.rig = Rig(RigFile.model_validate({"strip": list(strips), "seed": seed}), lambda: nullcontext(self.now))
        self.cable, self.strip, self.now = self.rig.cables[0], self.rig.strips[0], 0

    def send(self, *lengths):
        """Alternating highs and lows."""
        times = self.now + np.rint(1000 * np.cumsum([0, *lengths])).astype(np.int64)
        for symbol in decode(times[:-1]):
            self.cable.feed(symbol)
        self.now = int(times[-1])
        self.cable.advance(self.now)

    def ask(self, *lengths, listen_us=2000):
        self.send(*lengths[:-1], 1)
        edges = self.cable.release(self.now) - self.now + 1000
        self.now += listen_us * 1000
        self.cable.reclaim(self.now)
        self.cable.advance(self.now)
        return edges / 1000

    @property
    def complaints(self):
        return " ".join(violation.message for violation in self.rig.violations)


def bits(data, zero=0.3, one=0.85, period=1.2, rest=300):
    highs = [one if bit else zero for bit in np.unpackbits(np.frombuffer(data, np.uint8))]
    return [*[length for high in highs for length in (high, period - high)][:-1], rest]


def command(byte, rest=300):
    return [40, 10, *bits(bytes([byte]), rest=rest)]


PIXEL = b"\x0f\xf0\x55"


def test_a_frame_latches_only_after_a_reset():
    bench = Bench(gen2(0, 2))
    bench.send(*bits(PIXEL, rest=250))
    assert not bench.strip.shown.any()
    bench.cable.advance(bench.now + 1)
    assert bench.strip.shown.tolist() == [[0xF0, 0x0F, 0x55], [0, 0, 0]] and bench.complaints == ""


@pytest.mark.parametrize(
    ("lengths", "complaint"),
    [
        (bits(PIXEL, zero=0.199), "T0H of 199"),
        (bits(PIXEL, zero=0.401, period=1.3), "T0H of 401"),
        (bits(PIXEL, one=0.749), "T1H of 749"),
        (bits(PIXEL, one=1.001, period=1.3), "T1H of 1001"),
        (bits(PIXEL, period=1.199), "period of 1199"),
        (bits(PIXEL, one=1, period=1.199), "T1L of 199"),
        (bits(PIXEL, zero=0.4, period=1.199), "T0L of 799"),
        (bits(PIXEL, rest=20) + bits(PIXEL), "too long for a frame"),
        (bits(PIXEL, rest=249) + bits(PIXEL), "too short for a reset"),
        (bits(PIXEL + b"\0"), "8 bits into a pixel"),
        ([25, 300], "no symbol"),
        ([20, 10, 39, 300], "follows no reset"),
        ([49, 10, *bits(b"\x20")], "no command"),
        (command(0x50), "no command"),
        (command(0x20, rest=200) + command(0x20), "no reset after a command"),
        (command(0x40, rest=30) + bits(PIXEL), "needs 40 µs"),
        ([20, 300, *bits(b"\xff\x1f\x1f")], "reserved bit"),
        (command(0x11), "did not release"),
        ([*bits(bytes(3) + b"\x5a"), 1, 900, *bits(PIXEL)], "1 ms to wake"),
    ],
)
def test_gen2_violations_are_noticed(lengths, complaint):
    bench = Bench(gen2(0, 2))
    bench.send(*lengths)
    assert complaint in bench.complaints


def test_a_v5_joins_commands_that_are_under_280_us_apart():
    for rest, lit in ((281, False), (270, True)):
        bench = Bench(plain(0))
        bench.send(*command(0x11, rest) * 2, *command(0x11))
        assert bench.strip.shown.any() == lit and bool(bench.complaints) == lit


def test_taking_the_line_back_during_an_answer_is_a_fight():
    bench = Bench(gen2(0))
    bench.ask(20, 10, 50, 0, listen_us=500)
    assert "driver fight" in bench.complaints


def test_a_command_needs_a_reset_after_an_answer_too():
    bench = Bench(gen2(0, reply_delay_us=[60, 60]))
    bench.ask(*command(0x11), listen_us=300)
    bench.send(*command(0x20))
    assert "no reset after an answer" in bench.complaints


def test_feedback_follows_the_strips_own_clock():
    edges = Bench(gen2(0, 3, clock_error=-0.2)).ask(12, 10, 50, 0)
    assert 8 <= edges[0] <= 22 and np.diff(edges) == pytest.approx([16, 48, 16, 48, 16], abs=0.01)


def test_a_part_without_ids_answers_only_the_wide_request():
    bench = Bench(gen2(0, 3, multi_strip=False))
    assert [len(bench.ask(*lengths)) for lengths in (command(0x11), [12, 10, 50, 0], [20, 10, 50, 0])] == [0, 0, 6]


@pytest.mark.parametrize(("apart_us", "ids"), [(0.5, [3, 3]), (0.51, [3, 0])])
def test_both_strips_win_within_the_blind_spot(apart_us, ids):
    bench = Bench(gen2(0, reply_delay_us=[20, 20]), gen2(0, reply_delay_us=[20 + apart_us] * 2))
    assert len(bench.ask(*command(0x13))) == 2
    assert [strip.id for strip in bench.rig.strips] == ids


def test_a_strip_with_an_id_takes_data_only_while_it_is_selected():
    bench = Bench(gen2(0, 1))
    bench.ask(*command(0x13))
    frames = []
    for before in ([], command(0x42), command(0x43, 40), [], command(0x25), command(0x40)):
        bench.send(*before, *bits(PIXEL))
        frames.append(bench.strip.frames)
    assert frames == [0, 0, 1, 2, 2, 3] and bench.complaints == ""
    bench.strip.power_cycle()
    assert bench.strip.id == 0 and not bench.strip.shown.any()


REQUEST = 20, 10, 50, 0
ID_MODE = b"\xdf\x3f\x1f"


def pulse_widths(edges):
    return np.diff(edges)[::2].round(2).tolist()


@pytest.mark.parametrize(("rest_us", "answers"), [(363, 0), (365, 1)])
def test_a_strip_may_be_deaf_after_its_feedback(rest_us, answers):
    bench = Bench(gen2(0, 1, deaf_after_feedback_us=364))
    last_fall_us = bench.ask(*REQUEST, listen_us=100)[-1]
    bench.now += round(1000 * (last_fall_us + rest_us - 101))
    assert len(bench.ask(*command(0x11))) == 2 * answers and bench.complaints == ""


def test_a_strip_may_know_only_the_wide_request():
    bench = Bench(gen2(0, 3, short_request=False))
    assert [len(bench.ask(first, 10, 50, 0)) for first in (12, 20)] == [0, 6]


@pytest.mark.parametrize("lasts", [True, False])
@pytest.mark.parametrize("use", ["frame", "setup", "request"])
def test_a_selection_may_end_with_its_first_use(use, lasts):
    bench = Bench(gen2(0, 1, selection_lasts=lasts))
    bench.ask(*command(0x13))
    bench.send(*command(0x43))
    if use == "request":
        assert len(bench.ask(*REQUEST)) == 2
    else:
        bench.send(*[20, 300] * (use == "setup"), *bits(ID_MODE))
        assert bench.strip.frames if use == "frame" else bench.strip.setup_words[0] == 0xDF3F1F
    assert len(bench.ask(*REQUEST)) == 2 * lasts


def test_a_strip_with_id_0_may_listen_whatever_is_selected():
    bench = Bench(gen2(0, id_0_always_listens=True), gen2(0))
    bench.send(*command(0x45, 40), *bits(PIXEL))
    assert [strip.frames for strip in bench.rig.strips] == [1, 0]


def test_an_awake_led_may_swallow_the_wake_pulse():
    bench = Bench(gen2(0, 4, forwards_wake_pulse=False))
    bench.send(*bits(bytes(3) + PIXEL + bytes(6) + b"\x5a"), 1, 1000)
    assert bench.strip.asleep.tolist() == [False, False, True, True]
    bench.send(*bits(PIXEL * 4, rest=1000))
    assert not bench.strip.asleep.any() and bench.strip.shown.any(axis=1).tolist() == [True, True, False, False]
    bench.send(*bits(PIXEL * 4))
    assert bench.strip.shown.all() and bench.complaints == ""


@pytest.mark.parametrize(("first", "complaint"), [(bits(PIXEL * 2), "1 ms to wake"), ([20, 1100], "missed their mark")])
def test_what_follows_a_message_that_woke_leds_is_noticed(first, complaint):
    bench = Bench(gen2(0, 2, forwards_wake_pulse=False))
    bench.send(*bits(PIXEL + bytes(3) + b"\x5a"), *first, *bits(ID_MODE * 2))
    assert complaint in bench.complaints


@pytest.mark.parametrize(
    ("keys", "readings"),
    [
        ({}, [[40, 10, 10]] * 3),
        ({"reports_fixed_id": False}, [[20, 20, 20]] * 3),
        ({"misread_every": 2}, [[10, 10, 10], [40, 10, 10], [40, 40, 10]]),
        ({"late_fall_us": 4.5}, [[44.5, 14.5, 14.5]] * 3),
    ],
)
def test_readings_of_a_fixed_id(keys, readings):
    bench = Bench(gen2(0, 3, fixed_id="100", **keys))
    bench.send(20, 300, *bits(ID_MODE * 3))
    assert [pulse_widths(bench.ask(*REQUEST)) for _ in range(3)] == readings


def test_only_gen2_strips_take_those_keys():
    with pytest.raises(ValueError, match="Remove late_fall_us, short_request"):
        Bench(plain(0, short_request=False, late_fall_us=1))
