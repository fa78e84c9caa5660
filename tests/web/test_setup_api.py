"""The actions that set up plain strips and inputs, and what they do to the file's text."""

import random
import tomllib

import pytest

from icepixel.plan.loader import load_plan
from icepixel.plan.rewiring import move_strip, put_strip, remove_strip
from icepixel.plan.toml_text import remove_table, set_keys
from tests.support.rigs import gen2, plain
from tests.support.senders import artdmx, ddp
from tests.support.serving import ANY_PORT, serving
from tests.support.sites import all_shown, wait_until

BY_HAND = """\
version = 1  # mine
[[board]]
name = "a"
url = "model://"

# The roof.
[[strip]]
name = "roof"  # long
port = 0
chip = "ws2812b"
leds = 4
[strip.matrix]
width = 2
height = 2

[input.ddp]  # from the desk
priority = 1

# The door.
[[strip]]
name = "door"
after = "roof"
# Counted twice.
chip = "ws2812b"
leds = 2
"""
INLINE = """\
board = [{name = "a", url = "model://"}]  # mine
strip = [
  {name = "roof", port = 0, chip = "ws2812b", leds = 4},
  {name = "door", after = "roof", chip = "ws2812b", leds = 2},
]
input.ddp.priority = 1
"""


def test_comments_stay_with_their_tables():
    moved = move_strip(BY_HAND, "door", -1)
    assert sorted(moved.split("\n")) == sorted(BY_HAND.split("\n"))
    assert moved.index("# The door.") < moved.index('name = "door"') < moved.index("# The roof.")
    assert move_strip(moved, "door", 1) == BY_HAND
    assert remove_strip(BY_HAND, "door").endswith("priority = 1\n\n# The door.\n# Counted twice.\n")
    assert put_strip(BY_HAND, "roof", {"name": "top"}) == BY_HAND.replace('"roof"', '"top"')
    assert set_keys(BY_HAND, ("input", "ddp"), {"priority": 2}) == BY_HAND.replace("priority = 1", "priority = 2")


@pytest.mark.parametrize("text", [BY_HAND, INLINE])
def test_inputs_come_and_go_however_they_are_written(text):
    text = remove_table(set_keys(text, ("input", "sacn"), {"universe": 3}), ("input", "ddp"))
    assert tomllib.loads(text)["input"] == {"sacn": {"universe": 3}} and "# mine" in text


@pytest.mark.slow
@pytest.mark.parametrize("text", [BY_HAND, INLINE])
def test_chains_stay_whole_through_any_edits(tmp_path, text):
    """Beside the file, plain lists say what is on each wire and in which order the channels are."""
    chance, wires, order = random.Random(1), {0: ["roof", "door"], 1: [], 2: []}, ["roof", "door"]
    for step in range(120):
        name = chance.choice(order) if order and chance.random() < 0.7 else None
        deed = chance.choice(["put", "put", "move", "remove"]) if name else "put"
        if deed == "move":
            if (index := order.index(name)) > 0:
                text, order[index - 1 : index + 1] = move_strip(text, name, -1), [name, order[index - 1]]
        else:
            wires = {port: [other for other in wire if other != name] for port, wire in wires.items()}
            if deed == "remove":
                text = remove_strip(text, name)
                order.remove(name)
            else:
                port, new = chance.randrange(3), chance.choice([name, None]) or f"s{step}"
                place = chance.randint(0, len(wires[port]))
                keys = {"name": new, "port": port, "after": wires[port][place - 1] if place else None}
                text = put_strip(text, name, keys | ({} if name else {"chip": "ws2812b", "leds": 1}))
                wires[port].insert(place, new)
                order = [new if other == name else other for other in order] + [new] * (name is None)
        plan = load_plan(tmp_path / "site.toml", text)
        assert {port: [output.name for output in plan.outputs_by_port["a"].get(port, [])] for port in wires} == wires
        assert [area.name for area in plan.areas] == order and "# mine" in text


@pytest.fixture
def served(tmp_path):
    layout = [{"name": "both", "strips": ["s0", "s1"]}]
    with serving(tmp_path, [plain(0, 2), plain(1, 1)], layout=layout, input={"ddp": ANY_PORT, "timeout_s": 600}) as s:
        s.path = tmp_path / "site.toml"
        s.send("ddp", ddp(0, b"abcdefghi"))
        s.wait_for_leds(b"abcdefghi")
        yield s


@pytest.mark.parametrize(
    ("action", "body", "complaint"),
    [
        ("strip", {"keys": {"port": 3, "chip": "ws2812b", "leds": 1}}, "needs a name"),
        ("strip", {"keys": {"name": "both", "port": 3, "chip": "ws2812b", "leds": 1}}, "is taken"),
        ("strip", {"keys": {"name": "x", "chip": "ws2812b", "leds": 1}}, "port"),
        ("strip", {"strip": "s0", "keys": {"leds": 100_000}}, "at most"),
        ("strip", {"strip": "s0", "keys": {"leds": 10**30}}, "leds"),
        ("strip", {"strip": "s0", "keys": {"after": "s0"}}, "after"),
        ("strip", {"strip": "s0", "keys": {"ledmap": "/etc/passwd"}}, "a path within"),
        ("try", {"strip": "s0", "keys": {}, "led": 100_000}, "at most"),
        ("remove", {"strip": "s9"}, "no strip 's9'"),
        ("move", {"strip": "s0", "by": -1}, "first strip already"),
        ("input", {"input": "sacn", "keys": {"listen": "everywhere"}}, "no address to listen on"),
        ("input", {"input": "fpp", "keys": {"folder": "../.."}}, "plain name"),
    ],
)
def test_a_bad_edit_changes_nothing(served, action, body, complaint):
    before = served.path.read_bytes()
    code, answer = served.request(f"/api/{action}", body)
    assert code == 400 and complaint in answer["error"] and "site.toml" not in answer["error"]
    served.send("ddp", ddp(0, b"jklmnopqr"))
    served.wait_for_leds(b"jklmnopqr")
    assert served.path.read_bytes() == before


def test_a_trial_saves_nothing_and_the_show_comes_back(served):
    before = served.path.read_bytes()
    assert served.request("/api/try", {"strip": "s0", "keys": {}, "colour": 2})[0] == 200
    served.wait_for_leds([0, 0, 48] * 2 + [0] * 3)
    served.request("/api/end-try", {})
    served.wait_for_leds(b"abcdefghi")
    assert served.path.read_bytes() == before


def test_removing_a_strip_that_blinks(served):
    served.request("/api/blink", {"strip": "s1", "seconds": 600})
    assert served.request("/api/remove", {"strip": "s1"})[0] == 200
    served.send("ddp", ddp(0, b"jklmno"))
    served.wait_for_leds(b"jklmno\0\0\0")
    assert served.request("/api/remove", {"strip": "s0"})[0] == 200
    wait_until(lambda: not all_shown(served.site).any())


def test_the_page_is_offered_a_files_own_chips(tmp_path):
    times = {"t0h_ns": 300, "t1h_ns": 667, "period_ns": 1267, "reset_us": 300}
    own = [{"name": "Mine", "order": "bgr", **times}, {"name": "ws2814", "order": "RGBW", **times}]
    with serving(tmp_path, [plain(0, order="RGB")], chip=own) as served:
        chips = served.request("/api/file")[1]["chips"]
    assert (chips["mine"], chips["ws2814"], chips["ws2812b"]) == ("BGR", "RGBW", "GRB")


def test_a_new_input_works_at_once(served):
    served.request("/api/input", {"input": "artnet", "keys": ANY_PORT | {"priority": 5, "universe": 2}})
    served.send("artnet", artdmx(2, b"jklmnopqr."))
    served.wait_for_leds(b"jklmnopqr")


def test_a_trial_with_the_wrong_chip_gives_its_port_back(tmp_path):
    with serving(tmp_path, [plain(0)], rig={"strip": [plain(0), gen2(3, 5, fixed_id="10110")]}) as served:
        keys = {"name": "new", "board": "a", "port": 3, "chip": "ucs8903", "leds": 12}
        assert served.request("/api/try", {"strip": None, "keys": keys})[0] == 200
        assert served.request("/api/end-try", {})[0] == 200
        wait_until(lambda: any(strip["fixed_id"] == "10110" for strip in served.request("/api/scan", {})[1]["strips"]))
