"""Power, isolation, convergence and no needless change, whatever the order of events.

    python -m tests.world 0-349 --jobs 3        a long run, of 60 steps a seed
    python -m tests.world 7                     one seed again
    python -m tests.world steps.json            the steps that a failure has printed, which may be edited
    python -m tests.world steps.json --shrink   the fewest of them that still fail

A seed always gives the same world and steps. The threads' timing differs, so a race may take several tries.
"""

import pytest

from icepixel.driver.chips import CHIPS as BUILT_IN
from tests.world.chips import CHIPS
from tests.world.runner import run_seed

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(6))
def test_the_promises_hold_whatever_the_order_of_events(seed):
    run = run_seed(seed)
    assert not run.failures, f"{run.report()}\n\nReplay with `python -m tests.world {seed}`, or save:\n{run.script()}"


def test_the_worlds_have_every_built_in_chip():
    assert BUILT_IN.keys() <= CHIPS.keys()
