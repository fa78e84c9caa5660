"""The packet layer and the queue, driven at the pins."""

from random import Random

import pytest

from tests.support.rigs import gen2, virtual_board
from tests.support.wire import JOB, LOW, WRITE, ZEROS, Wire, bits, frame, job, packet, words

FIRST, SECOND = bytes(range(1, 13)), bytes(range(101, 113))


@pytest.fixture
def wire(kind):
    wire = Wire(virtual_board(kind, [gen2(0, 4, order="RGB")]))
    wire.latches = wire.rig.strips[0].record()
    yield wire
    assert wire.rig.violations == []
    wire.fpga.close()


def shown(wire):
    return [latch.pixels.tobytes() for latch in wire.latches]


def test_identity(wire):
    assert words(*wire.read(0, 3)) == b"icpx\x03\x00"
    assert wire.status()["free"] == 65535


def test_a_job_that_comes_straight_after_power_up_waits_for_a_reset(kind):
    wire = Wire(virtual_board(kind, [gen2(0, 4)]), boot_ns=40_000)
    latches = wire.rig.strips[0].record()
    wire.submit(job({0: frame(FIRST)}))
    wire.drain()
    assert latches[0].start_ns > 1_000_000 and wire.rig.violations == []


def test_no_single_flipped_bit_has_any_effect_but_a_count(wire):
    good = packet(JOB, 0, job({0: frame(FIRST)}))
    for bit in range(8 * len(good)):
        wire.send((int.from_bytes(good) ^ 1 << bit).to_bytes(len(good)))
    status = wire.status()
    assert (status["accepted"], status["corrupt"] + status["cut"]) == (0, 8 * len(good))
    wire.submit(job({0: frame(SECOND)}))
    assert wire.drain()["free"] == 65535
    assert shown(wire) == [SECOND]


def test_a_packet_cut_anywhere_has_no_effect_but_a_count(wire):
    good = packet(JOB, 0, job({0: frame(FIRST)}))
    for size in range(2, len(good)):
        wire.send(good[:size])
    assert wire.status()["cut"] == len(good) - 2
    wire.submit(job({0: frame(SECOND)}))
    wire.drain()
    assert shown(wire) == [SECOND]


def test_a_host_that_stops_in_mid_frame_shows_nothing(wire):
    wire.fpga.select(True)
    wire.fpga.shift(packet(JOB, 0, job({0: frame(FIRST)}))[:-1], 30e6)
    wire.fpga.wait(20_000_000)
    wire.fpga.select(False)
    assert shown(wire) == []
    wire.submit(job({0: frame(SECOND)}))
    wire.drain()
    assert shown(wire) == [SECOND]


def test_jobs_are_taken_once_and_in_sequence(wire):
    for sequence, picture in ((1, SECOND), (0, FIRST), (0, FIRST), (1, SECOND)):
        wire.send(packet(JOB, sequence, job({0: frame(picture)})))
    assert wire.drain()["out_of_order"] == 2
    assert shown(wire) == [FIRST, SECOND]


def test_a_job_fits_exactly_or_is_refused_without_harming_the_queue(wire):
    first = job({0: words(LOW | 8000) * 20 + frame(FIRST)})
    wire.submit(first)
    room = 65535 - (len(first) // 2 + 1) - 1
    second = job({0: frame(SECOND)})
    wire.send(packet(JOB, 1, second.ljust(2 * room + 2, b"\xff")))
    assert wire.status()["refused"] == 1
    wire.submit(second.ljust(2 * room, b"\xff"))
    assert wire.status()["free"] == 0
    wire.drain()
    assert shown(wire) == [FIRST, SECOND]


def test_packets_that_are_no_jobs_are_refused(wire):
    wire.send(packet(0x1234, 0, words(0)))
    wire.send(packet(JOB, 0, bytes(36)))
    status = wire.status()
    assert (status["refused"], status["accepted"]) == (2, 0)


def test_writes_need_a_good_crc_and_a_writable_register(wire):
    wire.send(packet(WRITE, 3, words(0xBEEF)))
    wire.send(packet(WRITE, 3, words(0x1111))[:-1] + b"\0")
    wire.send(packet(WRITE, 4, words(0x2222)))
    wire.send(packet(WRITE, 0x1003, words(0x3333)))
    status = wire.status()
    assert (status["session"], status["accepted"]) == (0xBEEF, 0)


def test_zeros_send_black_without_data(wire):
    wire.submit(job({0: frame(FIRST)}))
    wire.submit(job({0: bits(b"")[:6] + words(ZEROS, 9, LOW | 600)}))
    wire.drain()
    assert shown(wire) == [FIRST, bytes(9) + FIRST[9:]]


def test_a_job_that_overruns_the_write_buffer_is_refused():
    wire = Wire(virtual_board("sim", [gen2(0, 4, order="RGB")]))
    # One-step words on every port leave the link no memory cycle at all.
    wire.submit(job(dict.fromkeys(range(15), words(LOW | 1) * 1000)))
    wire.send(packet(JOB, 1, job({0: frame(FIRST)}) + bytes(1000)))
    assert wire.drain()["refused"] == 1
    wire.submit(job({0: frame(SECOND)}))
    wire.drain()
    assert wire.rig.strips[0].shown.tobytes() == SECOND and wire.rig.strips[0].frames == 1


@pytest.mark.parametrize("sck_mhz", [1, 2, 3, 5, 6, 7.5, 10, 12.3, 15, 20, 25, 29, 29.97, 30])
def test_the_clock_crossing_holds_at_every_phase_and_gap(sck_mhz):
    """MPSSE's commands take at least a 60 MHz cycle, so 16 ns is the shortest gap around chip select."""
    wire = Wire(virtual_board("sim", [gen2(0, 4, order="RGB")]), sck_mhz * 1e6)
    latches, sent, random = wire.rig.strips[0].record(), [], Random(1)
    for wire.gap_ns in (16, 33, 50, 500):
        for phase_ns in range(0, 34, 3):
            wire.fpga.wait(100 - wire.fpga.now_ns() % 100 + phase_ns)
            sent.append(random.randbytes(12))
            wire.submit(job({0: frame(sent[-1])}))
            wire.send(packet(WRITE, 3, sent[-1][:2]))
            assert words(*wire.read(3, 2)) == sent[-1][:2] + words(len(sent))
    status = wire.drain()
    assert (status["corrupt"], status["cut"]) == (0, 0)
    assert [latch.pixels.tobytes() for latch in latches] == sent
    assert wire.rig.violations == []
