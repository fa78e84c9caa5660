"""Has KiCad 6 check and plot a board. Its `pcbnew` module is in the system's Python, not in ours."""

import os
import re
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from .design import FOLDER, DesignError


def _python() -> str:
    return os.environ.get("KICAD_PYTHON", "/usr/bin/python3")


def _run(*arguments: str | Path) -> str:
    try:
        result = subprocess.run([_python(), *arguments], capture_output=True, encoding="utf-8")
    except OSError as error:
        raise DesignError(str(error)) from error
    if result.returncode:
        raise DesignError(f"KiCad failed: {result.stderr.strip()}")
    return result.stdout


def why_unavailable() -> str | None:
    try:
        version = _run("-c", "import pcbnew; print(pcbnew.Version())").strip()
    except DesignError:
        version = "none"
    if version.startswith("6."):
        return None
    return f"This needs KiCad 6, and {_python()} has {version}. Install it, or name its Python in KICAD_PYTHON."


def _run_script(task: str, board: Path, output: Path) -> None:
    rules = board.with_suffix(".kicad_pro")
    if not rules.is_file():
        raise DesignError(f"{rules} is missing, and holds the design rules.")
    with TemporaryDirectory() as scratch:  # KiCad leaves files beside a board that it opens
        for file in board.parent.glob(f"{board.stem}.kicad_*"):
            shutil.copy(file, scratch)
        _run(FOLDER / "pcbnew_script.py", task, Path(scratch, board.name), output.resolve())


def drc_findings(board: Path) -> list[str]:
    """Every error, warning and unconnected pad."""
    with TemporaryDirectory() as scratch:
        _run_script("drc", board, Path(scratch, "drc.txt"))
        report = Path(scratch, "drc.txt").read_text(encoding="utf-8")
    findings = re.findall(r"^\[.*(?:\n +.*)*", report, re.M)
    totals = [int(total) for total in re.findall(r"^\*\* Found (\d+) ", report, re.M)]
    if not totals or sum(totals) != len(findings):
        raise DesignError(f"Cannot make sense of KiCad's report:\n{report}")
    return findings


def plot(board: Path, folder: Path) -> None:
    """Writes the Gerbers and the drill files."""
    _run_script("plot", board, folder)
