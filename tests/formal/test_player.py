"""`Player`: the direction of the lines, the end of a listen, and what the queue relies on."""

from amaranth import Mux, Signal

from icepixel_gateware.job_queue import FETCH_LATENCY
from icepixel_gateware.player import Phase, Player
from icepixel_gateware.protocol import LIMIT_STEPS, STEP_TICKS, Listen, Sync
from tests.formal.prover import Proof

GUARD_TICKS = STEP_TICKS
#: The outputs are off for this many steps more than the header's limit, at most.
LISTEN_OVERHEAD_STEPS = 5
#: In the header's last word.
REPEATS = 1 << 12


def stepping(player):
    proof = Proof(player, resets=True)
    proof.lemma(player.turn < STEP_TICKS)
    proof.lemma(player.step == (player.turn == STEP_TICKS - 1))
    return proof


def direction(player):
    proof = stepping(player)
    since_driven = proof.cycles_since(player.drive, most=GUARD_TICKS + 2)
    since_dir_low = proof.cycles_since(~player.dir, most=GUARD_TICKS + 2)
    proof.claim(player.dir | ~player.drive)
    proof.claim(player.dir | (since_driven > GUARD_TICKS))
    proof.claim(~player.drive | (since_dir_low > GUARD_TICKS))

    proof.cover(~player.dir & (since_driven == GUARD_TICKS + 1))
    proof.cover(player.drive & (since_dir_low == GUARD_TICKS + 1))
    return proof


def listening(player):
    proof = stepping(player)
    m = proof.m
    # How long the outputs have been off, by a clock of our own, and the limit when they went off.
    steps, ticks, limit = Signal(21), Signal(range(STEP_TICKS)), Signal.like(player.header.limit)
    with m.If(player.drive):
        m.d.sync += [steps.eq(0), ticks.eq(0), limit.eq(player.header.limit)]
    with m.Elif(ticks == STEP_TICKS - 1):
        m.d.sync += [steps.eq(steps + 1), ticks.eq(0)]
    with m.Else():
        m.d.sync += ticks.eq(ticks + 1)
    allowed = limit * LIMIT_STEPS
    proof.claim(player.drive | (steps < allowed + LISTEN_OVERHEAD_STEPS))

    # `drive` follows the phase by a tick, so our clock does too.
    phase, step = player.phase, steps + (player.turn == 0)
    with m.If(player.drive):
        proof.lemma(~phase.matches(Phase.OPEN, Phase.LISTEN, Phase.CLOSE, Phase.RECLAIM))
        proof.lemma((phase != Phase.RELEASE) | (player.turn == 0))
    with m.Else():
        proof.lemma(ticks == Mux(player.turn == 0, STEP_TICKS, player.turn) - 1)
        proof.lemma(limit == player.header.limit)
        with m.Switch(phase):
            with m.Case(Phase.RELEASE):
                proof.lemma(step == 0)
            with m.Case(Phase.OPEN):
                proof.lemma(step == 1)
            with m.Case(Phase.LISTEN):
                proof.lemma((step == player.timer + 2) & (player.timer <= allowed))
            with m.Case(Phase.CLOSE):
                proof.lemma(step <= allowed + 3)
            with m.Case(Phase.RECLAIM):
                proof.lemma(step <= allowed + 4)
            with m.Default():
                proof.lemma((phase == Phase.FINISH) & (player.turn == 0))

    capture_rested = Signal()
    m.d.sync += capture_rested.eq(capture_rested | ~player.capture.busy)
    ended = player.drive & (steps == allowed + LISTEN_OVERHEAD_STEPS) & (player.header.listen == Listen.FEEDBACK)
    proof.cover(ended & ~capture_rested)
    proof.cover(player.drive & (steps > 0) & (limit > 0))
    return proof


def releasing(player):
    proof = stepping(player)
    m, head, fetch = proof.m, player.head, player.fetch
    proof.assume(proof.past(head.release) | (head.address == proof.past(head.address)))

    offered, first_word = Signal(), Signal(16)
    m.d.sync += offered.eq(~head.release & (offered | (head.ready & ~proof.past(head.release))))
    with m.If(proof.past(fetch.request & (fetch.address == head.address), FETCH_LATENCY)):
        m.d.sync += first_word.eq(fetch.data)
    proof.claim(~head.release | (offered & (head.length == first_word)))

    with m.If(~player.blackout & (player.phase >= Phase.LOAD) & (player.phase < Phase.FINISH)):
        proof.lemma(offered & ((player.phase == Phase.LOAD) | (head.length == first_word)))

    proof.cover(head.release & (head.length > 0))
    return proof


def repeating(player):
    proof = stepping(player)
    m, head, phase, again = proof.m, player.head, player.phase, proof.inside.again

    # Each job is counted exactly once, and no later than its release.
    counted = Signal()
    m.d.sync += counted.eq(~head.release & (counted | head.played))
    proof.claim(~(head.played & counted))
    proof.claim(~head.release | counted | head.played)

    # A job that stays in place, so that `followed` and `ready` cannot fall, is started at most once more.
    waiting = Mux(player.blackout, head.ready, head.followed)
    in_job = (phase >= Phase.LOAD) & (phase < Phase.FINISH)
    proof.assume(~(in_job & proof.past(in_job & waiting)) | waiting)
    starts = Signal(2)
    with m.If(~in_job):
        m.d.sync += starts.eq(0)
    with m.Elif(waiting & player.ports.start & player.step):
        m.d.sync += starts.eq(starts + 1)
    proof.claim(starts <= 1)

    counts_now = phase.matches(Phase.KEEP, Phase.FINISH) & (player.turn > 0)
    with m.If(player.blackout | (phase < Phase.LOAD)):
        proof.lemma(~counted & ~head.played)
    with m.Elif((phase == Phase.FINISH) & (player.turn > 1)):
        proof.lemma(~counted & ~head.played)
    with m.Else():
        proof.lemma((counted | head.played) == (again | counts_now))
    proof.lemma(phase <= Phase.FINISH)
    proof.lemma(~((phase < Phase.LOAD) & again) & ((phase != Phase.PAUSE) | again))
    with m.If(in_job & (starts > 0)):
        proof.lemma(waiting & (phase >= Phase.RUN) & (phase <= Phase.RECLAIM))

    proof.cover(player.ports.start & counted)
    proof.cover(head.release & counted)
    return proof


def reach_covers(statements, folder):
    player = Player(holdoff=1)
    proof = statements(player)
    proof.assume(player.head.ready & ~player.ports.busy & ~player.sync_in)
    proof.assume((player.header.sync == Sync.NONE) & ((player.fetch.data & ~REPEATS) < 16))
    proof.reach_covers(folder, depth=12 * STEP_TICKS)


def test_no_line_is_driven_within_a_step_of_dir_being_low(tmp_path):
    direction(Player()).prove(tmp_path, depth=20)


def test_dir_turns_both_ways_after_exactly_a_step(tmp_path):
    reach_covers(direction, tmp_path)


def test_every_listen_ends_by_its_limit(tmp_path):
    listening(Player()).prove(tmp_path, depth=3)


def test_listens_end_both_early_and_at_their_limit(tmp_path):
    reach_covers(listening, tmp_path)


def test_only_an_offered_job_is_released_and_with_its_stored_length(tmp_path):
    releasing(Player()).prove(tmp_path, depth=20)


def test_a_job_is_released(tmp_path):
    reach_covers(releasing, tmp_path)


def test_a_job_that_repeats_is_counted_once_and_gives_way_within_one_play(tmp_path):
    repeating(Player()).prove(tmp_path, depth=4)


def test_a_job_is_repeated_and_released(tmp_path):
    reach_covers(repeating, tmp_path)
