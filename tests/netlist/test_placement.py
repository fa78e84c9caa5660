"""The placed design against the iCEBreaker's wiring. The numbers are literals, so that the constraints are tested."""

import json

import pytest

from icepixel_boards.icebreaker.build import build
from icepixel_boards.tools import run_yowasp

PORT_PINS = [4, 2, 47, 45, 3, 48, 46, 44, 43, 38, 34, 31, 42, 36, 32]
PINS = {
    **{pin: (f"ports[{port}]", "in and out") for port, pin in enumerate(PORT_PINS)},
    28: ("dir[0]", "out"),
    15: ("sck[0]", "in"),
    14: ("mosi[0]", "in"),
    17: ("miso[0]", "out when enabled"),
    11: ("cs_n[0]", "in"),
    37: ("psram_cs_n[0]", "high"),
    27: ("sync_out[0]", "out"),
    20: ("sync_in[0]", "in"),
    35: ("clk12[0]", "in"),
}
FLASH_CS_PIN = 16
# SB_IO's PIN_TYPE: an input, or an output with an enable as well; neither through a register.
INPUT, TRISTATE = 0b0000_01, 0b1010_01


@pytest.fixture(scope="module")
def placed():
    return json.loads((build().folder / "placed.json").read_text(encoding="utf-8"))["modules"]["top"]


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    """Where each package pin is on the die, which nextpnr tells by placing a design of nothing but pins."""
    folder = tmp_path_factory.mktemp("sites")
    pins = [*PINS, FLASH_CS_PIN]
    ports = {f"pin{pin}": {"direction": "input", "bits": [pin]} for pin in pins}
    (folder / "pins.json").write_text(
        json.dumps({"modules": {"top": {"ports": ports, "cells": {}, "netnames": {}}}}), encoding="utf-8"
    )
    (folder / "pins.pcf").write_text("".join(f"set_io pin{pin} {pin}\n" for pin in pins), encoding="utf-8")
    options = "--up5k --package sg48 --json pins.json --pcf pins.pcf --no-route --write placed.json"
    run_yowasp("nextpnr", options.split(), folder)
    cells = json.loads((folder / "placed.json").read_text(encoding="utf-8"))["modules"]["top"]["cells"]
    return {pin: cells[f"pin{pin}$sb_io"]["attributes"]["NEXTPNR_BEL"] for pin in pins}


def cells_of(placed, kind):
    return [cell for cell in placed["cells"].values() if cell["type"] == kind]


def pads_by_site(placed):
    return {pad["attributes"]["NEXTPNR_BEL"]: pad for pad in cells_of(placed, "SB_IO")}


def constant(placed, name):
    return placed["netnames"][f"$PACKER_{name}_NET"]["bits"]


def signal_at(placed, pad):
    (net,) = pad["connections"]["PACKAGE_PIN"]
    ((name, bits),) = ((name, port["bits"]) for name, port in placed["ports"].items() if net in port["bits"])
    return f"{name.removesuffix('_0__io')}[{bits.index(net)}]"


def direction_of(placed, pad):
    wires, pin_type = pad["connections"], int(pad["parameters"]["PIN_TYPE"], 2)
    if pin_type != TRISTATE:
        return "in" if pin_type == INPUT else f"PIN_TYPE {pin_type:06b}"
    if wires["OUTPUT_ENABLE"] == constant(placed, "VCC"):
        return "high" if wires["D_OUT_0"] == constant(placed, "VCC") else "out"
    return "in and out" if wires.get("D_IN_0") else "out when enabled"


def test_each_pin_has_its_signal_and_direction_and_no_other_is_used(placed, sites):
    found = {site: (signal_at(placed, pad), direction_of(placed, pad)) for site, pad in pads_by_site(placed).items()}
    assert found == {sites[pin]: use for pin, use in PINS.items()}


def test_the_flash_chip_select_is_untouched(placed, sites):
    assert sites[FLASH_CS_PIN] not in pads_by_site(placed)


def test_inputs_that_may_float_are_pulled_up(placed, sites):
    pulled_up = {site for site, pad in pads_by_site(placed).items() if int(pad["parameters"]["PULLUP"], 2)}
    assert pulled_up == {sites[pin] for pin in (11, 20, *PORT_PINS)}


def test_the_pll_makes_30_mhz_from_pin_35_within_its_limits(placed, sites):
    (pll,) = cells_of(placed, "ICESTORM_PLL")
    setting = {name: int(value, 2) for name, value in pll["parameters"].items()}
    assert pll["attributes"]["BEL_PAD_INPUT"] == sites[35]
    assert pll["connections"]["RESETB"] == constant(placed, "VCC")
    assert pll["connections"]["BYPASS"] == constant(placed, "GND")
    assert setting["FEEDBACK_PATH"] == 1, "the formulas below are those of SIMPLE feedback"

    compared_mhz = 12 / (setting["DIVR"] + 1)
    oscillator_mhz = compared_mhz * (setting["DIVF"] + 1)
    assert 10 <= compared_mhz < 17, "the range of the loop filter's first setting"
    assert setting["FILTER_RANGE"] == 1
    assert 533 <= oscillator_mhz <= 1066
    assert 1 <= setting["DIVQ"] <= 6
    assert oscillator_mhz / 2 ** setting["DIVQ"] == 30
