"""The rules of "Several senders" in shows.md and "The light and the inputs" in wled.md, with no thread."""

import numpy as np
import pytest

from icepixel.plan.listeners import Input, Inputs
from icepixel.show.light.claim import light_claim
from icepixel.show.light.state import State
from icepixel.show.source import NO_CLAIM, Claim, Rank, input_step
from icepixel.show.switcher import choose
from tests.support.rigs import plain
from tests.support.serving import Bench
from tests.support.sites import plan_of

NOW, TIMEOUT_S = 100, 2.5
IDLE, LIGHT = Claim(Rank.IDLE), Claim(Rank.LIGHT)


def stream(priority=0, silent_s=0, own_timeout_s=None):
    return Claim(Rank.INPUT, priority=priority, heard=NOW - silent_s, own_timeout_s=own_timeout_s)


@pytest.mark.parametrize(
    ("claims", "showing", "winner"),
    [
        ({}, None, None),
        ({"a": NO_CLAIM, "pattern": Claim(Rank.OVERLAY)}, "a", None),
        ({"a": stream(), "b": stream(1)}, "a", "b"),
        ({"a": stream(), "b": stream(silent_s=2.4)}, "b", "b"),
        ({"a": stream(-9), "b": stream(9, silent_s=2.5)}, "b", "a"),
        ({"a": stream(silent_s=2.5)}, "a", None),
        ({"file": IDLE, "a": stream(-9)}, "file", "a"),
        ({"file": IDLE, "light": LIGHT}, "file", "light"),
        ({"light": LIGHT, "wled": stream(silent_s=9, own_timeout_s=10)}, "wled", "wled"),
        ({"light": LIGHT, "wled": stream(silent_s=1, own_timeout_s=1)}, "wled", "light"),
        ({"a": stream(-9), "wled": stream(silent_s=9, own_timeout_s=10)}, "wled", "a"),
    ],
)
def test_who_wins(claims, showing, winner):
    for order in (claims, dict(reversed(claims.items()))):
        assert choose(order, showing, NOW, TIMEOUT_S) == winner


@pytest.mark.parametrize(
    ("state", "priority", "winner", "level"),
    [
        ({"on": True, "lor": 2}, 1, "opc", 1),
        ({"on": True}, 0, "opc", 0.2),
        ({"on": True, "lor": 1}, 0, "light", 0.2),
        ({"on": True}, -1, "light", 1),
        ({"on": False}, -1, "opc", 1),
        ({"on": True, "live": True}, -1, "opc", 0.2),
    ],
)
def test_the_light_and_an_input(state, priority, winner, level):
    light = light_claim(State(bri=51, **state), False, 0, Inputs(opc=Input(priority=priority)))
    assert choose({"light": light, "opc": stream(priority)}, "opc", NOW, TIMEOUT_S) == winner
    assert light.dims.get("opc", 1) == level


@pytest.mark.parametrize(
    ("keys", "silent_s", "winner"), [({}, 4.4, "artnet"), ({}, 5.1, None), ({"timeout_s": 2.5}, 3, None)]
)
def test_art_net_may_rest_for_four_seconds_unless_the_file_says_otherwise(tmp_path, keys, silent_s, winner):
    receiver = Bench(tmp_path, "artnet", 1).receiver
    receiver.apply_plan(plan_of(tmp_path, [plain(0, 1)], input=keys))
    claim = input_step(receiver, np.zeros(3, np.uint8), 0).claim
    assert choose({"artnet": claim}, "artnet", silent_s, 2.5) == winner
