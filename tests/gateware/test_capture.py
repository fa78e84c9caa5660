"""The listening side, with pulses of chosen widths. Times are in µs; the registers count in halves."""

import numpy as np
import pytest

from tests.support.rigs import virtual_board
from tests.support.wire import Wire, job

ID, FEEDBACK = 1, 2
STUCK_HIGH, MALFORMED, OVERFLOW, ENDLESS = 1, 2, 4, 8


@pytest.fixture
def listen(kind):
    wire = Wire(virtual_board(kind))

    def listen(mode, lines, limit=40, **header):
        """`lines` has, for each port, the alternating lengths of its lows and highs."""
        for port, cable in enumerate(wire.rig.cables):
            edges = np.rint(1000 * np.cumsum(lines.get(port, []))).astype(np.int64)
            cable.release = lambda now, edges=edges: now + edges
        wire.submit(job({}, listen=mode, limit=limit, slot=9, **header))
        wire.drain()
        return [wire.record(9, port) for port in range(15)]

    listen.wire = wire
    yield listen
    wire.fpga.close()


def test_all_ports_are_measured_at_once(listen):
    records = listen(ID, {port: [10 + 10 * port, 62 + 2 * port] for port in range(15)})
    for port, record in enumerate(records):
        assert record["delay"] / 2 == pytest.approx(10 + 10 * port, abs=1.5)
        assert (record["width"] / 2, record["answered"], record["count"], record["faults"]) == (62 + 2 * port, 1, 1, 0)


def test_id_pulses_are_accepted_from_55_to_100(listen):
    widths = [3, 40, 53, 55, 61.6, 92.4, 100, 106, 200]
    records = listen(ID, {port: [30, width] for port, width in enumerate(widths)})[: len(widths)]
    assert [record["answered"] for record in records] == [0, 0, 0, 1, 1, 1, 1, 0, 0]
    assert all(record["faults"] == (0 if record["answered"] else MALFORMED) for record in records)


def test_feedback_pulses_are_classed_within_20_percent(listen):
    widths = [8, 12, 16, 24, 32, 48, 4, 60]
    records = listen(FEEDBACK, {port: [20, width] for port, width in enumerate(widths)})[: len(widths)]
    assert [record["classes"] for record in records] == [1, 1, 2, 2, 4, 4, 0, 0]
    assert [record["faults"] for record in records] == [0] * 6 + [MALFORMED] * 2


def test_classes_are_stored_in_order_from_the_chosen_row(listen):
    widths = [10, 40, 20, 10, 10, 20, 40, 40, 20]
    listen(FEEDBACK, {5: [length for width in widths for length in (40, width)]}, class_row=3)
    low, high = (listen.wire.read(0x2000 + 16 * row + 5, 1)[0] for row in (3, 4))
    assert [(high << 16 | low) >> 2 * index & 3 for index in range(9)] == [1, 3, 2, 1, 1, 2, 3, 3, 2]


def test_glitches_under_a_microsecond_are_ignored(listen):
    records = listen(ID, {0: [10, 0.9, 20, 30, 0.9, 46.1], 1: [10, 0.2, 5, 0.95]})
    assert (records[0]["width"], records[0]["count"], records[0]["faults"]) == (154, 1, 0)
    assert not any(records[1].values())


def test_160_us_of_silence_end_a_train(listen):
    records = listen(FEEDBACK, {0: [20, 10, 158, 10], 1: [20, 10, 162, 10], 2: [157, 10], 3: [162, 10]})
    assert [record["count"] for record in records[:4]] == [2, 1, 1, 0]


def test_stuck_and_endless_lines_end_by_themselves(listen):
    records = listen(FEEDBACK, {0: [5, 10_000], 1: [70, 10] * 100}, limit=8)
    assert [record["faults"] for record in records[:2]] == [STUCK_HIGH, ENDLESS]
    assert records[1]["count"] == 12  # of 80 µs each, in 8 × 128 µs


def test_overflow_is_flagged_and_does_not_wrap(listen):
    records = listen(FEEDBACK, {0: [5, 10] * 8, 1: [5, 40] * 9}, class_row=127)
    assert [(record["count"], record["faults"]) for record in records[:2]] == [(8, 0), (9, OVERFLOW)]
    assert listen.wire.read(0x2001, 1) == [0]
    assert listen(FEEDBACK, {0: [3, 8] * 4100}, limit=400)[0]["count"] == 4096


def test_ports_outside_the_mask_keep_their_record(listen):
    listen(ID, {0: [20, 77], 1: [20, 77]})
    assert [record["answered"] for record in listen(ID, {}, ports=0b10)[:2]] == [1, 0]
