"""The whole board at rest, in ngspice: its supply either way round, either supply missing, the FPGA unconfigured."""

import pytest

from tests.adapter import spice, wiring

pytestmark = pytest.mark.usefixtures("needs_ngspice")

PULL_UP_AMPERES = 128e-6  # the iCE40's strongest
A_LOW_VOLTS, A_HIGH_VOLTS, B_LOW_VOLTS, LEAST_SUPPLY_VOLTS = 0.8, 2, 1.5, -0.5  # SCES584B
LEAKAGE_AMPERES = 2e-6  # the same, for each pin of a translator that is off
CLAMP_AMPERES = 0.2  # the BAT54S's rating


@pytest.fixture
def nodes(layout):
    supply = wiring.terminal(layout, "5 V IN")
    return {
        "plus": spice.node(supply["+5V"]),
        "minus": spice.node(supply["GND"]),
        "rail": spice.node(wiring.translators(layout)[0].nets[wiring.VCCB[0]]),
        "icebreaker": spice.node(wiring.supply_net(layout, "3V3")),
    }


def at_rest(layout, nodes, lines, probes, *, supply_volts=None):
    board = spice.elements(layout.parts, names={wiring.supply_net(layout, "GND"): "0"})
    analysis = "op"
    if supply_volts:  # raised from 0, so that the transistor has to turn itself on
        lines, analysis = [*lines, "Vsupply {plus} {minus} 0"], f"dc Vsupply 0 {supply_volts} {supply_volts / 32}"
    lines, probes = ([text.format(**nodes) for text in texts] for texts in (lines, probes))
    return spice.run([*board, *lines], analysis, probes)[1:, -1]


def test_the_rail_holds_with_every_port_on_a_full_y_cable(layout, nodes):
    # Each bit charges 15.3 m of cable and 15 LEDs. The pull-downs are taken to be high all the time.
    amperes = 15 * ((15.3 * 100 + 15 * 15 + 40) * 1e-12 * 5 / 1.2e-6 + 5 / 4700)
    lines = [f"Iports {{rail}} 0 {amperes}"]
    rail, lamp, supplied = at_rest(layout, nodes, lines, ["v({rail})", "@d2[id]", "i(Vsupply)"], supply_volts=5)
    assert rail >= 4.7 and 0.002 < lamp < 0.01 and abs(supplied) < 0.15


@pytest.mark.parametrize("strips_ohms", ["0.01", "1Meg"], ids=["grounds-joined", "no-strips"])
def test_swapped_wires_at_the_input_do_nothing(layout, nodes, strips_ohms):
    # The strips' ground wires lead to the supply's negative, which is now on the + screw.
    lines = [f"Rstrips {{plus}} 0 {strips_ohms}"]
    rail, amperes = at_rest(layout, nodes, lines, ["v({rail})", "i(Vsupply)"], supply_volts=-5.5)
    assert rail > LEAST_SUPPLY_VOLTS and abs(amperes) < 1e-4


def test_a_supply_reversed_for_the_strips_too_is_only_clamped(layout, nodes):
    # The strips' ground wires lead to the GND screw, past the transistor. The docs warn of this.
    probes = ["v({rail})", "@d1[id]", "@d100a[id]"]
    rail, suppressor, clamp = at_rest(layout, nodes, ["Rstrips {minus} 0 0.01"], probes, supply_volts=-5)
    assert -1.2 < rail < LEAST_SUPPLY_VOLTS and suppressor > 3 and clamp < CLAMP_AMPERES


def test_an_unconfigured_fpga_sends_lows_and_does_not_listen(layout, nodes):
    chips = wiring.translators(layout)
    inputs = [spice.node(chip.nets[pin]) for chip in chips for pin in wiring.A_OF_B.values()]
    lines = ["V3 {icebreaker} 0 3.3", *(f"I{name} 0 {name} {PULL_UP_AMPERES + LEAKAGE_AMPERES}" for name in inputs)]
    probes = [f"v({name})" for name in (spice.node(chips[0].nets[wiring.DIR]), *inputs)]
    direction, *volts = at_rest(layout, nodes, lines, probes)
    assert direction > A_HIGH_VOLTS and len(volts) == 16 and max(volts) < A_LOW_VOLTS


def test_without_five_volts_the_rail_rests_at_ground(layout, nodes):
    lines = ["V3 {icebreaker} 0 3.3", f"Ileak 0 {{rail}} {2 * LEAKAGE_AMPERES}"]
    (rail,) = at_rest(layout, nodes, lines, ["v({rail})"])
    assert abs(rail) < 0.1


def test_without_the_icebreaker_the_lines_rest_low_and_it_gets_no_voltage(layout, nodes):
    lines_b = [spice.node(chip.nets[pin]) for chip in wiring.translators(layout) for pin in wiring.A_OF_B]
    lines = ["Roff {icebreaker} 0 1Meg"]
    lines += [f"I{name} 0 {name} {LEAKAGE_AMPERES}" for name in lines_b]
    probes = ["v({icebreaker})", *(f"v({name})" for name in lines_b)]
    icebreaker, *volts = at_rest(layout, nodes, lines, probes, supply_volts=5.5)
    assert abs(icebreaker) < 0.1 and max(volts) < B_LOW_VOLTS
