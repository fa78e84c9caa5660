"""Prints figures beside their targets, and beside those of an earlier release."""

import re
import tempfile
from contextlib import contextmanager
from pathlib import Path

from .released import COMMIT

misses = []
#: Of the benchmark that is running, the release's figures by name.
released = {}


def figure(name, value, unit="", *, least=None, most=None, goal=None, note=""):
    """`least` or `most` decides the exit code. A `goal` is a stricter figure that has not been reached."""
    remarks = []
    if least is not None or most is not None:
        met = value >= least if most is None else value <= most
        target = f"at least {least:.4g}" if most is None else f"at most {most:.4g}"
        remarks.append(f"{'ok' if met else 'MISSED'} ({target}{'' if goal is None else f'; the goal is {goal:.4g}'})")
        misses.extend([name] * (not met))
    if name in released:
        remarks.append(f"[{COMMIT}: {released[name]:.5g}]")
    print(f"  {name:<50} {value:>9.5g} {unit:<9} {'  '.join([*remarks, note])}".rstrip(), flush=True)


def figures_in(output):
    """The reverse of `figure`."""
    return {name.rstrip(): float(value) for name, value in re.findall(r"(?m)^  (.{50}) +([-+.\de]+|nan|inf)\b", output)}


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)
