"""The file that a trial runs on."""

from icepixel.plan.loader import load_plan
from icepixel.plan.rewiring import bare_strip
from tests.support.rigs import GEN2, gen2, plain
from tests.support.sites import plan_of


def tried(plan, name):
    trial = load_plan(plan.path, bare_strip(plan.text, name, {"leds": 5}))
    return next(output for output in trial.outputs if output.name == name), trial


def test_a_tried_strip_keeps_the_setup_of_its_chain(tmp_path):
    plan = plan_of(tmp_path, [gen2(0, gain=0), {"after": "s0", "chip": GEN2, "leds": 3, "gain": 0}])
    assert tried(plan, "s1")[0].table.setup == {"gain": [0, 0, 0]}


def test_a_tried_strip_shares_its_channels_with_no_other(tmp_path):
    own, trial = tried(plan_of(tmp_path, [plain(0), plain(1, 50), plain(2, channel=1)]), "s0")
    assert all(area.stop <= own.area.start for area in trial.areas if area is not own.area)
