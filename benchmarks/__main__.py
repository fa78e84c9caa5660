"""Runs all benchmarks, or those named on the command line. Exits with 1 if one misses its target."""

import os
import platform
import sys

from . import host_cpu, installations, live, report, wire_rates

BENCHMARKS = {
    "rates": wire_rates.frame_rates,
    "gen2": wire_rates.gen2_times,
    "cpu": host_cpu.driver,
    "pixel": host_cpu.single_pixels,
    "receive": host_cpu.receivers,
    "pipeline": installations.pipeline,
    "boards": installations.twenty_boards,
    "still": installations.still_picture,
    "latency": live.latency,
    "hosts": live.two_hosts,
    "loss": live.loss,
    "pages": live.pages,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores")
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n[{name}] {BENCHMARKS[name].__doc__}", flush=True)
        BENCHMARKS[name]()
    sys.exit(1 if report.misses else 0)
