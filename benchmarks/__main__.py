"""Runs all benchmarks, or those named on the command line. Exits with 1 if one misses its target.

Each is first run on an earlier release, unless --alone is given.
"""

import logging
import os
import platform
import sys
from importlib import import_module

from . import released, report

BENCHMARKS = {
    "rates": "wire_rates.frame_rates",
    "gen2": "wire_rates.gen2_times",
    "outage": "wire_rates.outage",
    "cpu": "host_cpu.driver",
    "pixel": "host_cpu.single_pixels",
    "receive": "host_cpu.receivers",
    "pipeline": "rendering.pipeline",
    "paint": "rendering.paint",
    "boards": "installations.twenty_boards",
    "still": "installations.still_picture",
    "load": "live.load",
    "latency": "live.latency",
    "hosts": "live.two_hosts",
    "loss": "live.loss",
    "record": "live.recording",
    "overload": "live.overload",
    "pages": "live.pages",
}
#: The release has nothing of the kind.
NEW = {"paint", "record"}

if __name__ == "__main__":
    names = [argument for argument in sys.argv[1:] if argument != "--alone"]
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores")
    logging.getLogger("icepixel").setLevel(logging.ERROR)
    compares = "--alone" not in sys.argv and released.unpack()
    for name in names or BENCHMARKS:
        module, function = BENCHMARKS[name].split(".")
        benchmark = getattr(import_module(f"benchmarks.{module}"), function)
        print(f"\n[{name}] {benchmark.__doc__}", flush=True)
        report.released = report.figures_in(released.output_of(name)) if compares and name not in NEW else {}
        benchmark()
    sys.exit(1 if report.misses else 0)
