import shutil

import pytest

from boards.adapter import kicad
from boards.adapter.design import FOLDER
from boards.adapter.layout import read_layout


@pytest.fixture(scope="session")
def layout():
    return read_layout(FOLDER / "adapter.kicad_pcb")


@pytest.fixture(scope="session")
def needs_kicad():
    if reason := kicad.why_unavailable():
        pytest.skip(reason)


@pytest.fixture(scope="session")
def needs_ngspice():
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
