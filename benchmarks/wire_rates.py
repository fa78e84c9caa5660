"""Figures in device time, from the real gateware. They do not depend on the host."""

import time
from functools import partial

import numpy as np

from icepixel.board.session import BoardSession
from tests.support.rigs import GEN2, MS, connection, gen2, open_rig, paint, plain
from tests.support.sites import all_shown, load_site, paint_canvas
from tests.support.vcd import Trace

from .report import figure, scratch


def frame_rates():
    """Frames a second on 15 ports, from the trace of sim://, with 1 ms for each USB round trip"""
    for chip, leds, frames, pixel_us, reset_us, least in (
        (GEN2, 16, 400, 28.8, 250, None),
        (GEN2, 64, 150, 28.8, 250, 465),
        (GEN2, 256, 30, 28.8, 250, None),
        (GEN2, 1024, 10, 28.8, 250, 33.3),
        ("ys-ic5050rgbw-bwc", 1024, 8, 38.4, 200, 0.99 * 1e6 / 39_521.6),
    ):
        with scratch() as folder:
            with open_rig("sim", [plain(port, leds, chip) for port in range(15)], trace=folder / "t.vcd") as board:
                strips = [board.strip(port, chip, leds) for port in range(15)]
                for frame in range(frames):
                    paint(strips, frame)
                    board.show()
            starts = [frame[0, 0] for frame in Trace(folder / "t.vcd").frames(0, 8 * strips[0].pixels.size)]
        # A Gen2 strip's first frame is followed by the time that LEDs take to wake.
        rate, limit = 1e9 / np.diff(starts[1:]).mean(), 1e6 / (leds * pixel_us + reset_us)
        figure(f"{leds} × {chip}", rate, "frames/s", least=least, note=f"{rate / limit:.2%} of {limit:.2f}")


def gen2_site(folder, lengths):
    strips = [gen2(0, leds, fixed_id=f"{number:04b}".ljust(leds, "1")) for number, leds in enumerate(lengths)]
    return load_site(folder, strips, "sim")


def show_for(site, duration_ns, until=lambda: False):
    rig = site.boards["a"].rig
    began = rig.time_ns
    while rig.time_ns - began < duration_ns and not until():
        site.show()
    return rig.time_ns - began


def record_answers(strip):
    answers, answer = [], strip.answer

    def recording(message):
        if (edges := answer(message)) is not None:
            answers.append(edges)
        return edges

    strip.answer = recording
    return answers


def gen2_figures(lengths):
    with scratch() as folder, gen2_site(folder, lengths) as site:
        victim, *_, witness = site.boards["a"].rig.strips
        paint_canvas(site)
        latches = witness.record()
        show_for(site, 1300 * MS)
        gaps = np.diff([latch.start_ns for latch in latches])
        first, *_, last = np.flatnonzero(gaps > np.median(gaps) + 400_000)
        cost = 100 * (1 - np.median(gaps) / gaps[first:last].mean())

        # The worst moment for a cut is just after the victim has answered, so the time counts from there.
        session, answers = site.boards["a"]._session, record_answers(victim)
        while not answers:
            polls = session.dialogues
            show_for(site, 1000 * MS, lambda polls=polls: session.dialogues > polls)
            site.flush()
        latches, own_latches = witness.record(), victim.record()
        asked_ns = answers[-1][-1]
        victim.power_cycle()
        show_for(site, 2000 * MS, lambda: np.array_equal(all_shown(site), site.canvas))
        site.flush()
    healed_ns = next(latch.end_ns for latch in own_latches if latch.pixels.any()) - asked_ns
    return cost, healed_ns / MS, (np.diff([latch.start_ns for latch in latches]).max() - np.median(gaps)) / MS


def outage_ms(off_ms):
    strips = [gen2(number % 15, fixed_id=f"{number:012b}") for number in range(225)]
    with scratch() as folder, load_site(folder, strips) as site:
        rig = site.boards["a"].rig
        paint_canvas(site)
        site.show()
        site.flush()
        for strip in rig.strips:
            strip.power_off()
        time.sleep(off_ms / 1000)
        for strip in rig.strips:
            strip.power_on()
        began = rig.time_ns
        latches = [strip.record() for strip in rig.strips]
        while not np.array_equal(all_shown(site), site.canvas):
            time.sleep(0.2)
    return max(next(latch.end_ns for latch in each if latch.pixels.any()) - began for each in latches) / MS


def outage():
    """From the end of a power cut until all 225 Gen2 strips of a model:// board show their picture, in real time"""
    times = [outage_ms(off_ms) for off_ms in (10, 150, 300, 450, 600, 800, 1000, 1500, 2100, 2700)]
    figure("slowest of 10 cuts of 10 ms to 2.7 s", max(times), "ms", most=1000, note=f"quickest {min(times):.0f}")


def doctor_time(rig):
    session = BoardSession(connection("model", rig))
    began = session.connection.now_ns()
    for step in (session.survey, session.scan, session.draw):
        session.run(partial(step, range(15)))
    session.close()
    return (session.connection.now_ns() - began) / 1e9


def gen2_times():
    """Scanning and healing on sim://, in device time"""
    times = []
    for seed in range(5):
        with open_rig("sim", [gen2(number % 15) for number in range(225)], seed=seed) as board:
            began = board.rig.time_ns
            assert len(board.scan()) == 225
            times.append((board.rig.time_ns - began) / MS)
    figure("scan of 225 strips of 12 LEDs, slowest of 5", max(times), "ms", most=400, note=f"quickest {min(times):.0f}")
    for name, lengths in (("15 × 12 LEDs", [12] * 15), ("1,024 + 14 × 12 LEDs", [1024] + [12] * 14)):
        cost, healed, pause = gen2_figures(lengths)
        figure(f"{name}: watching costs", cost, "%", most=2)
        figure(f"{name}: picture back after", healed, "ms", most=1000, note=f"the others pause {pause:.0f} ms")
    for count, leds in ((1, 12), (225, 12), (15, 1024)):
        seconds = doctor_time([gen2(number % 15, leds) for number in range(count)])
        figure(f"doctor --gen2 on model://, {count} × {leds} LEDs", seconds, "s", most=6)
