"""Runs a benchmark on an earlier release. This machine's speed varies, so only figures of one run can be compared."""

import os
import subprocess
import sys
import tarfile
from io import BytesIO
from pathlib import Path

COMMIT = "c66d291"
_ROOT = Path(__file__).parent.parent
_FOLDER = _ROOT / "build" / COMMIT
#: These reach into code that has changed, so the release's own version of them is run.
_OWN_VERSION = ("pipeline",)


def unpack():
    """Returns False if this checkout does not have that commit."""
    if not _FOLDER.is_dir():
        archive = subprocess.run(["git", "archive", COMMIT], cwd=_ROOT, capture_output=True, check=False)
        if archive.returncode:
            return False
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
            files.extractall(_FOLDER, filter="data")
    return True


def output_of(name):
    packages = os.pathsep.join(str(_FOLDER / part) for part in ("common", "gateware", "boards", "host"))
    folder, arguments = (_FOLDER, [name]) if name in _OWN_VERSION else (_ROOT, ["--alone", name])
    command, environment = [sys.executable, "-m", "benchmarks", *arguments], os.environ | {"PYTHONPATH": packages}
    return subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE, encoding="utf-8").stdout
