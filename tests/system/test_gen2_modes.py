"""Setup words, sleep, and the commands one by one: on the strip models and on the traced waveform."""

from contextlib import contextmanager

import numpy as np
import pytest

import icepixel
from icepixel import LineFault, PulseClass
from tests.support.rigs import GEN2, assert_shows, gen2, open_rig, paint, seen_by
from tests.support.vcd import Trace, lows, to_bytes, widths

US = 1000


@pytest.fixture
def traced(tmp_path):
    """Opens a board, and afterwards gives port 0's bursts from the last call of `mark` on."""

    class Traced:
        @contextmanager
        def board(self, rig):
            with open_rig("sim", rig, trace=tmp_path / "t.vcd") as self._board:
                yield self._board
            assert self._board.rig.violations == []
            self.trace = Trace(tmp_path / "t.vcd")
            self.bursts = [burst for burst in self.trace.bursts(0, 200 * US) if burst[0, 0] > self._since]

        def mark(self):
            self._since = self._board.rig.time_ns

    return Traced()


def gap(earlier, later):
    return later[0, 0] - earlier[-1, 1]


def test_setup_is_a_20_us_mark_a_reset_and_one_word_for_each_led(traced):
    with traced.board([gen2(0, 2)]) as board:
        (strip,) = board.scan()
        traced.mark()
        strip.configure(gain=[(1, 2, 3), (31, 0, 16)], pwm_hz=[1250, 10_000], update_at_once=[1, 0], pwm_sync=[0, 1])
        assert board.rig.strips[0].setup_words.tolist() == strip.setup_words.tolist() == [0x028103, 0x801F30]
    broadcast, mark, words = traced.bursts
    assert to_bytes(broadcast[1:]).hex() == "40"
    assert widths(mark).tolist() == [20 * US] and gap(mark, words) > 250 * US
    assert to_bytes(words).hex() == "028103801f30"
    assert board.rig.strips[0].frames == 0


def test_setup_reaches_only_its_own_strip_of_a_y_cable(kind):
    with open_rig(kind, [gen2(0), gen2(0)]) as board:
        first, second = board.scan()
        first.configure(gain=(31, 20, 25), pwm_hz=2500)
        first.configure(pwm_sync=True)
    assert set(seen_by(board, first).setup_words) == {0x541F39}
    assert set(seen_by(board, second).setup_words) == {0xDF1F1F}


def test_sleep_is_zeros_and_5a_and_wake_is_a_pulse_and_a_millisecond(traced):
    with traced.board([gen2(0, 3)]) as board:
        strip = board.strip(0, GEN2, 3)
        (seen,) = board.rig.strips
        strip.fill((1, 2, 3))
        board.show()
        board.flush()
        traced.mark()
        strip.sleep([1, 2])
        assert seen.asleep.tolist() == strip.asleep.tolist() == [False, True, True]
        board.show()  # nothing has changed, so the port must stay quiet
        strip[2] = 0xFFFFFF  # nor does a sleeper's own colour matter
        board.show()
        strip[0] = (7, 8, 9)
        board.show()
        board.flush()
        assert seen.asleep.tolist() == [False, True, True]
        assert seen.shown.tolist() == [[7, 8, 9], [0, 0, 0], [0, 0, 0]]
        strip.wake()
        assert not seen.asleep.any() and not strip.asleep.any()
    np.testing.assert_array_equal(seen.shown, strip.pixels)
    sent = [burst for burst in traced.bursts if len(burst) != 9]  # without Clean_ID
    assert [to_bytes(burst).hex() if len(burst) > 1 else "wake" for burst in sent] == [
        "0201030000000000005a",
        "wake",
        "080709000000000000",  # for sleepers that the pulse did not reach
        "0807090000000000005a",
        "wake",
        "080709020103ffffff",
        "080709020103ffffff",
    ]
    for pulse, waking_frame, following in (sent[1:4], sent[4:]):
        assert widths(pulse)[0] < 5 * US
        assert min(gap(pulse, waking_frame), gap(waking_frame, following)) >= 1000 * US


def test_a_sleeper_is_put_back_after_its_siblings_frames_setup_and_scans(kind):
    with open_rig(kind, [gen2(0, 5), gen2(0, 6), gen2(0, 7), gen2(1)]) as board:
        sleeper, *others = board.scan()
        paint([sleeper, *others])
        board.show()
        sleeper.sleep()
        for disturbance in (
            lambda: (paint(others, 1), board.show()),
            lambda: others[0].configure(gain=4),
            board.scan,
            lambda: board.gen2.check_id(0, 1),
            others[0].count_leds,
            lambda: (board.virtual.reset_fpga(), board.show()),
        ):
            disturbance()
            board.flush()
            assert seen_by(board, sleeper).asleep.all() and not seen_by(board, sleeper).shown.any()
            assert_shows(board, others)
        sleeper.wake()
    assert_shows(board, [sleeper, *others])


def test_on_a_y_cable_one_strip_or_all_can_sleep(kind):
    with open_rig(kind, [gen2(0, 5), gen2(0, 6), gen2(0, 7)]) as board:
        strips = sorted(board.scan(), key=len)
        paint(strips)
        board.show()
        for count, really in ((1, [1, 0, 0]), (2, [0, 1, 0]), (3, [1, 1, 1])):
            strips[count - 1].sleep()
            assert [seen.asleep.all() for seen in board.rig.strips] == [s.asleep.all() for s in strips] == really
            assert not any(seen.shown.any() for seen in board.rig.strips[:count])
            assert_shows(board, strips[count:])


def test_commands_and_requests_have_the_datasheets_shapes(traced):
    with traced.board([gen2(0, 2, reply_delay_us=[30, 30])]) as board:
        board.gen2.broadcast(0)
        traced.mark()
        board.gen2.set_id(0, 5)
        board.gen2.check_id(0, 5)
        board.gen2.feedback(0, 5)
        board.gen2.feedback(0)
        board.gen2.clean_id(0, 5)
    set_id, check_id, specify_id, narrow, wide, clean_id = traced.bursts
    for burst, byte in ((set_id, "15"), (check_id, "35"), (specify_id, "45"), (clean_id, "25")):
        assert (widths(burst)[0], lows(burst)[0], to_bytes(burst[1:9]).hex()) == (40 * US, 10 * US, byte)
    assert abs(widths(set_id)[9] - 77 * US) < 50
    for burst, first in ((narrow, 12), (wide, 20)):
        assert (*widths(burst)[:2], lows(burst)[0], len(burst)) == (first * US, 50 * US, 10 * US, 4)
    releases = traced.trace.edges("dir")[0::2]
    last_edges = [set_id[8, 1], check_id[8, 1], narrow[1, 1], wide[1, 1]]
    assert all(500 <= release - edge <= 2400 for release, edge in zip(releases, last_edges, strict=True))


def test_ids_one_command_at_a_time(kind):
    early, late = gen2(3, 4, reply_delay_us=[20, 20], current_ma=5), gen2(3, 6, reply_delay_us=[115, 115])
    with open_rig(kind, [early, late | {"clock_error": 0.2, "fixed_id": "100110"}]) as board:
        calls = board.gen2
        heard = calls.set_id([3, 4], 7)
        assert heard[4].silent
        assert (heard[3].delay_us, heard[3].width_us) == pytest.approx((20, 77), abs=1.5)
        assert (calls.set_id(3, 2)[3].delay_us, calls.check_id(3, 2)[3].width_us) == pytest.approx((115, 92.4), abs=1.5)
        assert [seen.id for seen in board.rig.strips] == [7, 2]
        assert calls.set_id(3, 1)[3].silent and calls.check_id(3, 1)[3].silent

        assert [(a.count, a.current_ma) for n in (7, 2) for a in calls.feedback(3, n).values()] == [(4, 5), (6, 12)]
        entries = calls.registers()
        assert [(e.port, e.id, e.answer.answered, e.feedback.count) for e in entries] == [
            (3, 2, True, 6),
            (3, 7, True, 4),
        ]
        assert calls.pulse_classes(3, 6) == [PulseClass.MEDIUM] * 6

        calls.clean_id(3, 7)
        assert [seen.id for seen in board.rig.strips] == [0, 2]
        calls.clean_id(3)
        assert [seen.id for seen in board.rig.strips] == [0, 0]
    assert board.rig.violations == []


def test_the_registers_describe_the_last_scan():
    with open_rig("sim", [gen2(0, 5), gen2(0, 9), gen2(2, 3, multi_strip=False)], stuck_high=[4]) as board:
        strips = board.scan()
        entries = board.gen2.registers()
    assert {(e.port, e.id, e.feedback.count) for e in entries[:3]} == {(s.port, s.id, len(s)) for s in strips}
    assert [(e.port, e.answer.faults) for e in entries[3:]] == [(4, LineFault.STUCK_HIGH)]


def test_feedback_can_carry_the_fixed_id():
    with open_rig("sim", [gen2(0, 4, fixed_id="1011")]) as board:
        (strip,) = board.scan()
        strip.configure(report_fixed_id=True)
        assert board.gen2.feedback(0, strip.id)[0].count == 4
        assert board.gen2.pulse_classes(0, 4) == [PulseClass.LONG, PulseClass.SHORT, PulseClass.LONG, PulseClass.LONG]


def test_every_listen_ends_whatever_the_line_does(kind):
    with open_rig(kind, [gen2(2, clock_error=-0.5)], stuck_high=[0], noisy=[1]) as board:
        heard = board.gen2.set_id(range(3), 1)
    assert heard[0].faults == LineFault.STUCK_HIGH
    assert LineFault.ENDLESS in heard[1].faults
    assert heard[2].faults == LineFault.MALFORMED and not heard[2].answered


def test_plain_chips_refuse_gen2_calls():
    with open_rig("model") as board:
        strip = board.strip(0, "ws2812b", 3)
        for call in (strip.configure, strip.sleep, strip.wake, strip.count_leds):
            with pytest.raises(icepixel.Error, match="takes a Gen2 chip"):
                call()
        with pytest.raises(icepixel.Error, match="from 0 to 2"):
            board.strip(1, GEN2, 3).sleep([3])
