"""A checkout as git makes it on Windows, in a folder whose name the code page lacks, with an empty cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from icepixel_boards.icebreaker import shipped
from tests.support.vcd import Trace

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PACKAGES = ("common", "gateware", "boards", "host")


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "Zoë 灯"
    for name in (*PACKAGES, "constraints"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", "adapter"))
    for path in folder.rglob("*.*"):
        if path.suffix != ".bin":
            path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    return folder


def icepixel(checkout, *arguments, **settings):
    settings |= {"ICEPIXEL_CACHE": str(checkout / "cache"), "PYTHONIOENCODING": "cp1252"}
    settings |= {"PYTHONPATH": os.pathsep.join(str(checkout / name) for name in PACKAGES)}
    command = [sys.executable, Path(__file__).with_name("like_windows.py"), *arguments]
    result = subprocess.run(command, cwd=checkout, env=os.environ | settings, capture_output=True, encoding="cp1252")
    assert result.returncode == 0, result.stderr
    return result.stdout + result.stderr


def test_program_synthesizes_only_after_an_edit_and_gets_the_same_bytes(checkout):
    assert "is running" in icepixel(checkout, "program", "--board", "model://")
    assert not (checkout / "cache").exists()

    with (checkout / "gateware" / "icepixel_gateware" / "spi.py").open("ab") as file:
        file.write(b"# An edit.\r\n")
    output = icepixel(checkout, "program", "--board", "model://")
    assert "synthesizing" in output and "is running" in output
    icepixel(checkout, "build")
    assert (checkout / "build" / "icepixel.bin").read_bytes() == shipped.load()


def test_sim_compiles_scans_and_writes_its_files(checkout):
    output = icepixel(checkout, "scan", "--board", "sim://", "--write", "灯.toml", ICEPIXEL_TRACE="灯.vcd")
    assert "compiling" in output and output.count(" mA") == 6
    assert "Canvas: 396 channels" in icepixel(checkout, "check", "灯.toml")  # the built-in rig's 132 Gen2 LEDs
    assert b"\r" not in (checkout / "灯.vcd").read_bytes()
    assert len(Trace(checkout / "灯.vcd").edges("port0")) > 1000
