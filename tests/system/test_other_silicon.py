"""The driver against every reading of the sources that docs/gen2.md leaves open, alone and mixed."""

from random import Random

import numpy as np
import pytest

import icepixel
from icepixel.link.connection import VirtualConnection
from tests.support.cli import run
from tests.support.rigs import GEN2, MS, assert_shows, gen2, open_rig, paint, seen_by, write_toml
from tests.support.sites import all_shown, load_site, paint_canvas
from tests.support.vcd import Trace, to_bytes, widths
from tests.system.silicon import BEHAVIOURS, mixture

US = 1000
IDS = ["101100111000", "011011000101", "110100101101"]


def y_cable(behaviour=None, **keys):
    return [gen2(0, fixed_id=fixed_id, **BEHAVIOURS.get(behaviour, {}) | keys) for fixed_id in IDS]


def described(strips):
    return sorted((s.port, s.id, len(getattr(s, "shown", s)), s.fixed_id, s.current_ma) for s in strips)


def faults(board):
    return [(fault.port, fault.kind, len(fault.ids)) for fault in board.faults]


def assert_found_and_drawn(board, expected_faults=()):
    strips = board.scan()
    assert described(strips) == described(board.rig.strips)
    assert faults(board) == list(expected_faults)
    for seed in range(3):
        paint(strips, seed)
        board.show()
    board.flush()
    assert_shows(board, strips)
    return strips


def restarted(board):
    """The same board and strips in a new program."""
    board.flush()
    return icepixel.Board(VirtualConnection(board.url, board.virtual))


# Each behaviour alone


def test_strips_that_are_deaf_after_feedback(kind):
    with open_rig(kind, y_cable("deaf")) as board:
        assert_found_and_drawn(board)


def test_strips_that_know_only_the_20_us_request(kind):
    with open_rig(kind, y_cable("wide request only")) as board:
        strips = assert_found_and_drawn(board)
        assert strips[0].count_leds() == board.gen2.feedback(0, strips[0].id)[0].count == 12
        assert board.gen2.feedback(0, strips[0].id, request_us=12)[0].silent


def test_selections_that_last_for_one_use(kind):
    with open_rig(kind, [*y_cable("one use"), gen2(1, **BEHAVIOURS["one use"])]) as board:
        strips = assert_found_and_drawn(board)
        for gain, strip in enumerate(strips):
            strip.configure(gain=gain)
    assert [set(seen_by(board, strip).setup_words) for strip in strips] == [{0xC00000 + 0x10101 * n} for n in range(4)]


def test_a_declared_strip_takes_every_frame_though_an_earlier_program_gave_it_an_id(kind):
    first = open_rig(kind, [gen2(0, **BEHAVIOURS["one use"])])
    first.gen2.set_id(0, 7)
    with restarted(first) as board:
        strip, latches = board.strip(0, GEN2, 12), board.rig.strips[0].record()
        for value in range(1, 5):
            strip.fill(value)
            board.show()
    assert [latch.pixels[0, 2] for latch in latches] == [1, 2, 3, 4]


def test_fifteen_strips_that_listen_while_they_have_id_0(kind):
    with open_rig(kind, [gen2(0, 20, **BEHAVIOURS["id 0 listens"]) for _ in range(15)]) as board:
        assert_found_and_drawn(board)


@pytest.mark.parametrize(("strips", "leds"), [(1, 12), (3, 12), (2, 1024)])
def test_sleepers_behind_an_led_that_swallows_the_pulse(kind, strips, leds):
    rig = [gen2(0, leds, **BEHAVIOURS["swallows"]) for _ in range(strips)]
    with open_rig("model" if leds > 100 else kind, rig) as board:
        found = assert_found_and_drawn(board)
        sleeper, seen = found[0], seen_by(board, found[0])
        sleeper.sleep([2, 3, 7])
        sleeper[5] = (1, 2, 3)
        board.show()
        sleeper.configure(gain=2)
        assert sleeper.count_leds() == leds
        board.flush()
        assert np.flatnonzero(seen.asleep).tolist() == [2, 3, 7] and seen.shown[5].tolist() == [1, 2, 3]
        sleeper.wake()
        assert not seen.asleep.any() and set(seen.setup_words) == {0xC20202}
    assert_shows(board, found)


@pytest.mark.parametrize("fixed_id", ["1011", "0000"])
def test_a_strip_that_does_not_report_its_fixed_id(kind, fixed_id):
    rig = [gen2(port, 4, fixed_id=fixed_id, current_ma=ma, reports_fixed_id=False) for port, ma in enumerate((12, 5))]
    with open_rig(kind, rig) as board:
        strips = board.scan()
        assert faults(board) == [(0, "unsure_fixed_id", 1), (1, "unsure_fixed_id", 1)]
        assert described(strips) == [(0, 1, 4, None, 12), (1, 1, 4, "0000", 5)]
        assert strips[0].count_leds() == 4
        paint(strips)
        board.show()
    assert_shows(board, strips)


@pytest.mark.parametrize(("kind", "every"), [("sim", 2), ("model", 2), ("model", 3), ("model", 50)])
def test_a_misread_bit_is_outvoted(kind, every):
    with open_rig(kind, y_cable(misread_every=every)) as board:
        strips = assert_found_and_drawn(board)
        strips[0].configure(gain=0)
        assert board.scan() == board.scan() == strips and board.faults == []
    assert set(seen_by(board, strips[0]).setup_words) == {0xC00000}
    assert_shows(board, strips)


def test_the_latest_answers_on_a_slow_clock(kind):
    with open_rig(kind, y_cable("slow")) as board:
        assert_found_and_drawn(board)


@pytest.mark.parametrize("current_ma", [5, 12])
def test_falling_edges_that_come_late(kind, current_ma):
    with open_rig(kind, y_cable("late falls", current_ma=current_ma)) as board:
        assert_found_and_drawn(board, [(0, "unsure_fixed_id", 3)])


# What lies around them


@pytest.mark.parametrize("first_call", ["scan", "show", "show twice", "configure", "sleep"])
def test_sleepers_that_an_earlier_program_hid(kind, first_call):
    first = open_rig(kind, [gen2(0, 120, forwards_wake_pulse=False, selection_lasts=False)])
    assert_found_and_drawn(first)[0].sleep([1, 100])
    with restarted(first) as board:
        (seen,) = board.rig.strips
        (strip,) = board.scan() if first_call == "scan" else [board.strip(0, GEN2, 120)]
        assert first_call != "scan" or (strip.fixed_id, board.faults) == (seen.fixed_id, [])
        if first_call == "configure":
            strip.configure(gain=1)
            assert set(seen.setup_words) == {0xC10101} and seen.shown[0].all()
        if first_call == "sleep":
            strip.sleep()
            assert seen.asleep.all()
            strip.wake()
        for seed in range(1 + (first_call == "show twice")):
            paint([strip], 10 + seed)
            board.show()
    assert_shows(board, [strip])


def test_the_watchdog_darkens_leds_behind_hidden_sleepers_on_every_port(kind):
    with open_rig(kind, [gen2(port, 5 + port, **BEHAVIOURS["swallows"]) for port in range(15)]) as board:
        strips = assert_found_and_drawn(board)
        board.set_watchdog(0.05)
        for strip in strips:
            strip.sleep(1)
        board.virtual.wait(60 * MS)
        assert not any(seen.shown.any() for seen in board.rig.strips)
        for strip in strips:
            strip.wake()
    assert_shows(board, strips)


def test_a_fixed_id_that_never_reads_the_same_is_reported_and_not_written_down(tmp_path, capsys):
    rig = write_toml(tmp_path / "rig.toml", strip=[gen2(0, misread_every=1), gen2(1, fixed_id=IDS[0])])
    out = run(capsys, "scan", "--board", f"model://{rig}", "--write", tmp_path / "site.toml").out
    assert out.splitlines()[1].split() == ["0", "1", "12", "12", "mA", "unknown"]
    assert "Port 0: a fixed ID could not be confirmed" in out
    written = (tmp_path / "site.toml").read_text(encoding="utf-8")
    assert written.count("[[strip]]") == 1 and IDS[0] in written


@pytest.mark.parametrize("power_cycle", [False, True])
def test_a_known_strip_whose_id_becomes_unreadable_keeps_its_object_and_gain(power_cycle):
    """The rig's last strip stands in for the first one, on a bad day."""
    with open_rig("model", [*y_cable(), gen2(1, fixed_id=IDS[0], misread_every=1)]) as board:
        good, *_, bad = board.rig.strips
        strips = board.scan(0)
        (strip,) = (strip for strip in strips if strip.fixed_id == IDS[0])
        strip.configure(gain=3)
        bad.win(good.id)
        board.rig.move(good, 1)
        board.rig.move(bad, 0, keep_power=not power_cycle)
        assert board.scan(0) == strips and faults(board) == [(0, "unsure_fixed_id", 1)]
    assert set(bad.setup_words) == {0xC30303}


def test_a_short_request_that_nobody_is_there_for_does_not_fall_back_to_a_part_without_ids():
    with open_rig("model", [gen2(0, 3, multi_strip=False), gen2(0, 5)]) as board:
        board.gen2.set_id(0, 1)
        assert [board.gen2.feedback(0, strip_id)[0].count for strip_id in (1, 2)] == [5, 0]
    assert board.rig.violations == []


def test_a_part_without_ids_is_noticed_on_a_full_y_cable():
    rig = [*(gen2(0, **BEHAVIOURS["id 0 listens"]) for _ in range(15)), gen2(0, multi_strip=False)]
    with open_rig("model", rig) as board:
        assert board.scan() == [] and faults(board) == [(0, "needs_own_port", 0)]


def test_the_wire_is_as_cautious_as_nuvotons_firmware(tmp_path):
    with open_rig("sim", y_cable(), trace=tmp_path / "t.vcd") as board:
        strips = assert_found_and_drawn(board)
        strips[0].configure(gain=1)
        strips[1].count_leds()
        board.show()
    bursts = Trace(tmp_path / "t.vcd").bursts(0, 200 * US)

    def code(burst):
        return to_bytes(burst[1:9])[0] >> 4 if widths(burst)[0] == 40 * US else None

    kinds = []
    for before, burst, after in zip(bursts, bursts[1:], bursts[2:], strict=False):
        first_us, rest_us = widths(burst)[0] / US, (after[0, 0] - burst[-1, 1]) / US
        if code(burst) in (1, 3):
            kinds.append("question")
            assert rest_us >= 335
        elif code(burst) is None and first_us > 1:
            kinds.append("request" if len(burst) > 1 else "mark")
            assert first_us == 20 and code(before) == 4 and rest_us >= (460 if len(burst) > 1 else 250)
        elif code(burst) is None:
            assert widths(before).tolist() == [20 * US]  # only setup words come without Specify_ID in front
    assert set(kinds) == {"question", "request", "mark"}


@pytest.mark.parametrize("deaf_us", [500, 700, 900, 1000])
def test_a_strip_that_is_deaf_for_longer_than_any_evidence_says_gives_no_silent_error(deaf_us):
    for seed in range(8):
        rig = [gen2(0, 9 + n * (seed % 2), current_ma=(5, 12)[n % 2], deaf_after_feedback_us=deaf_us) for n in range(3)]
        with open_rig("model", rig, seed=seed) as board:
            assert described(board.scan()) == described(board.rig.strips) or board.faults


# Mixtures


def mixed_rig(random, without=(), longest=24):
    rig = []
    for port in random.sample(range(15), random.randint(1, 4)):
        shared, count = mixture(random, without), random.choice([1, 1, 2, 3, 15])
        for _ in range(count):
            keys = shared if random.random() < 0.6 else mixture(random, without)
            keys = keys | {"multi_strip": count > 1 or random.random() < 0.8}
            rig.append(gen2(port, random.choice([1, 2, 12, random.randint(3, 24)]), **keys))
    random.choice(rig)["leds"] = longest
    for entry in rig:
        if entry["leds"] == 1 and entry.get("misread_every") == 1:
            entry["misread_every"] = 2  # or it is simply a strip with the other ID
    return rig


def assert_identified(board, strips, rig):
    """Right, or named by a fault. Only what the wire cannot carry may have one."""
    assert {fault.kind for fault in board.faults} <= {"duplicate_fixed_id", "unsure_fixed_id"}
    unsure = {(fault.port, n) for fault in board.faults if fault.kind == "unsure_fixed_id" for n in fault.ids}
    assert len(strips) == len(rig)
    for strip in strips:
        seen = seen_by(board, strip)
        keys = rig[board.rig.strips.index(seen)]
        unreadable = not keys.get("reports_fixed_id", True) or (seen.current_ma == 5 and "1" not in seen.fixed_id)
        noisy = keys.get("misread_every") == 1 or (keys.get("misread_every") == 2 and seen.leds == 1)
        assert len(strip) == seen.leds
        assert (strip.port, strip.id) not in unsure or unreadable or noisy or "late_fall_us" in keys
        if (strip.port, strip.id) not in unsure or not (unreadable or noisy):
            assert (strip.fixed_id, strip.current_ma) == (seen.fixed_id, seen.current_ma)
        assert strip.current_ma >= seen.current_ma


@pytest.mark.parametrize(
    ("kind", "seed"), [*(("sim", seed) for seed in range(3)), *(("model", seed) for seed in range(3, 40))]
)
def test_any_mixture_is_scanned_drawn_set_up_and_woken(kind, seed):
    random = Random(seed)
    rig = mixed_rig(random, longest=1024 if seed % 20 == 19 else 24)
    with open_rig(kind, rig, seed=seed) as board:
        strips = board.scan()
        assert_identified(board, strips, rig)
        gains, sleepers = dict.fromkeys(strips, 31), {strip: np.zeros(len(strip), bool) for strip in strips}
        paint(strips)
        board.show()
        for step in range(14):
            strip = random.choice(strips)
            leds = random.sample(range(len(strip)), random.randint(1, len(strip)))
            action = random.choices(["draw", "setup", "sleep", "wake", "count", "scan"], [3, 3, 4, 3, 1, 1])[0]
            if action == "draw":
                paint(strips, step)
                board.show()
            elif action == "setup":
                gains[strip] = random.randrange(32)
                strip.configure(gain=gains[strip])
            elif action == "count":
                assert strip.count_leds() == len(strip)
            elif action == "scan":
                assert set(board.scan()) == set(strips)
                assert_identified(board, strips, rig)
            else:
                getattr(strip, action)(leds)
                sleepers[strip][leds] = action == "sleep"
            board.flush()
            for strip in strips:
                seen = seen_by(board, strip)
                np.testing.assert_array_equal(seen.shown, np.array(strip.pixels) * ~sleepers[strip][:, None])
                np.testing.assert_array_equal(seen.asleep, strip.asleep)
                assert set(seen.setup_words) == {0xC00000 + 0x10101 * gains[strip]}
    assert board.rig.violations == []


@pytest.mark.parametrize(
    ("kind", "seed"), [*(("sim", seed) for seed in range(2)), *(("model", seed) for seed in range(2, 10))]
)
def test_any_mixture_heals(tmp_path, kind, seed):
    random = Random(seed)
    places = [(0, IDS[0]), (0, IDS[1]), (0, IDS[2]), (1, IDS[0][::-1])]
    strips = [gen2(port, fixed_id=fixed_id, gain=n) for n, (port, fixed_id) in enumerate(places)]
    # Without fixed IDs a Y-cable's strips cannot be placed, which the scan's fault says. A lone one can.
    rig = [gen2(port, fixed_id=fixed_id, **mixture(random, () if port else ("no id",))) for port, fixed_id in places]
    for entry in rig[:3]:
        entry.update({"misread_every": 2} if entry.get("misread_every") == 1 else {})
    rig[3]["current_ma"] = 12
    with load_site(tmp_path, strips, kind, rig={"strip": rig, "seed": seed}) as site:
        seen = (virtual := site.boards["a"].rig).strips

        def show_until_right(limit_ms):
            began = virtual.time_ns
            while not (
                np.array_equal(all_shown(site), site.canvas)
                and all(one.id and set(one.setup_words) == {0xC00000 + 0x10101 * n} for n, one in enumerate(seen))
            ):
                # The model's time is the host's, so there the limit only guards against a hang.
                assert virtual.time_ns - began < (limit_ms if kind == "sim" else 30_000) * MS
                site.show()

        paint_canvas(site)
        show_until_right(100)
        for victim in random.sample(seen, random.randint(1, 4)):
            victim.power_cycle()
        paint_canvas(site, 1)
        show_until_right(1000)
    assert virtual.violations == []
