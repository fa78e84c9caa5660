"""Where the LEDs' return current goes, in ngspice: 15 strips of 5 A, all on one supply, whose negative is node 0."""

import pytest

from tests.adapter import spice, wiring

pytestmark = pytest.mark.usefixtures("needs_ngspice")

STRIPS, STRIP_AMPERES = 15, 5
OHMS_PER_METRE = {18: 0.02095, 22: 0.05296, 28: 0.2129}  # copper, by AWG
USB_OHMS = OHMS_PER_METRE[28] + 0.03  # 1 m, and the 30 mΩ that USB allows a contact
NO_WIRE = 1e9


def return_currents(layout, *, usb_ohms, metres=3, first_has_ground=True):
    """Amperes in the USB cable and in the first port's GND wire, and the volts between adapter and supply."""
    supply = wiring.terminal(layout, "5 V IN")
    names = {supply["GND"]: "0", supply["+5V"]: "plus", wiring.supply_net(layout, "GND"): "adapter"}
    lines = spice.elements(layout.parts, names=names)
    lines += ["Vsupply plus 0 5", f"V3 {spice.node(wiring.supply_net(layout, '3V3'))} adapter 3.3"]
    lines += [f"Rusb adapter 0 {usb_ohms}"]
    for strip in range(STRIPS):
        own_ohms = metres * OHMS_PER_METRE[18] if strip or first_has_ground else NO_WIRE
        lines += [
            f"Istrip{strip} plus strip{strip} {STRIP_AMPERES}",
            f"Rown{strip} strip{strip} 0 {own_ohms}",
            f"Rport{strip} strip{strip} adapter {metres * OHMS_PER_METRE[22]}",
        ]
    return spice.run(lines, "op", ["@rusb[i]", "@rport0[i]", "v(adapter)"])[1:, -1]


@pytest.mark.parametrize(("metres", "amperes"), [(3, 1.2), (5, 1.9)])
def test_a_host_that_shares_the_supplys_ground_gets_led_current_through_usb(layout, metres, amperes):
    # By hand: the strips are a source of 5 A times one's own wire, behind 15 pairs of wires in parallel.
    volts = STRIP_AMPERES * metres * OHMS_PER_METRE[18]
    ohms = metres * (OHMS_PER_METRE[18] + OHMS_PER_METRE[22]) / STRIPS
    usb, _, _ = return_currents(layout, usb_ohms=USB_OHMS, metres=metres)
    assert usb == pytest.approx(volts / (ohms + USB_OHMS), rel=0.05)  # F2 takes a little too
    assert round(usb, 1) == amperes


def test_a_floating_host_gets_none(layout):
    usb, port, _ = return_currents(layout, usb_ohms=NO_WIRE)
    assert abs(usb) < 1e-6 and abs(port) < 0.1


def test_two_boards_on_one_supply_make_a_loop_even_through_a_floating_host(layout):
    dark_board_ohms = 3 * (OHMS_PER_METRE[18] + OHMS_PER_METRE[22]) / STRIPS
    usb, _, _ = return_currents(layout, usb_ohms=2 * USB_OHMS + dark_board_ohms)
    assert round(usb, 1) == 0.6


def test_a_strip_without_its_own_ground_sends_all_its_current_through_its_port(layout):
    usb, port, _ = return_currents(layout, usb_ohms=NO_WIRE, first_has_ground=False)
    assert abs(usb) < 1e-6 and port == pytest.approx(STRIP_AMPERES)


def test_a_fuse_in_the_pmods_ground_would_move_the_fault_to_the_fpga(layout):
    # With such a fuse open, the translators' ground is the adapter's, and the FPGA's is the supply's.
    _, _, volts = return_currents(layout, usb_ohms=NO_WIRE, metres=10)
    assert volts > 0.8  # all that the iCE40 takes for a low
