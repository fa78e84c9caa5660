"""The table of cables in docs/hardware.md, in ngspice."""

import re
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from icepixel.driver.chips import CHIPS
from icepixel_gateware.protocol import FEEDBACK_WIDTHS, ID_WIDTHS, STEPS_PER_US, PulseClass
from tests.adapter.cable import Cable, Driver, answer, count_edges, drive, port_elements, widths

pytestmark = pytest.mark.usefixtures("needs_ngspice")


@dataclass(frozen=True)
class Datasheet:
    chip: str
    t0h_ns: tuple[int, int]
    t1h_ns: tuple[int, int]
    least_t0l_ns: int
    least_t1l_ns: int
    #: VIL, the middle, and VIH.
    thresholds: tuple[float, ...]


GEN2 = Datasheet("ys-ia5050rgb12-rg", (200, 400), (750, 1000), 800, 200, (1.2, 2.05, 2.9))
XL_3030 = Datasheet("xl-3030rgbc-ws2812b", (200, 350), (650, 1000), 1550, 1100, (1.5, 2.5, 3.5))
DIN_VOLTS = (-0.5, 5.5)  # the XL-5050's rating; the Gen2 chip's sheet has none
ANSWERS_US = [
    (10, FEEDBACK_WIDTHS[PulseClass.SHORT]),
    (20, FEEDBACK_WIDTHS[PulseClass.MEDIUM]),
    (40, FEEDBACK_WIDTHS[PulseClass.LONG]),
    (77, ID_WIDTHS),
]
LED_OHMS = (25, 400)

# SCES584B. The strongest drivers are the best of its figures 1 and 2, and the weakest are its limits at 32 mA.
DRIVERS = [Driver(7, 9, 5), Driver(7, 17, 5), Driver(22, 17, 5), Driver(22, 9, 4.7)]
B_THRESHOLDS = (1.5, 3.5)
B_MOST_VOLTS = 6.5
CLAMP_AMPERES = 0.05  # below ground, the rating is of current
OUTPUT_AMPERES, PACKAGE_AMPERES = 0.05, 0.1

OPEN, CLOSED = False, True


def cables(jumper, *shapes, ohms=(50, 100, 150), **rest):
    return [Cable(shape, jumper, z, **rest) for shape, z in product(shapes, ohms)]


# The corners of each row.
ROWS = {
    "One line of up to 20 m": cables(OPEN, ((1, 0.3),), ((1, 10),), ((1, 20),), ohms=(100, 150)),
    "One line of up to 4 m": cables(OPEN, ((1, 4),), ohms=(50, 70, 150)),
    "2 to 4 equal branches, 4 m in all": cables(OPEN, ((2, 2),), ((4, 1),), lead_m=0.3),
    "6 to 15 equal branches of 0.3 to 1 m": cables(CLOSED, ((6, 0.3),), ((6, 1),), ((15, 1),), lead_m=0.1),
    "12 to 15 equal branches of 0.3 to 1 m": cables(CLOSED, ((12, 0.3),), ((15, 1),), lead_m=0.3),
    "2 to 4 branches of 0.3 to 1 m, with 330 Ω at each DIN": cables(
        OPEN, ((1, 0.3), (1, 1)), ((1, 0.9), (3, 1)), lead_m=0.3, din_ohms=330
    ),
    "5 to 15 branches of 0.3 to 1 m, with 330 Ω at each DIN": cables(
        CLOSED, ((4, 0.3), (1, 1)), ((14, 0.3), (1, 1)), ((1, 0.9), (14, 1)), lead_m=0.1, din_ohms=330
    ),
}


def send_bits(layout, cases, sheet=GEN2):
    """What the LEDs and the translator are put through, and the limits that this breaks."""
    chip, bits = CHIPS[sheet.chip], [1, 0, 1, 0]
    starts = [20 + i * chip.period_ns for i in range(len(bits) + 1)]
    pulses = [(start, start + (chip.t0h_ns, chip.t1h_ns)[bit]) for start, bit in zip(starts, bits, strict=False)]
    seen = {name: [] for name in ("T0H", "T1H", "T0L", "T1L", "DIN", "edges", "output", "package")}
    for cable, driver in product(cases, DRIVERS):
        (ns, amperes), inputs = drive(layout, cable, driver, pulses, starts[-1])
        seen["output"] += [np.sqrt(np.trapezoid(amperes**2, ns) / starts[-1])]
        seen["package"] += [8 * np.trapezoid(amperes.clip(min=0), ns) / starts[-1]]
        for (ns, volts), threshold in product(inputs, sheet.thresholds):
            seen["DIN"] += [volts.min(), volts.max()]
            seen["edges"] += [count_edges(volts, threshold)]
            for bit, pulse, end in zip(bits, pulses, starts[1:], strict=True):
                highs = widths(ns, volts, threshold, pulse, end)
                seen[f"T{bit}H"] += highs
                seen[f"T{bit}L"] += [chip.period_ns - high for high in highs]
    spans = {name: (min(values), max(values)) for name, values in seen.items()}
    limits = {
        "T0H": sheet.t0h_ns,
        "T1H": sheet.t1h_ns,
        "T0L": (sheet.least_t0l_ns, np.inf),
        "T1L": (sheet.least_t1l_ns, np.inf),
        "DIN": DIN_VOLTS,
        "edges": (2 * len(bits), 2 * len(bits)),
        "output": (0, OUTPUT_AMPERES),
        "package": (0, PACKAGE_AMPERES),
    }
    return spans, {name: span for name, span in spans.items() if not within(span, limits[name])}


def within(span, limits):
    return limits[0] <= span[0] and span[1] <= limits[1]


def is_classed(shortest_us, longest_us, steps):
    """The gateware samples once a step, so it may round either way."""
    return np.floor(shortest_us * STEPS_PER_US) in steps and np.ceil(longest_us * STEPS_PER_US) in steps


def documented(row):
    page = (Path(__file__).parents[2] / "docs" / "hardware.md").read_text(encoding="utf-8")
    (line,) = [line for line in page.splitlines() if line.startswith(f"| {row} |")]
    _, lead, ohms, jumper, *spans = (cell.strip() for cell in line.replace("−", "-").strip("|").split("|"))
    numbers = [tuple(map(float, re.findall(r"-?[\d.]+", cell))) for cell in (lead, ohms, *spans)]
    return dict(zip(("lead", "ohms", "T0H", "T1H", "DIN", "answer"), numbers, strict=True), jumper=jumper)


def test_all_ports_have_the_parts_of_the_one_that_is_simulated(layout):
    networks = [sorted(line.partition(" ")[2] for line in port_elements(layout, port, CLOSED)) for port in range(15)]
    assert networks[0] and networks == [networks[0]] * 15


@pytest.mark.parametrize("row", ROWS)
def test_bits_arrive_within_the_leds_limits(layout, row):
    spans, broken = send_bits(layout, ROWS[row])
    assert broken == {}
    listed, cable, ohms = documented(row), ROWS[row][0], [cable.ohms for cable in ROWS[row]]
    assert listed["jumper"] == ("Closed" if cable.jumper_closed else "Open")
    assert (sum(listed["lead"]), listed["ohms"]) == (cable.lead_m, (min(ohms), max(ohms)))
    for name, rounding in ("T0H", 2), ("T1H", 2), ("DIN", 0.02):
        assert listed[name] == pytest.approx(spans[name], abs=rounding), name


@pytest.mark.parametrize("row", ROWS)
def test_answers_fall_in_their_class(layout, row):
    # The line settles within the shortest pulse, so a longer one changes by as much.
    pulse, end, seen = (20, 8020), 11000, []
    extremes = [cable for cable in ROWS[row] if cable.ohms in documented(row)["ohms"]]
    for cable, ohms in product(extremes, LED_OHMS):
        ns, volts, clamped = answer(layout, cable, ohms, pulse, end)
        seen += [width / 1000 for threshold in B_THRESHOLDS for width in widths(ns, volts, threshold, pulse, end)]
        # The pin would be within its rating even if its own diode took all of the clamp's current.
        assert volts.max() <= B_MOST_VOLTS and clamped.max() <= CLAMP_AMPERES
    least, most = min(seen) - 8, max(seen) - 8
    assert all(is_classed(0.8 * us + least, 1.2 * us + most, steps) for us, steps in ANSWERS_US), (least, most)
    assert documented(row)["answer"] == pytest.approx((10 + least, 10 + most), abs=0.06)


def test_the_pull_down_ends_an_id_answer_in_time_if_the_led_only_lets_go(layout):
    pulse, end = (20, 5020), 20000
    ns, volts, _ = answer(layout, Cable(((15, 1),), CLOSED, 50, lead_m=0.3), min(LED_OHMS), pulse, end, lets_go=True)
    late_us = widths(ns, volts, min(B_THRESHOLDS), pulse, end)[1] / 1000 - 5
    assert late_us > 1 and is_classed(77 * 0.8, 77 * 1.2 + late_us, ID_WIDTHS)


def test_a_long_line_also_suits_the_chip_with_the_narrowest_windows(layout):
    assert send_bits(layout, cables(OPEN, ((1, 20),), ohms=(100, 150)), XL_3030)[1] == {}


@pytest.mark.parametrize(
    ("cable", "limit"),
    [
        (Cable(((15, 1),), OPEN, 50), "T0H"),
        (Cable(((1, 10),), CLOSED, 100), "DIN"),
        (Cable(((1, 10),), OPEN, 50), "T0H"),
        (Cable(((1, 0.9), (14, 1)), CLOSED, 100, lead_m=0.1), "edges"),
    ],
    ids=["y-cable-open", "line-closed", "low-impedance-line", "unequal-branches"],
)
def test_what_the_docs_warn_of_breaks_a_limit(layout, cable, limit):
    assert limit in send_bits(layout, [cable])[1]


def test_the_values_come_from_the_board(layout):
    parts = layout.parts | {"R400": replace(layout.parts["R400"], value="100")}
    assert "T0H" in send_bits(replace(layout, parts=parts), [Cable(((15, 1),), CLOSED, 50)])[1]
