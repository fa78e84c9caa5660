"""The real `Player` as a follower, with its sync input set tick by tick. A line is a string of 0s and 1s."""

from math import ceil
from typing import NamedTuple

import pytest
from amaranth.sim import Simulator

from icepixel_gateware.job_queue import FETCH_LATENCY
from icepixel_gateware.player import Player

STEP = 15
TICK_NS = 100 / 3
FOLLOW, REPEATS, RESUMES = 2, 1 << 12, 1 << 15
#: A job's length, and its header.
PICTURE, REPEAT = (20, FOLLOW, 0, 0), (20, FOLLOW, RESUMES, REPEATS)
FIRST_PULSE, REPEAT_PULSE = "1" * 15, "1" * 5
SPIKES = ("1", "11")
#: The most that the cables of docs/hardware.md take from a pulse of 300 ns, and add to it.
LOST_NS, GAINED_NS = 300 - 243, 396 - 300


class Outcome(NamedTuple):
    #: The ticks of the line at which a play began.
    starts: list[int]
    missed: int
    alone: int


def follow(job, line, *, rests="0", alone=False):
    """What `line` does to a board that waits to play `job`, or that is idle because it has played it `alone`."""
    player = Player(holdoff=1, sync_timeout=3 if alone else 100_000)
    starts, missed, result = [], [], []

    async def queue(ctx):
        fetched = [0] * FETCH_LATENCY
        ctx.set(player.head.ready, 1)
        async for _, _, address, released in ctx.tick().sample(player.fetch.address, player.head.release):
            fetched = [*fetched[1:], job[address % len(job)]]
            ctx.set(player.fetch.data, fetched[0])
            if released:
                ctx.set(player.head.ready, 0)

    async def wire(ctx):
        ctx.set(player.sync_in, int(rests))
        await ctx.tick().repeat((14 if alone else 5) * STEP)
        assert ctx.get(player.alone) == alone
        was_starting = False
        for tick, level in enumerate(line + rests * 3 * STEP):
            ctx.set(player.sync_in, int(level))
            starting = ctx.get(player.ports.start)
            if starting and not was_starting:
                starts.append(tick)
            was_starting = starting
            missed.append(ctx.get(player.sync_missed))
            await ctx.tick()
        result.append(Outcome(starts, sum(missed), ctx.get(player.alone)))

    simulator = Simulator(player)
    simulator.add_clock(TICK_NS * 1e-9)
    simulator.add_testbench(queue, background=True)
    simulator.add_testbench(wire)
    simulator.run()
    return result[0]


def in_turn(lines):
    """One after another, with time between them for a play."""
    return "".join(line.ljust(10 * STEP + 1, "0") for line in lines)


def upside_down(line):
    return line.translate(str.maketrans("01", "10"))


def with_dips(pulse):
    """Each place that a spike's worth of low can have within the pulse."""
    places = ((at, len(spike)) for spike in SPIKES for at in range(1, len(pulse) - len(spike)))
    return [pulse[:at] + "0" * width + pulse[at + width :] for at, width in places]


NOISE = "".join(
    (one + "0" * gap + other).ljust(2 * STEP + 1, "0") for one in SPIKES for other in SPIKES for gap in range(2, 14)
)
NOISY_LINES = {"low": (NOISE, "0"), "chattering": ("10" * 40, "0"), "without a wire": (upside_down(NOISE), "1")}


@pytest.mark.parametrize("noise", NOISY_LINES)
@pytest.mark.parametrize("job", [PICTURE, REPEAT], ids=["picture", "repeat"])
def test_spikes_start_nothing(job, noise):
    line, rests = NOISY_LINES[noise]
    assert follow(job, line, rests=rests) == Outcome(starts=[], missed=0, alone=0)


@pytest.mark.parametrize("noise", NOISY_LINES)
def test_spikes_leave_a_follower_alone_and_are_not_missed(noise):
    line, rests = NOISY_LINES[noise]
    assert follow(PICTURE, line, rests=rests, alone=True) == Outcome(starts=[], missed=0, alone=1)


def test_a_first_plays_pulse_with_a_dip_counts_once_and_as_a_first_plays():
    pulses = with_dips(FIRST_PULSE)
    for pulse in pulses:
        outcome = follow(REPEAT, pulse)
        assert (len(outcome.starts), outcome.missed) == (1, 1), pulse


def test_a_repeats_pulse_with_a_spike_in_or_near_it_stays_a_repeats():
    pulses = ["10111", "11011", "11101"]
    pulses += [REPEAT_PULSE + "0" * gap + spike for spike in SPIKES for gap in range(12)]
    pulses += [spike + "0" * gap + REPEAT_PULSE for spike in SPIKES for gap in range(12)]
    outcome = follow(REPEAT, in_turn(pulses))
    assert (len(outcome.starts), outcome.missed) == (len(pulses), 0)
    assert follow(PICTURE, in_turn(pulses)).starts == []


@pytest.mark.parametrize(("sent", "is_first"), [(REPEAT_PULSE, False), (FIRST_PULSE, True)], ids=["repeat", "first"])
def test_a_pulse_is_understood_through_any_cable_and_followed_within_a_microsecond(sent, is_first):
    for ticks in range(len(sent) - ceil(LOST_NS / TICK_NS), len(sent) + ceil(GAINED_NS / TICK_NS) + 1):
        # `in_turn` puts each pulse a tick later in its step, so these meet the follower in every phase.
        line = in_turn(["1" * ticks] * STEP)
        outcome = follow(REPEAT, line)
        assert outcome.missed == STEP * is_first
        # A leader starts 14 ticks after its pulse has begun.
        leaders = [tick + 14 for tick in range(0, len(line), len(line) // STEP)]
        lags = [ours - theirs for ours, theirs in zip(outcome.starts, leaders, strict=True)]
        assert max(map(abs, lags)) * TICK_NS < 500
