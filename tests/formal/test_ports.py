"""`Ports` gives each port a `ScriptStep` to itself, and puts its waveform on that port's line."""

from amaranth import Mux, Signal

from icepixel_gateware.dither import Dither
from icepixel_gateware.job_queue import FETCH_LATENCY
from icepixel_gateware.ports import Ports
from icepixel_gateware.protocol import PORTS, STEP_TICKS
from icepixel_gateware.script_step import PORT_STATE, Mode, ScriptStep
from tests.formal.prover import Proof

#: Cycles from a port's turn until its state enters the pipeline, leaves it, and shows on the line.
ENTERS = 1
LEAVES = ENTERS + ScriptStep.LATENCY
SHOWS = LEAVES + 2


def sharing():
    ports = Ports()
    proof = Proof(ports)
    m, inside, step = proof.m, proof.inside, proof.inside["step"]

    # As `Player` does: turns go round, and nothing starts in the first step.
    turn, awake = Signal(range(PORTS)), Signal()
    m.d.sync += [turn.eq(Mux(turn == PORTS - 1, 0, turn + 1)), awake.eq(awake | (turn == PORTS - 1))]
    m.d.comb += ports.turn.eq(turn)
    proof.lemma(turn < PORTS)
    proof.assume(awake | ~(ports.enable | ports.start))

    port = proof.any_constant(range(PORTS))
    proof.assume(port < PORTS)

    def after_turn(cycles):
        return proof.past(turn == port, cycles)

    state, word, waveform = Signal(PORT_STATE), Signal(16), Signal(STEP_TICKS)
    with m.If(after_turn(ENTERS)):
        proof.claim(inside.state == state.as_value())
        proof.claim(inside.word == word)
    with m.If(after_turn(LEAVES)):
        m.d.sync += state.eq(step.next)
        proof.claim(ports.fetch.request == step.fetch)
        proof.claim(ports.fetch.address == PORT_STATE(step.next).address)
    with m.If(after_turn(LEAVES + FETCH_LATENCY) & proof.past(ports.fetch.request, FETCH_LATENCY)):
        fetched_for = PORT_STATE(proof.past(step.next, FETCH_LATENCY))
        in_levels = (fetched_for.mode == Mode.BITS) & (fetched_for.led_levels > 0) & (fetched_for.count > 0)
        proof.claim((inside.fetched == ports.fetch.data) & (inside.is_level == in_levels))
        proof.claim(inside.phase == fetched_for.phase)
    dithered = FETCH_LATENCY + Dither.LATENCY
    with m.If(after_turn(LEAVES + dithered) & proof.past(ports.fetch.request, dithered)):
        m.d.sync += word.eq(inside["dither"].result)

    tick = Signal(range(STEP_TICKS))
    m.d.sync += tick.eq(tick + 1)
    with m.If(after_turn(SHOWS - 1)):
        m.d.sync += [waveform.eq(proof.past(step.waveform)), tick.eq(0)]
    level = ports.levels.bit_select(port, 1)
    proof.claim(level == waveform.bit_select(tick, 1))

    # Block RAM, unlike the solver's memories, gives junk for a word that is being written.
    with m.If(awake):
        for memory in (inside["states"], inside["words"]):
            proof.claim(~memory.writer__en | (memory.writer__addr != memory.reader__addr))

    proof.cover(level & (port == PORTS - 1) & (state.mode == Mode.WAIT))
    return proof


def test_each_port_keeps_its_own_state_and_shows_its_own_waveform(tmp_path):
    sharing().prove(tmp_path, depth=2 * STEP_TICKS + SHOWS)


def test_a_waveform_reaches_a_line(tmp_path):
    sharing().reach_covers(tmp_path, depth=5 * STEP_TICKS)
