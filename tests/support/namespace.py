"""Runs a module in a new network namespace, where multicast and broadcast can reach nothing else."""

import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

OWN, BROADCAST = "10.77.0.1", "10.77.0.255"


def run_isolated(module, *arguments):
    isolate = ["unshare", "--user", "--map-root-user", "--net"]
    if not (shutil.which("ip") and shutil.which("unshare")) or subprocess.run([*isolate, "true"]).returncode:
        pytest.skip("network namespaces are not available")
    command = [*isolate, sys.executable, "-m", module, *arguments]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, encoding="utf-8", timeout=300)
    assert result.returncode == 0, result.stderr


def set_up_network():
    """From inside."""
    assert [name for _, name in socket.if_nameindex() if name.startswith(("e", "w"))] == [], "this is no new namespace"
    for command in (
        "link set lo up",
        "link add near type veth peer name far",
        f"address add {OWN}/24 broadcast + dev near",
        "link set near up",
        "link set far up",
        "route add default dev near",
    ):
        subprocess.run(["ip", *command.split()], check=True)
