"""The same packets, good and corrupt, go to `sim://` and `model://`."""

from random import Random

import pytest

from tests.support import wire as w
from tests.support.rigs import gen2, plain, virtual_board

pytestmark = pytest.mark.slow

RIG = [
    *(gen2(0, leds) for leds in (3, 9, 4)),
    gen2(5, 11, clock_error=0.2, reply_delay_us=[10, 115], current_ma=5),
    gen2(11, 6, multi_strip=False, clock_error=-0.2),
    plain(12, 7, "sk6812-rgbw"),
    plain(14, 20),
]
PORTS = (0, 3, 4, 5, 11, 12, 14)
REST = w.words(w.LOW | 620)


def random_job(random):
    choice = random.random()
    if choice < 0.45:
        scripts = {}
        for port in random.sample(PORTS, random.randint(1, len(PORTS))):
            ticks = random.choice([(9, 26, 36), (9, 20, 38), (9, 20, 38), (14, 40, random.randint(41, 99))])
            data = random.randbytes(random.choice([12, 24, 36, random.randint(0, 40)]))
            mark = w.words(w.HIGH | 40) + REST if random.random() < 0.1 else b""
            scripts[port] = w.words(w.LOW | random.randint(0, 90)) + mark + w.frame(data, ticks)
        return w.job(scripts)
    listen = {"slot": random.randrange(32), "ports": random.choice([0x7FFF, random.getrandbits(15)])}
    if choice < 0.8:
        command = w.command(random.choice([0x10, 0x10, 0x20, 0x30, 0x40]) | random.randint(0, 3))
        return w.job(dict.fromkeys(PORTS, REST + command), listen=1, limit=4, **listen)
    request = dict.fromkeys(PORTS, REST + w.FEEDBACK_REQUEST)
    return w.job(request, listen=2, limit=random.choice([3, 12]), class_row=random.choice([0, 5, 127]), **listen)


def play(kind, seed):
    random = Random(seed)
    wire = w.Wire(virtual_board(kind, RIG, seed=seed, stuck_high=[3], noisy=[4]))
    latches = [strip.record() for strip in wire.rig.strips]
    # While this one plays the rest arrive, so that their timing is the engine's and not the link's.
    wire.submit(w.job({14: w.frame(bytes(3), (9, 20, 38)) + w.words(w.LOW | 8000)}))
    for _ in range(30):
        packet = w.packet(w.JOB, wire.sequence, payload := random_job(random))
        damage = random.random()
        if damage < 0.15:
            wire.send(packet[: random.randrange(len(packet))])
        elif damage < 0.3:
            wire.send((int.from_bytes(packet) ^ 1 << random.randrange(8 * len(packet))).to_bytes(len(packet)))
        elif damage < 0.35:
            wire.send(w.packet(w.JOB, wire.sequence + 1, payload))
        elif damage < 0.4:
            wire.send(random.randbytes(20))
        else:
            wire.submit(payload)
    wire.fpga.wait(50_000_000)
    result = {"status": wire.status(), "records": wire.read(0x1000, 1536), "classes": wire.read(0x2000, 2048)}
    origin = latches[-1][0].start_ns
    result["pictures"] = [[latch.pixels.tobytes() for latch in strip] for strip in latches]
    result["gen2"] = [(strip.id, strip.setup_words.tolist()) for strip in wire.rig.strips[:5]]
    result["violations"] = sorted((v.port, "".join(filter(str.isalpha, v.message))) for v in wire.rig.violations)
    times = [time - origin for strip in latches for latch in strip for time in (latch.start_ns, latch.end_ns)]
    wire.fpga.close()
    return result, origin, times


@pytest.mark.parametrize("seed", range(20))
def test_output_registers_and_timing_agree(seed):
    (sim, sim_origin, sim_times), (model, model_origin, model_times) = (play(kind, seed) for kind in ("sim", "model"))
    assert sim["status"]["played"] == sim["status"]["accepted"] > 5
    assert model == sim
    assert model_times == pytest.approx(sim_times, abs=2)
    assert model_origin == pytest.approx(sim_origin, abs=1000)


def repeating_job(random):
    scripts = {14: w.frame(random.randbytes(6), (9, 20, 38))}
    for port in random.sample((0, 1, 2, 12), random.randint(0, 4)):
        led_levels = random.choice([0, 3, 4, random.randint(1, 7)])
        # Now and then a strip gets the wrong polarity, which the model must get wrong in the same way.
        inverted = (port in (1, 2)) != (random.random() < 0.1)
        data = random.randbytes(24 * random.randint(0, 2))
        scripts[port] = w.words(w.ZERO_HIGH | w.INVERTED * inverted, w.LOW | 620)
        scripts[port] += w.frame(data, (9, 20, 38), led_levels=led_levels, inverted=inverted)
    flags = {"repeats": random.random() < 0.8, "resumes": random.random() < 0.2, "dither": random.randint(1, 8)}
    return w.job(scripts, listen=random.random() < 0.15, limit=random.choice([0, 0, 2, 9]), **flags)


def play_repeats(kind, seed, inverted):
    random = Random(seed)
    rig = [plain(0, 16), plain(1, 16, inverted), plain(2, 16, inverted), plain(12, 12, "sk6812-rgbw"), plain(14, 2)]
    wire = w.Wire(virtual_board(kind, rig))
    # The others are not recorded, so the model leaves out their repeats.
    latches = [strip.record() for strip in wire.rig.strips[::2]]
    states = []
    for _ in range(14):
        for _ in range(random.choice([1, 1, 2])):
            wire.submit(repeating_job(random))
        wire.fpga.wait(random.randrange(8_000_000))
        states.append({name: value for name, value in wire.status().items() if name != "pins"})
    wire.submit(w.job({}))
    wire.drain()
    states += [wire.status(), [(strip.frames, strip.shown.tolist()) for strip in wire.rig.strips]]
    states.append([[latch.pixels.tobytes() for latch in strip] for strip in latches])
    states.append({(v.port, "".join(filter(str.isalpha, v.message))) for v in wire.rig.violations})
    wire.fpga.close()
    return states, [time for strip in latches for latch in strip for time in (latch.start_ns, latch.end_ns)]


@pytest.mark.parametrize("seed", range(12))
def test_repeats_levels_and_inversion_agree(seed, inverted_sheet):
    (sim, sim_times), (model, model_times) = (play_repeats(kind, seed, inverted_sheet) for kind in ("sim", "model"))
    assert len(sim_times) > 40
    assert model == sim
    assert model_times == pytest.approx(sim_times, abs=1000)


def play_on_a_wire(kind, seed):
    """A leader that draws, only repeats or falls silent, for longer and shorter than its follower's patience."""
    random = Random(seed)
    wires = leader, follower = [w.Wire(virtual_board(kind, [plain(0, 2)], sync_wire="w")) for _ in range(2)]
    latches = follower.rig.strips[0].record()

    def picture(rest, **keys):
        return w.job({0: w.frame(random.randbytes(6), (9, 20, 38)) + w.words(w.LOW | rest)}, **keys)

    states = []
    for turn in range(24):
        if random.random() < 0.7:
            follower.submit(picture(1500, sync=2, repeats=random.random() < 0.8, resumes=random.random() < 0.2))
        choice = random.random()
        if choice < 0.15:
            leader.submit(picture(1540, sync=1, repeats=random.random() < 0.7))
        elif choice < 0.35:
            leader.submit(picture(1540, sync=1, repeats=1, resumes=1))
        elif choice < 0.5:
            leader.submit(w.job({}))
        leader.fpga.wait(random.randrange(4_000_000) + (99_000_000 if turn % 6 == 1 else 0))
        states.append({name: value for name, value in follower.status().items() if name != "pins"})
    # The model hands a frame to the strips only at its end.
    follower.submit(w.job({}))
    states.append(follower.drain())
    for wire in wires:
        wire.fpga.close()
    return states, [latch.pixels.tobytes() for latch in latches], [latch.start_ns for latch in latches]


@pytest.mark.parametrize("seed", range(2))
def test_followers_agree(seed):
    (*sim, sim_times), (*model, model_times) = (play_on_a_wire(kind, seed) for kind in ("sim", "model"))
    assert {state["alone"] for state in sim[0]} == {0, 1}
    assert model == sim
    assert model_times == pytest.approx(sim_times, abs=1000)
