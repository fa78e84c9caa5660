"""Turns the board's parts into ngspice's elements, and runs them."""

import re
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

# BAT54S: fitted to the datasheet's largest drops, 0.24 V at 0.1 mA to 0.8 V at 100 mA, and its 10 pF at 1 V.
# AO3400A: its highest threshold, and 32 mΩ at 4.5 V. The lamp drops about 2 V.
MODELS = """
.model schottky D(IS=20n N=1.1 RS=3.6 CJO=13p VJ=0.4 M=0.2)
.model suppressor D(BV=6.4 IBV=10m RS=0.05)
.model lamp D(IS=1e-19 N=2 RS=10)
.model switch VDMOS(VTO=1.5 KP=10 IS=1p)
"""
#: The most that a fuse of this kind is taken to have, after it has tripped once.
FUSE_OHMS = 1


def node(net):
    return re.sub(r"\W", "_", net.replace("+", "p").replace("-", "m")).lower()


def elements(parts, *, jumpers_closed=False, names=None):
    """Everything but the translators and the connectors. Pins are numbered as in each part's datasheet."""
    lines = []
    for reference, part in parts.items():
        pin = {int(number): (names or {}).get(net) or node(net) for number, net in part.nets.items()}
        match reference.rstrip("0123456789"), part.value:
            case "R" | "C", value:
                lines += [f"{reference} {pin[1]} {pin[2]} {value}"]
            case "F", _:
                lines += [f"R{reference} {pin[1]} {pin[2]} {FUSE_OHMS}"]
            case "JP", _:
                lines += [f"R{reference} {pin[1]} {pin[2]} {'20m' if jumpers_closed else '1G'}"]
            case "D", "BAT54S":
                lines += [f"{reference}a {pin[1]} {pin[3]} schottky", f"{reference}b {pin[3]} {pin[2]} schottky"]
            case "D", "SMAJ5.0A" | "Green" as value:
                lines += [f"{reference} {pin[2]} {pin[1]} {'lamp' if value == 'Green' else 'suppressor'}"]
            case "Q", "AO3400A":
                lines += [f"M{reference} {pin[3]} {pin[1]} {pin[2]} switch"]
            case kind, value:
                assert kind in ("U", "J", "H"), f"{reference} ({value}) has no model"
    return lines


def run(lines, analysis, probes):
    """The sweep's variable, and then each probe."""
    names = " ".join(probes)
    control = [".control", "set wr_singlescale", f"save {names}", analysis, f"wrdata out.txt {names}", "quit", ".endc"]
    deck = "\n".join(["adapter", *lines, MODELS, *control, ".end"])
    with TemporaryDirectory() as scratch:
        result = subprocess.run(
            ["ngspice", "-b", "-n"], input=deck, cwd=scratch, capture_output=True, encoding="utf-8", timeout=60
        )
        assert not re.search("error|abort", result.stdout + result.stderr, re.I), result.stdout + result.stderr
        return np.loadtxt(Path(scratch, "out.txt"), encoding="utf-8", ndmin=2).T
