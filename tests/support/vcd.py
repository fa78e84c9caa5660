"""Reads a trace back without any of the product's code."""

import numpy as np


class Trace:
    def __init__(self, path):
        header, _, body = path.read_text(encoding="utf-8").partition("$enddefinitions $end\n")
        assert "$timescale 1ns $end" in header
        names = {line.split()[3]: line.split()[4] for line in header.splitlines() if line.startswith("$var")}
        self._changes = {name: [] for name in names.values()}
        self.initial = {}
        time = 0
        for line in body.split():
            if line[0] == "#":
                time = int(line[1:])
            elif (name := names[line[1:]]) in self.initial:
                self._changes[name].append(time)
            else:
                self.initial[name] = int(line[0])

    def edges(self, name):
        return np.array(self._changes[name], dtype=np.int64)

    def pulses(self, port):
        """One row for each pulse: when it rose, and when it fell."""
        return self.edges(f"port{port}").reshape(-1, 2)

    def bursts(self, port, gap_ns=50_000):
        """The pulses, split at every low of more than `gap_ns`."""
        pulses = self.pulses(port)
        return np.split(pulses, np.flatnonzero(pulses[1:, 0] - pulses[:-1, 1] > gap_ns) + 1) if len(pulses) else []

    def frames(self, port, bits):
        return [burst for burst in self.bursts(port) if len(burst) == bits]


def widths(pulses):
    return pulses[:, 1] - pulses[:, 0]


def lows(pulses):
    return pulses[1:, 0] - pulses[:-1, 1]


def to_bytes(pulses):
    """Every built-in chip takes less than 0.5 µs for 0, and more for 1."""
    return np.packbits(widths(pulses) > 500).tobytes()
