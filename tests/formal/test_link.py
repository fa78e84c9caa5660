"""`Link` acts on a packet only if the CRC of exactly its words was right, whatever words arrive."""

import zlib
from functools import reduce
from operator import xor

from amaranth import Cat, Mux, Signal

from icepixel_gateware.link import Expect, Link
from icepixel_gateware.protocol import JOB_HEAD_WORDS, Packet
from tests.formal.intake import Intake
from tests.formal.prover import Proof

#: Fewer than the 12 that `Link` asks for, which proves more and keeps the covers short.
WORD_GAP = 5
HEAD_WORDS = 3


def crc_causes(register, word):
    """For each bit of zlib's register after one more word, the bits whose parity it is. A CRC is linear."""

    def after(register, word):
        return ~zlib.crc32(word.to_bytes(2, "little"), ~register & 0xFFFF_FFFF)

    # Top bit first, as in the gateware: a solver is slow to see that parities in different orders are equal.
    effects = [(register[bit], after(1 << bit, 0)) for bit in reversed(range(32))]
    effects += [(word[bit], after(0, 1 << bit)) for bit in reversed(range(16))]
    return [[cause for cause, effect in effects if effect >> bit & 1] for bit in range(32)]


def checking(link):
    proof = Proof(link)
    m, inside, words, jobs = proof.m, proof.inside, link.words, link.jobs

    since_word = proof.cycles_since(words.strobe, most=WORD_GAP)
    proof.assume(~words.strobe | (since_word >= WORD_GAP))
    proof.assume(words.strobe | (words.data == proof.past(words.data)))

    # The packet, read by counting words from the first.
    receiving, index = Signal(), Signal(17)
    kind, length, crc_low = Signal(16), Signal(16), Signal(16)
    first, later = words.strobe & words.first, words.strobe & ~words.first & receiving
    in_body = (index < HEAD_WORDS) | (index < HEAD_WORDS + length)
    at_length, at_end = index == HEAD_WORDS - 1, index == HEAD_WORDS + length + 1
    with m.If(first):
        m.d.sync += [receiving.eq(1), index.eq(1), kind.eq(words.data)]
    with m.If(later):
        m.d.sync += [index.eq(index + 1), crc_low.eq(words.data), receiving.eq(~at_end)]
        with m.If(at_length):
            m.d.sync += [length.eq(words.data), receiving.eq(words.data != 0)]
    is_job = kind == Packet.JOB

    # The CRC unit, which has its own proof, starts with the packet and is given its words and no others.
    crc = inside["crc"].crc
    with m.If(receiving):
        proof.claim(inside.start == proof.past(first))
        proof.claim(inside.valid == proof.past(first | (later & in_body)))
        proof.claim(~inside.valid | (inside.data == proof.past(words.data)))
    verified = proof.past(later & at_end & (Cat(crc_low, words.data) == crc), 2)

    proof.claim(link.verdicts.good == verified)
    proof.claim(~jobs.commit | (verified & is_job & (length > JOB_HEAD_WORDS)))
    proof.claim(~link.bus.write | (verified & (kind == Packet.WRITE)))
    # The queue gets the words that were checked, and no others.
    proof.claim(jobs.word == words.data)
    proof.claim(jobs.begin == proof.past(later & is_job & at_length))
    proof.claim(jobs.append == proof.past(later & is_job & in_body & (index >= HEAD_WORDS)))
    intake = Intake(proof, jobs, proof.claim)

    heading = Mux(at_length, Expect.LENGTH, Expect.ARGUMENT)
    ending = Mux(at_end, Expect.CRC_HIGH, Expect.CRC_LOW)
    expected = Mux(index < HEAD_WORDS, heading, Mux(in_body, Expect.PAYLOAD, ending))
    proof.lemma(inside.expect == Mux(receiving, expected, Expect.NOTHING))
    proof.lemma((inside.is_job == is_job) & (inside.is_write == (kind == Packet.WRITE)))
    with m.If(receiving):
        proof.lemma((index > 0) & (index <= HEAD_WORDS + length + 1))
        proof.lemma(~inside.answering & (inside.answer_due == 0))
        proof.lemma(~at_end | (inside.low_matched == (crc_low == crc[:16])))
        with m.If(index >= HEAD_WORDS):
            proof.lemma(inside.long_enough == (length > JOB_HEAD_WORDS))
            proof.lemma(~in_body | (inside.remaining == HEAD_WORDS + length - index))
            with m.If(is_job & (since_word != 1)):
                proof.lemma(intake.open & (intake.length == length))
                proof.lemma(intake.count == Mux(in_body, index - HEAD_WORDS, length) + 1)
    return proof


def summing():
    proof = Proof(Link())
    link, unit = proof.inside, proof.inside["crc"]
    register = unit.crc_reg[::-1]
    earlier = Mux(link.start, 0xFFFF_FFFF, unit.crc_reg)[::-1]
    proof.claim(unit.crc == ~register)
    for bit, causes in enumerate(crc_causes(earlier, link.data)):
        proof.claim(~register[bit] == proof.past(~Mux(link.valid, reduce(xor, causes, 0), earlier[bit])))
    proof.cover(unit.crc == zlib.crc32(Packet.JOB.to_bytes(2, "little")))
    return proof


def test_the_crc_unit_computes_what_zlib_does(tmp_path):
    summing().prove(tmp_path, depth=1)


def test_the_crc_unit_takes_a_word(tmp_path):
    summing().reach_covers(tmp_path, depth=3)


def test_only_a_packet_with_the_right_crc_has_an_effect(tmp_path):
    checking(Link()).prove(tmp_path, depth=WORD_GAP + 1)


def test_packets_are_taken_rejected_and_cut(tmp_path):
    link = Link()
    proof = checking(link)
    # Words at a steady rate spare the solver a search among all timings.
    proof.assume(link.words.strobe == (proof.cycles_since(link.words.strobe, most=WORD_GAP) == WORD_GAP))
    for outcome in (link.jobs.commit, link.bus.write, link.verdicts.corrupt, link.verdicts.cut):
        proof.cover(outcome)
    proof.reach_covers(tmp_path, depth=(HEAD_WORDS + JOB_HEAD_WORDS + 4) * WORD_GAP)
