from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SIMULATOR_FOLDERS = {"formal", "gateware", "netlist", "system"}
OTHER_PROGRAMS = {"page", "needs_kicad", "needs_ngspice"}


def pytest_collection_modifyitems(items):
    """These are slow without saying so."""
    for item in items:
        kind = item.callspec.params.get("kind") if hasattr(item, "callspec") else None
        if item.path.parent.name in SIMULATOR_FOLDERS or OTHER_PROGRAMS & set(item.fixturenames) or kind == "sim":
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def no_ambient_settings(monkeypatch):
    for name in ("ICEPIXEL_BOARD", "ICEPIXEL_TRACE"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(autouse=True)
def usb(monkeypatch):
    """The USB devices that pyftdi can see: none but those that a test adds, whatever is really attached."""
    from pyftdi.usbtools import UsbTools

    from tests.support import usb_bus

    monkeypatch.setattr(UsbTools, "BACKENDS", (usb_bus.__name__,))
    monkeypatch.setattr(usb_bus, "devices", [])
    return usb_bus.devices


@pytest.fixture
def stage(monkeypatch):
    from tests.support.stage import Stage

    return Stage(monkeypatch)


@pytest.fixture(params=["sim", "model"])
def kind(request):
    """Runs a test on the real gateware, and on its model."""
    return request.param


@pytest.fixture
def inverted_sheet(monkeypatch):
    """The name by which rigs know a part like the WS2812B whose line rests high."""
    from icepixel_boards.virtual.leds.sheets import SHEETS

    monkeypatch.setitem(SHEETS, "inverted", replace(SHEETS["ws2812b"], name="inverted", inverted=True))
    return "inverted"


@pytest.fixture
def samples():
    """Captures from other programs, which are not part of this repository."""
    folder = Path(__file__).parents[2] / "shared" / "samples"
    if not folder.is_dir():
        pytest.skip("the outside sample files are not here")
    return folder
