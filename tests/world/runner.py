"""Runs a seed, or the steps of an earlier run."""

import json
import tempfile
import time
import traceback
from bisect import bisect_right
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from pathlib import Path
from random import Random

import pytest

from tests.world import steps
from tests.world.edits import draw_first_edits
from tests.world.oracle import order, power, steadiness
from tests.world.oracle.failures import CONVERGENCE, Broken, Failure, spell
from tests.world.scene import Scene
from tests.world.state import State
from tests.world.world import World, draw_world

STEPS_A_RUN = 60


@dataclass
class Run:
    world: World
    first_edits: list
    steps: list = field(default_factory=list)
    #: When each step began.
    times: list = field(default_factory=list)
    failures: list = field(default_factory=list)
    #: What the strips did, if it failed.
    changes: list = field(default_factory=list)
    #: For how long the process waited for a CPU.
    stalled_s: float = 0
    last_status: dict | None = None

    def script(self):
        """What `replay` takes: JSON, with a line for each step."""
        world = asdict(self.world)
        lists = {"strips": world.pop("strips"), "first_edits": self.first_edits, "steps": self.steps}
        parts = [f'"{key}": [\n  ' + ",\n  ".join(map(json.dumps, items)) + "]" for key, items in lists.items()]
        return "{" + ",\n".join([json.dumps(world)[1:-1], *parts]) + "}\n"

    def report(self):
        """The first two failures of each promise."""
        failures = sorted(self.failures, key=lambda failure: failure.at)
        promises = dict.fromkeys(failure.promise for failure in failures)
        chosen = (failure for promise in promises for failure in [f for f in failures if f.promise == promise][:2])
        return "\n".join(
            f"{failure.promise.upper()}, {self._when(failure.at)}: {failure.message}" for failure in chosen
        )

    def timeline(self):
        """The steps, all that the strips did, and the failures, with their times in ms. Then the last status."""
        steps = enumerate(zip(self.times, self.steps, strict=True), 1)
        lines = [(at, f"STEP {number} {json.dumps(step)}") for number, (at, step) in steps]
        lines += [(failure.at, f"FAILED {failure.promise}: {failure.message}") for failure in self.failures]
        for change in self.changes:
            what = f"gains {change.gains[0]}" if change.cause == "setup" else spell(change.levels[: change.reach])
            lines.append((change.at, f"  strip {change.strip} {change.cause}: {what}"))
        lines.sort()
        return "".join(f"{(at - lines[0][0]) / 1e6:9.1f} {line}\n" for at, line in lines) + json.dumps(self.last_status)

    def _when(self, at):
        if not (number := bisect_right(self.times, at)):
            return "at the start"
        return f"{(at - self.times[number - 1]) / 1e6:.0f} ms into step {number}, {json.dumps(self.steps[number - 1])}"


def run_seed(seed, count=STEPS_A_RUN):
    random = Random(seed)
    world = draw_world(random)
    first_edits = draw_first_edits(State(world), random)
    return _run(Run(world, first_edits), lambda state: (steps.draw_step(state, random) for _ in range(count)))


def replay(script):
    data = json.loads(script)
    first_edits, listed = data.pop("first_edits"), data.pop("steps")
    return _run(
        Run(World.from_data(data), first_edits), lambda state: (s for s in listed if steps.is_possible(state, *s))
    )


def _run(run, steps_for):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        scene = Scene(State(run.world), folder, stack.enter_context(pytest.MonkeyPatch.context()))
        stack.callback(scene.hardware.close)
        try:
            try:
                _play(run, scene, steps_for(scene.state))
            finally:
                history, violations = scene.hardware.history(), scene.hardware.violations()
                scene.close()
        except Broken as broken:
            run.failures += broken.args
        except Exception:
            run.failures.append(Failure(CONVERGENCE, traceback.format_exc()))
        for promise in (power, steadiness, order):
            run.failures += promise.failures(scene.story, history, scene.stalls)
        run.failures += order.broken_rules(scene.story, violations, scene.stalls)
        run.stalled_s = scene.stalls.lost_ns(0, time.monotonic_ns()) / 1e9
        if run.failures:
            run.last_status = scene.status
            run.changes = [change for change, _ in scene.story.changes_by_strip(history)]
    return run


def _play(run, scene, chosen):
    steps.file.start(scene, run.first_edits)
    scene.story.note_told()
    for name, arguments in chosen:
        run.steps.append([name, arguments])
        run.times.append(time.monotonic_ns())
        steps.STEPS[name](scene, **arguments)
        scene.story.note_told()
        scene.read_status()
    scene.settle()
