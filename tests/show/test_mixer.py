"""What the mixer gives the engine, and what sources give the mixer, in a time that the test moves."""

import numpy as np
import pytest

from icepixel.show.fade import Fade
from icepixel.show.mixer import Mixer
from icepixel.show.players.idle import IdleFile
from icepixel.show.scene import Blink
from icepixel.show.site_file import SiteFile
from icepixel.show.source import Claim, OnAir, Picture, Rank, Step
from icepixel.show.trial import TrialRequest
from tests.support.rigs import plain
from tests.support.sequences import fseq
from tests.support.sites import plan_of

STRIPS = [plain(0, 1), plain(1, 1)]
BLUE = TrialRequest("s0", {}, colour=2)
#: A tried strip comes last on the canvas.
TRIED = bytes([0, 0, 0, 0, 0, 48])


class Recorder:
    """In the engine's place."""

    def __init__(self, plan):
        self.plan, self.calls = plan, []

    def show(self, picture, colour, *, overtake):
        self.picture, self.colour = picture, colour
        self.calls.append(("show", picture.tobytes()))

    def apply_plan(self, plan, picture, colour):
        self.colour = colour
        self.calls.append(("plan", None if picture is None else picture.tobytes()))

    def set_colour(self, colour):
        self.calls.append(("colour", colour.brightness))

    def taken(self):
        calls, self.calls = self.calls, []
        return calls


@pytest.fixture
def engine(tmp_path):
    return Recorder(plan_of(tmp_path, STRIPS))


@pytest.fixture
def mixer(engine):
    return Mixer(engine, lambda: None)


@pytest.fixture
def file(mixer):
    return SiteFile(mixer, lambda plan, trial: mixer.apply_plan(plan, trial, {}, 0), None)


def frame(data):
    return Step(Claim(Rank.INPUT), Picture(np.frombuffer(data, np.uint8), "ddp"))


def test_a_frame_reaches_the_engine_at_once_and_without_a_copy(engine, mixer):
    mixer.take("ddp", step := frame(b"abcdef"), 0)
    mixer.tick(1)
    mixer.tick(999)
    assert engine.taken() == [("show", b"abcdef")] and np.shares_memory(engine.picture, step.picture.canvas)


def test_without_a_picture_only_dimming_sends_one(tmp_path, engine, mixer):
    mixer.tick(0)
    mixer.apply_plan(plan_of(tmp_path, STRIPS, colour={"gamma": 2}), None, {}, 0)
    mixer.set_brightness(1, 0)
    mixer.set_blackout(False, 0)
    mixer.set_pattern(None, 0)
    assert engine.taken() == [("plan", None)]
    mixer.set_brightness(0.6, 0)
    assert engine.taken() == [("show", bytes(6))] and engine.colour.brightness == 0.6


@pytest.mark.parametrize(
    ("tables", "picture"),
    [
        ({"colour": {"brightness": 0.5}}, bytes(6)),
        ({"supply": [{"name": "psu", "limit_ma": 100}]}, bytes(6)),
        # Two WS2812B draw 122 mA in white.
        ({"supply": [{"name": "psu", "limit_ma": 122}]}, None),
    ],
)
def test_without_a_picture_an_edit_that_asks_for_less_sends_black(tmp_path, engine, mixer, tables, picture):
    mixer.apply_plan(plan_of(tmp_path, STRIPS, **tables), None, {}, 0)
    assert engine.taken() == [("plan", picture)]


def test_an_input_s_correction_ends_in_the_same_call_as_its_picture(engine, mixer):
    mixer.set_correction("ddp", {"brightness": 0.2}, 0)
    mixer.take("ddp", frame(b"abcdef"), 0)
    assert engine.taken() == [("show", b"abcdef")] and engine.colour.brightness == 0.2
    mixer.set_blackout(True, 0)
    assert engine.taken() == [("show", bytes(6))] and engine.colour.brightness == 1


def test_a_trial_comes_and_goes_together_with_its_picture_and_renewing_it_costs_nothing(engine, mixer, file):
    mixer.take("ddp", frame(b"abcdef"), 0)
    file.try_out(BLUE, 10)
    assert engine.taken()[1:] == [("plan", TRIED)]
    first_end, version = mixer.settings.trial.ends, mixer.layout_version
    file.try_out(TrialRequest("s0", {}, colour=2), 20)
    mixer.take("ddp", frame(b"ghijkl"), 1)
    mixer.tick(first_end)
    assert engine.taken() == [] and mixer.layout_version == version
    mixer.tick(mixer.settings.trial.ends)
    assert engine.taken() == [("plan", b"ghijkl")]


def test_a_blink_and_a_trial_each_keep_their_own_time(engine, mixer, file):
    file.try_out(BLUE, 10)
    mixer.blink(Blink("s1", ends=1), 0)
    mixer.tick(1)
    assert engine.taken() == [("plan", TRIED), ("show", bytes([96, 96, 96, 0, 0, 48])), ("show", TRIED)]
    trial = mixer.settings.trial
    mixer.blink(Blink("s1", ends=9), 2)
    mixer.set_trial(None, 2)
    assert engine.taken()[-1] == ("plan", bytes([0, 0, 0, 96, 96, 96]))
    mixer.set_trial(trial, 2)
    assert engine.taken() == [("plan", bytes([96, 96, 96, 0, 0, 48]))]


@pytest.mark.parametrize(
    ("strips", "picture"), [([plain(0, 2), plain(1, 1)], TRIED + TRIED[3:]), ([plain(0, 1, name="other")], bytes(3))]
)
def test_a_trial_goes_on_through_an_edit_by_hand_if_it_fits(tmp_path, engine, file, strips, picture):
    file.try_out(BLUE, 10)
    plan_of(tmp_path, strips)
    file.step(0)
    file.step(1)
    assert engine.taken()[1:] == [("plan", picture)] and file.problem is None


@pytest.mark.parametrize("comment", ["", "# saved\n"])
def test_saving_ends_a_trial(engine, file, comment):
    file.try_out(BLUE, 10)
    file.save(lambda text: text + comment)
    assert engine.taken() == [("plan", TRIED), ("plan", bytes(6))]


def test_a_fade_goes_on_through_an_edit_and_starts_anew_after_another_picture(tmp_path):
    fade, held, levels = Fade(), frame(bytes([200])).picture, []
    for now in (0, 0.5, 1, 2, 3):
        plan = plan_of(tmp_path, STRIPS, input={"when_idle": "fade", "fade_s": 2})
        held = fade.step(now, OnAir(plan, "fade", held)).picture or held
        levels.append(held.canvas[0])
    assert levels == [200, 150, 100, 0, 0] and held.input == "ddp"
    assert fade.step(4, OnAir(plan, "fade", frame(bytes([80])).picture)).picture.canvas[0] == 80


def test_the_idle_file_keeps_its_time_through_an_edit_and_starts_anew_after_an_input(tmp_path):
    (tmp_path / "idle.fseq").write_bytes(fseq("raw", [bytes([n]) * 6 for n in range(100)], step_ms=25))
    one, two = (plan_of(tmp_path, STRIPS[:n], input={"when_idle": "play", "file": "idle.fseq"}) for n in (1, 2))
    idle = IdleFile()
    steps = [(0, one, "file"), (1.01, two, "file"), (1.5, two, "ddp"), (2, two, "file")]
    pictures = [idle.step(now, OnAir(plan, winner)).picture for now, plan, winner in steps]
    idle.close()
    assert [each and each.canvas.tobytes() for each in pictures] == [bytes(3), bytes([40]) * 6, None, bytes(6)]
