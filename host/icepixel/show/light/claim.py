"""What the light does to the inputs, by their `priority` against its own."""

from ...plan.listeners import INPUT_NAMES, Inputs
from ..source import Claim, Rank
from .state import State


def light_claim(state: State, is_muted: bool, priority: int, inputs: Inputs) -> Claim:
    """Inputs of its own priority are its streams: they take its place, and it dims them.

    Lower ones wait until it is off, and higher ones know nothing of it.
    """
    # The DDP that comes with [input.wled] has no table, and the light's priority.
    priorities = {name: table.priority if (table := getattr(inputs, name)) else priority for name in INPUT_NAMES}
    equal = [name for name in priorities if priorities[name] == priority]
    lower = [name for name in priorities if priorities[name] < priority]

    if state.lor:
        blocked = equal + lower
    elif state.on and not state.live:
        blocked = lower
    else:
        blocked = []
    streams = equal + lower if state.live else equal
    level = 0 if is_muted else state.bri / 255
    rank = Rank.LIGHT if state.on or state.live else Rank.LIGHT_OFF
    return Claim(rank, "wled" if state.on else "idle", blocks=blocked, dims=dict.fromkeys(streams, level))
