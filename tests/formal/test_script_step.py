"""`ScriptStep` against a tick-by-tick statement of what a data pulse is, for every script."""

import pytest
from amaranth import Array, Cat, Mux, Signal

from icepixel_gateware.protocol import DITHER_PHASE_STEP, INVERTED, MIN_PERIOD_TICKS, OP_SHIFT, STEP_TICKS, Op
from icepixel_gateware.script_step import PORT_STATE, Mode, ScriptStep
from tests.formal.prover import Proof

ROUND = ScriptStep.LATENCY + 1
ALL_HIGH = 2**STEP_TICKS - 1


def wire(m, value, width):
    signal = Signal(width, src_loc_at=1)
    m.d.comb += signal.eq(value)
    return signal


def pulses(step):
    proof = Proof(step)
    m = proof.m

    # One port, whose state goes round through a register. The other inputs count in a round's first cycle.
    state, cycle = Signal(PORT_STATE), Signal(range(ROUND))
    finished = cycle == ROUND - 1
    m.d.sync += cycle.eq(Mux(finished, 0, cycle + 1))
    m.d.comb += step.state.eq(state)
    with m.If(finished):
        m.d.sync += state.eq(step.next)
    proof.lemma(cycle < ROUND)
    proof.assume((step.enable & ~step.start) | (state.mode == Mode.DONE))
    word = proof.past(step.word, ScriptStep.LATENCY)
    op, argument = word[OP_SHIFT:], word[:OP_SHIFT]

    # What the script has asked for.
    zero_high, one_high, period = Signal(8), Signal(8), Signal(8)
    legal = (zero_high > 0) & (zero_high < one_high) & (one_high < period) & (period >= MIN_PERIOD_TICKS)
    zeros, sending, first_address, byte_count = Signal(), Signal(), Signal(16), Signal(16)
    inverted, led_levels = Signal(), Signal(3)
    # How many bits have begun, how many ticks ago the last one did, and how long it is to be high.
    begun, age, width = Signal(19), Signal(8), Signal(8)
    # Which LED the next bit belongs to, and which of its levels.
    led, level = Signal(8), Signal(3)
    more = begun != 8 * byte_count

    # The claim's meaning: a bit begins whenever the last is a period old, and is high until it is `width` old.
    place_in_word = wire(m, Mux(led_levels, begun[:3], begun[:4]), 4)
    top_bit_first = Cat(word[:8][::-1], word[8:][::-1])
    next_width = wire(m, Mux(top_bit_first.bit_select(place_in_word, 1) & ~zeros, one_high, zero_high), 8)
    levels, began, age_now = [], 0, age
    for _ in range(STEP_TICKS):
        begins = wire(m, (age_now == period) & more, 1)
        began = wire(m, began | begins, 1)
        age_now = wire(m, Mux(begins, 0, age_now), 8)
        levels.append(age_now < Mux(began, next_width, width))
        age_now = wire(m, age_now + (age_now != period), 8)

    with m.If(finished & sending):
        proof.claim(step.waveform == Mux(inverted, ~Cat(levels), Cat(levels)))
        m.d.sync += [age.eq(age_now), begun.eq(begun + began), sending.eq(more | (age_now != period))]
        with m.If(began):
            m.d.sync += width.eq(next_width)
        with m.If(began & (begun[:3] == 7)):
            m.d.sync += level.eq(level + 1)
            with m.If(level + 1 == led_levels):
                m.d.sync += [led.eq(led + 1), level.eq(0)]
    with m.Elif(finished):
        # Between the data, only HIGH takes the line from its rest: nothing can lengthen the first pulse or the last.
        high = ((state.mode == Mode.OP) & (op == Op.HIGH)) | ((state.mode == Mode.WAIT) & state.variant)
        rests_high = Mux((state.mode == Mode.OP) & (op == Op.ZERO_HIGH), (argument & INVERTED).any(), inverted)
        m.d.sync += inverted.eq(rests_high)
        proof.claim(step.waveform == Mux(high ^ rests_high, ALL_HIGH, 0))
        with m.If(state.mode == Mode.OP), m.Switch(op):
            for setter, ticks in ((Op.ZERO_HIGH, zero_high), (Op.ONE_HIGH, one_high), (Op.PERIOD, period)):
                with m.Case(setter):
                    m.d.sync += ticks.eq(argument)
            with m.Case(Op.DATA, Op.ZEROS):
                proof.assume(legal)
                m.d.sync += [zeros.eq(op == Op.ZEROS), led_levels.eq(Mux(op == Op.DATA, argument, 0))]
        with m.If(state.mode == Mode.COUNT):
            m.d.sync += [sending.eq(1), byte_count.eq(word), first_address.eq(state.address + 1)]
            m.d.sync += [begun.eq(0), age.eq(period), width.eq(0), led.eq(0), level.eq(0)]

    proof.claim(sending == (state.mode == Mode.BITS))
    with m.If(sending):
        # Each bit comes from the right word, and the script goes on right after the last.
        words_used = Mux(zeros, 0, Mux(led_levels, begun // 8, Mux(more, begun // 16, (byte_count + 1) // 2)))
        proof.claim(state.address == (first_address + words_used)[:16])
        proof.claim((led_levels == 0) | (state.phase == (led * DITHER_PHASE_STEP)[:8]))
    with m.If(finished & (step.next.mode != Mode.DONE)):
        proof.claim(step.fetch | (step.next.address == state.address))

    proof.lemma((state.zero_high == zero_high) & (state.one_high == one_high) & (state.period == period))
    proof.lemma(state.inverted == inverted)
    with m.If(state.mode.matches(Mode.COUNT, Mode.BITS)):
        proof.lemma(legal & (state.variant == zeros) & (state.led_levels == led_levels) & ~(zeros & led_levels.any()))
    with m.If(sending):
        proof.lemma((age <= period) & (width < period) & (begun <= 8 * byte_count))
        proof.lemma(state.until_bit == period - age)
        proof.lemma(state.until_low == Mux(age < width, width - age, 0))
        proof.lemma((state.count == byte_count - begun // 8) & (state.bit == place_in_word))
        proof.lemma((led_levels == 0) | ((level < led_levels) & (state.levels_left == led_levels - level)))

    with m.If(finished & sending):
        proof.cover(began & levels[0] & ~levels[1] & levels[-1])  # two pulses in a step
        proof.cover(Cat(levels) == ALL_HIGH)
        proof.cover(began & (next_width == zero_high))
        proof.cover((begun == 8) & (step.next.mode == Mode.OP) & ~zeros)
    return proof


def test_every_pulse_has_its_width_and_comes_a_period_after_the_last(tmp_path):
    pulses(ScriptStep()).prove(tmp_path, depth=ROUND + 1)


@pytest.mark.parametrize(("polarity", "led_levels"), [(0, 0), (INVERTED, 1)])
def test_scripts_reach_their_data_and_finish_it(tmp_path, polarity, led_levels):
    step = ScriptStep()
    proof = pulses(step)
    timing = [Op.ZERO_HIGH << OP_SHIFT | polarity | 5, Op.ONE_HIGH << OP_SHIFT | 22, Op.PERIOD << OP_SHIFT | 24]
    script = [1, *timing, Op.DATA << OP_SHIFT | led_levels, 1, 0b1110_0101]
    proof.assume(step.enable & (step.start == (step.state.mode == Mode.DONE)) & (step.entry == 0) & (step.base == 0))
    proof.assume(step.word == Array(script)[step.state.address[:3]])
    proof.reach_covers(tmp_path, depth=22 * ROUND)
