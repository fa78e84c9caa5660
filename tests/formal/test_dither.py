"""`Dither` against the formula in docs/link-protocol.md, and the bound that the power limit counts on."""

from amaranth import Signal

from icepixel_gateware.dither import Dither
from tests.formal.prover import Proof


def dithering():
    dither = Dither()
    proof = Proof(dither)
    m = proof.m
    word, is_level, phase, depth, frame = (
        proof.past(value, Dither.LATENCY)
        for value in (dither.fetched, dither.is_level, dither.phase, dither.depth, proof.inside.frame)
    )
    threshold, byte = Signal(8), dither.result[:8]
    with m.Switch(depth):
        for bits in range(1, 9):
            with m.Case(bits - 1):
                spacing = 256 // 2**bits
                m.d.comb += threshold.eq((phase ^ frame[::-1]) // spacing * spacing + spacing // 2)

    with m.If(~is_level):
        proof.claim(dither.result == word)
    with m.Elif(word >= 0xFF00):
        proof.claim(byte == 255)
    with m.Else():
        proof.claim(byte == (word + threshold) // 256)
        proof.claim((byte == word // 256) | ((byte == word // 256 + 1) & (word % 256 > 0)))

    proof.cover(is_level & (byte > word // 256) & (frame == 2))
    return proof


def test_a_level_gives_one_of_its_two_nearest_bytes_and_other_words_pass(tmp_path):
    dithering().prove(tmp_path, depth=Dither.LATENCY + 1)


def test_a_level_is_rounded_up_in_a_later_frame(tmp_path):
    dithering().reach_covers(tmp_path, depth=10)
