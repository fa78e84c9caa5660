"""The board against the iCEBreaker, the constraints and the parts' datasheets."""

import re
from dataclasses import replace
from itertools import combinations

import pytest

from icepixel_boards.icebreaker import constraints
from tests.adapter import wiring

PINS = constraints.load()["pins"]


def changed(layout, reference, **changes):
    return replace(layout, parts=layout.parts | {reference: replace(layout.parts[reference], **changes)})


def rewired(layout, reference, nets):
    return changed(layout, reference, nets=layout.parts[reference].nets | nets)


def test_every_output_and_dir_reach_their_fpga_pins(layout):
    assert (len(PINS["ports"]), len(wiring.translators(layout)), len(wiring.plug_nets(layout))) == (15, 2, 24)
    assert wiring.miswired(layout, PINS) == []


@pytest.mark.slow
@pytest.mark.parametrize("reference", ["J1", "J2", "U1", "U2", "J100", "J114", "J3"])
def test_swapping_any_two_pins_of_a_part_is_noticed(layout, reference):
    nets = layout.parts[reference].nets
    # The unused channel has the same pull-down on both sides.
    swaps = [(a, b) for a, b in combinations(nets, 2) if nets[a] != nets[b]]
    swaps = [(a, b) for a, b in swaps if {nets[a], nets[b]} != {"/SPARE_A", "/SPARE_B"}]
    missed = [
        (a, b) for a, b in swaps if not wiring.miswired(rewired(layout, reference, {a: nets[b], b: nets[a]}), PINS)
    ]
    assert swaps and missed == []


def test_swapping_two_pins_of_the_constraints_is_noticed(layout):
    first, second, *rest = PINS["ports"]
    assert wiring.miswired(layout, PINS | {"ports": [second, first, *rest]}) == ["port 0", "port 1"]


def test_a_mirrored_plug_is_noticed(layout):
    pads = layout.parts["J2"].pads
    mirrored = {pin: complex(pads["1"].real + pads["6"].real - place.real, place.imag) for pin, place in pads.items()}
    assert "DIR" in wiring.miswired(changed(layout, "J2", pads=mirrored), PINS)


def test_no_net_that_can_carry_five_volts_touches_the_icebreaker(layout):
    assert wiring.exposed_to_five_volts(layout) == []


@pytest.mark.parametrize(
    ("reference", "nets", "exposed"),
    [("R103", {"2": "/Port 3/OUT"}, 45), ("R1", {"1": "+5V"}, 28), ("D100", {"2": "+3V3"}, "3V3")],
)
def test_a_path_for_five_volts_is_noticed(layout, reference, nets, exposed):
    assert exposed in wiring.exposed_to_five_volts(rewired(layout, reference, nets))


def test_the_plugs_point_off_the_board_and_nothing_reaches_past_them(layout):
    edge = min(point.imag for point in layout.outline)
    for plug in wiring.having(layout, "Pmod"):
        assert (plug.degrees, plug.on_top) == (0, True)
        # The header's plastic, which meets the socket, is 4.04 to 6.58 mm from its inner row.
        assert 4.04 < max(pad.imag for pad in plug.pads.values()) - edge <= 6.58


def test_each_supply_pin_has_a_capacitor_within_three_millimetres(layout):
    ground = wiring.supply_net(layout, "GND")
    capacitors = [part for part in wiring.having(layout, "Capacitor") if part.nets["2"] == ground]
    for chip in wiring.translators(layout):
        for pin in (wiring.VCCA, *wiring.VCCB):
            assert min(abs(c.pads["1"] - chip.pads[pin]) for c in capacitors if c.nets["1"] == chip.nets[pin]) < 3


def test_each_resistors_part_number_has_its_size_and_value(layout):
    for part in wiring.having(layout, "Resistor"):
        # Yageo's code: the size, then the value with R or K for its point.
        size, whole, unit, fraction = re.fullmatch(r"RC(\d{4})FR-07(\d+)([RK])(\d*)L", part.fields["MPN"]).groups()
        assert f"R_{size}_" in part.footprint
        assert part.value == f"{whole}.{fraction}".rstrip(".") + {"R": "", "K": "k"}[unit]
