"""What a user, a sender or bad luck can do next. A step is a name and its arguments."""

import time

from tests.world import edits
from tests.world.choices import STEPS, each
from tests.world.edits import EDITS
from tests.world.steps import faults, file, page, pictures

__all__ = ["STEPS", "draw_step", "faults", "file", "is_possible", "page", "pictures"]


@STEPS.item(24)
def settle(scene):
    scene.settle()


@STEPS.item(4, lambda state: each(ms=[2, 20, 90]))
def pause(scene, ms):
    time.sleep(ms / 1000)


def draw_step(state, random):
    while True:
        name, arguments = STEPS.draw(state, random)
        if name == "edit" or (name == "restart" and random.random() < 0.5):
            arguments = arguments | {"change": list(EDITS.draw(state, random))}
        elif name == "restart":
            arguments = arguments | {"change": None}
        if is_possible(state, name, arguments):
            return [name, arguments]


def is_possible(state, name, arguments):
    """A replay from which steps were taken out may have some that are not."""
    arguments = dict(arguments)
    change = arguments.pop("change", None)
    if arguments not in STEPS[name].options(state):
        return False
    return not change or (
        change[1] in EDITS[change[0]].options(state) and edits.is_sensible(state, *change, name == "edit")
    )
