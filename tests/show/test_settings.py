"""Merging the layers of settings, with no thread."""

import pytest

from icepixel.show.settings import Settings, merge
from icepixel.show.trial import Trial, TrialRequest
from tests.support.rigs import plain
from tests.support.sites import plan_of


@pytest.fixture
def plan(tmp_path):
    return lambda **colour: plan_of(tmp_path, [plain(0, 1)], colour=colour)


def told(settings, key):
    in_force = merge(settings)
    return getattr(in_force if key in in_force._fields else in_force.colour, key), in_force.layers[key]


def test_the_file_holds_until_the_page_says_otherwise(plan):
    settings = Settings(plan(brightness=0.8, gamma=2))
    assert told(settings, "brightness") == (0.8, "file")
    assert told(settings.with_page(brightness=0), "brightness") == (0, "page")
    assert told(settings.with_page(brightness=0), "gamma") == (2, "file")


@pytest.mark.parametrize(
    ("edited", "expected"),
    [({"brightness": 0.8, "dither": True}, (0.1, "page")), ({"brightness": 0.5}, (0.5, "file")), ({}, (1, "file"))],
)
def test_only_an_edit_of_the_brightness_replaces_the_pages(plan, edited, expected):
    settings = Settings(plan(brightness=0.8)).with_page(brightness=0.1, blackout=True).with_file(plan(**edited))
    assert told(settings, "brightness") == expected and told(settings, "blackout") == (True, "page")


def test_an_inputs_corrections_add_up_last_through_edits_and_are_for_its_own_pictures(plan):
    settings = Settings(plan()).with_correction("opc", {"gamma": 2.5}).with_correction("opc", {"dither": True})
    settings = settings.with_file(plan(gamma=1.5))
    showing = settings.with_input_showing("opc")
    assert (told(showing, "gamma"), told(showing, "dither")) == ((2.5, "input"), (True, "input"))
    for other in ("ddp", None):
        assert told(showing.with_input_showing(other), "gamma") == (1.5, "file")


def test_a_trial_covers_the_plan_the_blackout_and_the_pattern_and_leaves_them_as_they_were(plan):
    file, tried = plan(), plan()
    during = Settings(file, trial=Trial(TrialRequest("s0", {}), tried, 10))
    during = during.with_page(brightness=0.1, blackout=True, pattern="red")
    keys = "plan", "blackout", "pattern", "brightness"
    assert [told(during, key) for key in keys] == [(tried, "trial"), (False, "trial"), (None, "trial"), (0.1, "page")]
    after = during.with_trial(None)
    assert [told(after, key) for key in keys] == [(file, "file"), (True, "page"), ("red", "page"), (0.1, "page")]
