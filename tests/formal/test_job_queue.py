"""`JobQueue` offers only whole, committed jobs, and keeps them intact until they are released."""

from amaranth import Array, Cat, Mux, Signal

from icepixel_gateware.job_queue import JobQueue
from tests.formal.intake import Intake
from tests.formal.prover import Proof

ADDRESS_BITS = 4
RING_WORDS = 2**ADDRESS_BITS
FIFO_DEPTH = 4


def wrapped(address):
    return address[:ADDRESS_BITS]


def waiting_writes(proof, queue):
    """The FIFO's entries, oldest first, each as whether it is there, its address and its word."""
    fifo, inside = queue.writes, proof.inside["writes"]
    rows = Array(inside["storage"].rows())

    def row_after(count):
        index = inside.consume + count
        return Mux(index < len(rows), index, index - len(rows))[: len(inside.consume)]

    proof.lemma((inside.consume < len(rows)) & (inside.inner_level <= len(rows)))
    proof.lemma(inside.produce == row_after(inside.inner_level))
    entries = [(fifo.r_rdy, fifo.r_data)]
    entries += [(age < inside.inner_level, rows[row_after(age)]) for age in range(len(rows))]
    return [(present, entry[16:], entry[:16]) for present, entry in entries]


def keeping():
    queue = JobQueue(address_bits=ADDRESS_BITS, fifo_depth=FIFO_DEPTH)
    proof = Proof(queue, resets=True)
    m, jobs, head, ram = proof.m, queue.jobs, queue.head, queue.ram
    intake = Intake(proof, jobs, proof.assume)

    # Jobs that are committed and not yet released take `used` words from `start`; `ends` marks the last of each.
    start, used, ends = Signal(ADDRESS_BITS), Signal(ADDRESS_BITS), Signal(RING_WORDS)
    end = wrapped(start + used)

    def ends_job(address):
        return ends.bit_select(wrapped(address), 1)

    def among_first(count, address):
        return wrapped(address - start) < count

    head_words = Signal(range(RING_WORDS + 1))
    for offset in reversed(range(RING_WORDS)):
        with m.If(ends_job(start + offset)):
            m.d.comb += head_words.eq(offset + 1)
    m.d.sync += used.eq(used + Mux(jobs.commit, intake.count, 0) - Mux(head.release, head_words, 0))
    with m.If(jobs.commit):
        m.d.sync += ends.bit_select(wrapped(end + intake.length), 1).eq(1)
    with m.If(head.release):
        m.d.sync += [start.eq(start + head_words), ends.bit_select(wrapped(start + head_words - 1), 1).eq(0)]

    # `ready` takes a cycle to follow a release. `Player` looks again only a step later.
    offered = head.ready & ~proof.past(head.release)
    proof.assume(~head.release | (offered & (head.length == head_words - 1)))

    length_known = offered & ~head.release & (head.length == head_words - 1)

    # Any one word of the memory: what it holds, and what the link sent for it.
    watched, held, sent = proof.any_constant(ADDRESS_BITS), Signal(16), Signal(16)
    written = ram.write & (ram.address == watched)
    committed = among_first(used, watched)
    with m.If(written):
        m.d.sync += held.eq(ram.write_data)
    destination = wrapped(end + Mux(jobs.begin, 0, intake.count))
    with m.If((jobs.begin | jobs.append) & (destination == watched) & ~committed):
        m.d.sync += sent.eq(jobs.word)

    proof.claim(~jobs.commit | (used + intake.count < RING_WORDS))
    proof.claim(~proof.past(offered & ~head.release) | offered)
    with m.If(offered & proof.past(length_known) & proof.past(length_known, 2)):
        proof.claim(~head.followed | (used > head_words))
        proof.claim(head.followed | proof.past((used == head_words) | (queue.stored != queue.tail)))
    with m.If(offered):
        proof.claim((head_words > 0) & (head.address == start))
        with m.If(among_first(head_words, watched)):
            proof.claim((held == sent) & ~written)
    with m.If(proof.past(queue.fetch.request)):
        proof.claim(~ram.write & (ram.address == wrapped(proof.past(queue.fetch.address))))

    stored_words = wrapped(queue.stored - start)
    proof.lemma((queue.oldest == start) & (queue.tail == end) & (stored_words <= used))
    proof.lemma((ends & ~Cat(among_first(used, address) for address in range(RING_WORDS))) == 0)
    proof.lemma((used == 0) | ends_job(end - 1))
    proof.lemma((stored_words == 0) | ends_job(queue.stored - 1))
    proof.lemma(~offered | (stored_words > 0))
    proof.lemma(~ram.write | (ram.address < RING_WORDS))
    arriving = intake.open & jobs.fits
    with m.If(arriving):
        proof.lemma((intake.count <= intake.length + 1) & (used + intake.length + 1 < RING_WORDS))
        proof.lemma((intake.count > 0) & (wrapped(queue.cursor + proof.inside.store) == wrapped(end + intake.count)))
    pending, finally_held = written, Mux(written, ram.write_data, held)
    for present, address, word in waiting_writes(proof, queue):
        hit = present & (address == watched)
        pending, finally_held = pending | hit, Mux(hit, word, finally_held)
    proof.lemma(~(pending & among_first(stored_words, watched)))
    with m.If(committed | (arriving & (wrapped(watched - end) < wrapped(queue.cursor - end)))):
        proof.lemma(finally_held == sent)

    proof.cover(offered & (head_words > 2) & (watched == start + 2) & (held == 0xABCD))
    proof.cover(offered & (used > head_words) & ram.write)
    proof.cover(jobs.begin & intake.open & (intake.count > 1))  # a job is abandoned
    proof.cover(intake.open & ~jobs.fits & (used > 0) & (intake.length < RING_WORDS - 1))  # the ring is too full
    proof.cover(proof.past(arriving & ~jobs.begin) & intake.open & ~jobs.fits)  # the FIFO overruns
    proof.cover(head.release)
    proof.cover(offered & head.followed & proof.past(length_known) & proof.past(length_known, 2))
    return proof


def test_jobs_are_offered_whole_and_never_overwritten(tmp_path):
    keeping().prove(tmp_path, depth=4)


def test_jobs_are_stored_refused_abandoned_and_released(tmp_path):
    keeping().reach_covers(tmp_path, depth=30)
