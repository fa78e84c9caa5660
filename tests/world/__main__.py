"""Long runs and replays: `python -m tests.world --help`."""

import argparse
import json
import logging
import multiprocessing
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

from tests.world.runner import replay, run_seed


def _seeds(text):
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def _run_seeds(seeds, jobs, folder):
    began, steps, stalled_s, failed = time.monotonic(), 0, 0, defaultdict(list)
    keys = Counter()
    with multiprocessing.get_context("spawn").Pool(jobs, logging.disable, [logging.ERROR], maxtasksperchild=20) as pool:
        for seed, run in zip(seeds, pool.imap(run_seed, seeds), strict=True):
            steps, stalled_s = steps + len(run.steps), stalled_s + run.stalled_s
            edits = [*run.first_edits, *(arguments["change"] for name, arguments in run.steps if name == "edit")]
            keys.update(arguments["key"] for _, arguments in edits if "key" in arguments)
            for promise in {failure.promise for failure in run.failures}:
                failed[promise].append(seed)
            if run.failures:
                folder.mkdir(parents=True, exist_ok=True)
                (path := folder / f"{seed}.json").write_text(run.script(), encoding="utf-8")
                path.with_suffix(".txt").write_text(run.timeline(), encoding="utf-8")
                print(f"Seed {seed}, in {path}\n{run.report()}\n", flush=True)
    took_s = time.monotonic() - began
    print(
        f"{steps:,} steps of {len(seeds)} seeds in {took_s:.0f} s, stalled for {stalled_s / jobs / took_s:.0%} of it."
    )
    print("Keys that were changed:", ", ".join(f"{key} {count}" for key, count in sorted(keys.items())) or "none")
    for promise, own in failed.items():
        print(f"Failed {promise}: {', '.join(map(str, sorted(own)))}")
    return not failed


def _shrink(run):
    """Leave out steps, for as long as the same promise is broken first."""

    def first_promise(run):
        return run.failures and min(run.failures, key=lambda failure: failure.at).promise

    size = len(run.steps) // 2
    while size:
        for stop in range(len(run.steps), 0, -size):
            fewer = run.steps[: max(0, stop - size)] + run.steps[stop:]
            shorter = replay(json.dumps(json.loads(run.script()) | {"steps": fewer}))
            run = shorter if first_promise(shorter) == first_promise(run) else run
        size //= 2
    return run


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.world")
    parser.add_argument("what", nargs="+", help="seeds such as 7 or 0-349, or one file of steps to replay")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes run seeds")
    parser.add_argument("--out", type=Path, default=Path("build/world"), help="for the steps and timelines of failures")
    parser.add_argument("--shrink", action="store_true", help="print the fewest steps of that file that still fail")
    options = parser.parse_args()
    if not options.what[0].endswith(".json"):
        return _run_seeds([seed for text in options.what for seed in _seeds(text)], options.jobs, options.out)
    if options.shrink:
        logging.disable(logging.ERROR)
    run = replay(Path(options.what[0]).read_text(encoding="utf-8"))
    if options.shrink and run.failures:
        print((run := _shrink(run)).script())
    if run.failures:
        Path(options.what[0]).with_suffix(".txt").write_text(run.timeline(), encoding="utf-8")
    print(run.report() or f"{len(run.steps)} steps passed.")
    return not run.failures


if __name__ == "__main__":
    sys.exit(not main())
