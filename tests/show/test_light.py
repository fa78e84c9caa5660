"""WLED's JSON API on loopback, down to the virtual LEDs. The real library is in test_neighbours.py."""

import asyncio
import json

import aiohttp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import icepixel
from icepixel.show.light.painter import Painter
from icepixel.show.light.presets import Presets
from icepixel.show.light.segments import Segments
from icepixel.show.light.state import Segment, State, changed
from icepixel.show.players.loop import Loop
from tests.support.rigs import plain
from tests.support.senders import artdmx, ddp, opc
from tests.support.sequences import FRAMES, fseq
from tests.support.serving import ANY_PORT, serving
from tests.support.sites import all_shown, plan_of, wait_until

STRIPS = [plain(0, 1) | {"name": "<roof>"}, plain(1, 1, "sk6812-rgbw")]
INPUTS = {"wled": ANY_PORT | {"folder": "presets"}, "timeout_s": 600}
COLOURS = {"on": True, "seg": [{"col": [[10, 20, 30]]}, {"col": ["28323C46"]}]}
LIT, DARK = [10, 20, 30, 40, 50, 60, 70], bytes(7)


def set_state(served, body, **keys):
    status, answer = served.request("/json/state", body | {"v": True}, **keys)
    assert status == 200, answer
    return answer


def hints(served):
    return " ".join(hint for each in served.status()["inputs"] for hint in each["hints"])


def add_preset(folder, name, colour):
    (folder / "presets").mkdir(exist_ok=True)
    Image.new("RGB", (1, 1), colour).save(folder / "presets" / name)


@pytest.fixture
def served(tmp_path):
    add_preset(tmp_path, "m.png", (1, 2, 3))
    with serving(tmp_path, STRIPS, input=INPUTS, web=ANY_PORT | {"token": "a-long-secret"}) as served:
        set_state(served, COLOURS)
        served.wait_for_leds(LIT)
        yield served


@pytest.fixture
def one_strip(tmp_path):
    return Segments(plan_of(tmp_path, [plain(0, 10)]), {})


def test_a_strip_with_two_whites(tmp_path):
    with serving(tmp_path, [plain(0, 1, "ws2805")], input={"wled": ANY_PORT}, web=ANY_PORT) as served:
        for cct, whites in ((0, [200, 0]), (255, [0, 200])):  # from warm to cool
            set_state(served, {"on": True, "seg": [{"col": [[1, 2, 3, 200]], "cct": cct}]})
            served.wait_for_leds([1, 2, 3, *whites])


def test_each_strip_is_a_segment_with_a_switch_and_a_brightness(served):
    document = served.request("/json")[1]
    assert [(s["id"], s["n"], s["start"], s["stop"]) for s in document["state"]["seg"]] == [
        (0, "<roof>", 0, 1),
        (1, "s1", 1, 2),
    ]
    assert (document["info"]["product"], document["info"]["leds"]["seglc"]) == ("icepixel", [1, 3])
    set_state(served, {"bri": 51, "seg": {"id": 0, "on": False}}, method="PUT")
    served.wait_for_leds([0, 0, 0, 8, 10, 12, 14])
    set_state(served, {"bri": 255, "seg": [{"id": 1, "bri": 102}, {"id": 0, "on": "t"}, {"id": 9, "on": False}]})
    served.wait_for_leds([10, 20, 30, 16, 20, 24, 28])
    assert set_state(served, {"bri": 0}).items() >= {"on": False, "bri": 255}.items()
    served.wait_for_leds(DARK)


@pytest.mark.parametrize(
    "body",
    [b"", b"[]", b"[" * 9999, b"\xff", {"bri": 256}, {"on": []}, {"seg": 1}, {"ps": 9}, {"ps": "m"}, {"lor": 3}]
    + [{"on": False, "seg": [keys]} for keys in ({"fx": -1}, {"col": [[300]]}, {"col": ["red"]}, {"id": "a"})],
    ids=lambda body: repr(body)[:50],
)
def test_a_bad_request_is_explained_and_changes_nothing(served, body):
    before = served.request("/json/state")
    status, answer = served.request("/json/state", body)
    assert status == 400 and answer["error"] and served.request("/json/state") == before


KEYS = st.sampled_from([*State.model_fields, *Segment.model_fields, "seg", "id", "ps", "r", "i"])
LEAVES = st.none() | st.booleans() | st.integers(-2, 300) | st.integers() | st.floats() | st.text("t~-1F", max_size=6)
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(KEYS, inner, max_size=3))
OBJECTS = st.dictionaries(KEYS, VALUES, max_size=3)


@pytest.mark.slow
@settings(max_examples=400)
@given(body=VALUES | OBJECTS | st.fixed_dictionaries({"on": st.just(True), "seg": OBJECTS | st.lists(OBJECTS)}))
def test_any_json_is_refused_or_gives_a_state_that_can_be_drawn_and_saved(tmp_path, body):
    try:
        state = changed(State(), body, layout := Segments(plan_of(tmp_path, STRIPS), {}), {1: "a.gif"})
    except icepixel.Error as error:
        assert str(error)
    else:
        assert len(Painter().paint(state, layout, None, 5)[0]) == 7
        assert State.model_validate_json(state.model_dump_json()).model_dump() == state.model_dump()


@pytest.mark.parametrize(
    ("before", "body", "after"),
    [
        ({"on": False}, {"bri": 9}, (True, 9)),
        ({"on": False}, {"bri": 9, "on": False}, (False, 9)),
        ({"on": False}, {"bri": 9, "on": "t"}, (True, 9)),
        ({"on": True}, {"on": "t"}, (False, 255)),
        ({"on": True, "bri": 250}, {"bri": "~10"}, (True, 255)),
        ({"on": True, "bri": 250}, {"bri": "~-"}, (True, 249)),
    ],
)
def test_the_switch_and_the_brightness_as_in_wleds_json_cpp(one_strip, before, body, after):
    state = changed(State(**before), body, one_strip, {})
    assert (state.on, state.bri) == after


@pytest.mark.parametrize(
    ("was_on", "body", "is_frozen"),
    [
        (False, {"on": True}, False),
        (False, {"bri": 9}, False),
        (False, {"on": True, "seg": {"frz": True}}, True),
        (True, {"on": True}, True),
    ],
)
def test_switching_on_thaws_the_segments_as_in_wleds_json_cpp(one_strip, was_on, body, is_frozen):
    before = State(on=was_on, segments={"s0": Segment(frz=True)})
    assert changed(before, body, one_strip, {}).segment("s0").frz is is_frozen


def test_effects_move_and_a_transition_blends(one_strip):
    painter = Painter()

    def reds(state, now):
        return painter.paint(state, one_strip, None, now)[0][::3].tolist()

    chase = changed(State(), {"on": True, "seg": {"fx": 1, "col": [[200], [4]]}}, one_strip, {})
    assert [reds(chase, now).index(200) for now in (0.05, 0.15, 0.25)] == [0, 1, 2]
    frozen = changed(chase, {"seg": {"frz": True, "rev": True}}, one_strip, {})
    assert reds(frozen, 0.55) == [4] * 7 + [200, 4, 4]
    off = changed(frozen, {"on": False, "tt": 20}, one_strip, {})
    assert [reds(off, now)[7] for now in (1, 1.5, 2, 3)] == [200, 150, 100, 0]


def test_a_preset_loops_on_time(tmp_path):
    (tmp_path / "a.fseq").write_bytes(fseq("zstd", FRAMES[:3]))
    loop, plan = Loop(tmp_path / "a.fseq", 0, 0), plan_of(tmp_path, [plain(0, 2)])
    assert [loop.frame(plan, 0.01 + 0.025 * n)[0].tobytes() for n in range(9)] == FRAMES[:3] * 3
    loop.close()


@pytest.mark.slow
def test_presets_play_until_a_colour_is_set_and_follow_their_files(served, tmp_path):
    add_preset(tmp_path, "a.png", (4, 5, 6))
    (tmp_path / "presets" / "bad.gif").write_bytes(b"junk")
    listed = {"0": {}} | {str(n): {"n": name, "on": True} for n, name in enumerate(["m", "a", "bad"], 1)}
    wait_until(lambda: served.request("/presets.json")[1] == listed)
    assert set_state(served, {"ps": 2})["ps"] == 2
    served.wait_for_leds([4, 5, 6, 4, 5, 6, 0])
    assert served.request("/json/state", {"ps": 3})[0] == 400
    assert set_state(served, served.request("/json/state")[1])["ps"] == 2  # as Hyperion restores
    (tmp_path / "presets" / "a.png").unlink()
    wait_until(lambda: "is gone" in hints(served))
    add_preset(tmp_path, "a.png", (7, 8, 9))
    served.wait_for_leds([7, 8, 9, 7, 8, 9, 0])
    assert set_state(served, COLOURS)["ps"] == -1
    served.wait_for_leds(LIT)


def test_more_files_than_wled_has_presets(tmp_path):
    for number in range(251):
        (tmp_path / f"{number:03}.gif").touch()
    assert "only 250" in (presets := Presets(tmp_path, {})).scan() and sorted(presets.files) == list(range(1, 251))
    (tmp_path / "006.gif").unlink()
    assert presets.scan() is None and (presets.titles[7], presets.titles[8]) == ("250", "007")


@pytest.mark.parametrize(("body", "shown"), [({}, LIT), ({"ps": 1}, [1, 2, 3, 1, 2, 3, 0])])
def test_the_state_and_the_identity_survive_a_restart(tmp_path, body, shown):
    add_preset(tmp_path, "m.png", (1, 2, 3))
    with serving(tmp_path, STRIPS, input=INPUTS) as served:
        state, mac = set_state(served, COLOURS | body), served.request("/json/info")[1]["mac"]
        saved = (tmp_path / "site.wled.json").read_bytes()
    assert (tmp_path / "site.wled.json").read_bytes() == saved  # so it would have survived a power cut too
    add_preset(tmp_path, "a.png", (9, 9, 9))
    with serving(tmp_path, STRIPS, input=INPUTS) as served:
        served.wait_for_leds(shown)
        assert served.request("/json/state")[1] == state and served.request("/json/info")[1]["mac"] == mac


def test_a_state_file_that_is_damaged_or_cannot_be_written(tmp_path):
    (path := tmp_path / "site.wled.json").write_bytes(b'{"mac": "02')
    with serving(tmp_path, STRIPS, input={"wled": ANY_PORT}) as served:
        assert (tmp_path / "site.wled.damaged").read_bytes() == b'{"mac": "02'
        path.unlink()
        path.mkdir()
        set_state(served, COLOURS)
        served.wait_for_leds(LIT)
        assert "will not survive" in hints(served)


def test_a_stream_takes_the_lights_place_until_its_own_time_out(served):
    mixer = served.service.mixer
    served.send("wled", b"\2\xc8abcdef")
    served.wait_for_leds(b"abcdef\0")
    wait_until(lambda: served.request("/json/info")[1]["live"])
    mixer.tick(mixer.on_air().last_frame_at + 199)
    assert mixer.on_air().winner == "wled"
    mixer.tick(mixer.on_air().last_frame_at + 201)
    served.wait_for_leds(LIT)


def test_a_stream_is_dimmed_switched_off_and_overridden(served):
    served.send("ddp", ddp(0, b"\xff" * 6))
    for body, shown in [({"bri": 9}, [9] * 6 + [0]), ({"on": False}, DARK), ({"bri": 255, "lor": 2}, LIT)]:
        wait_until(lambda: served.status()["frames"]["in"])
        set_state(served, body)
        served.wait_for_leds(shown)
    served.send("ddp", ddp(0, b"abcdef"))
    wait_until(lambda: served.status()["frames"]["outranked"] == 1 and "live override" in hints(served))
    set_state(served, {"lor": 0, "on": False})
    served.wait_for_leds(DARK)
    served.send("ddp", ddp(0, b"abcdef"))  # as in WLED, a stream that begins while it is off is shown
    served.wait_for_leds(b"abcdef\0")


def test_hyperions_session(served):
    before, mixer = served.request("/json/")[1]["state"], served.service.mixer
    start = {"on": True, "live": True, "bri": 255, "udpn": {"send": False, "recv": False}}
    assert served.request("/json/state", start, "PUT") == (200, {"success": True})
    served.wait_for_leds(DARK)
    served.send("ddp", ddp(0, b"abcdef", kind=1))
    served.wait_for_leds(b"abcdef\0")
    mixer.tick(mixer.on_air().last_frame_at + 9999)
    set_state(served, {"transition": 0})  # which is answered after the light's next step
    assert mixer.on_air().winner == "light" and mixer.on_air().picture.canvas.tobytes() == b"abcdef\0"
    assert set_state(served, before | {"live": False, "tt": 0}, method="PUT") == before
    served.wait_for_leds(LIT)


def test_hyperions_identify_names_an_effect_that_we_lack(served):
    """WLED's Segment::setMode takes Solid for such a number."""
    before = set_state(served, {"on": False, "seg": {"id": 0, "fx": 2}})
    identify = {"on": True, "lor": 1, "seg": [{"id": 0, "on": True, "bri": 255, "fx": 25, "sx": 128}]}
    assert set_state(served, identify, method="PUT")["seg"][0]["fx"] == 0
    served.wait_for_leds(LIT)
    assert set_state(served, before | {"live": False, "tt": 0}, method="PUT") == before


def test_higher_inputs_ignore_the_light_and_lower_ones_wait_until_it_is_off(tmp_path):
    inputs = INPUTS | {"opc": ANY_PORT | {"priority": 1}, "artnet": ANY_PORT | {"priority": -1}}
    with serving(tmp_path, STRIPS, input=inputs) as served:
        served.send("artnet", artdmx(0, b"lowest!"))
        served.wait_for_leds(b"lowest!")
        set_state(served, COLOURS)
        served.wait_for_leds(LIT)
        set_state(served, {"bri": 1, "lor": 2})
        served.send("opc", opc(b"highest"))
        served.wait_for_leds(b"highest")


def test_the_idle_file_plays_until_a_client_first_sets_something(tmp_path):
    add_preset(tmp_path, "m.png", (1, 2, 3))
    with serving(tmp_path, STRIPS, input=INPUTS | {"when_idle": "play", "file": "presets/m.png"}) as served:
        served.wait_for_leds([1, 2, 3, 1, 2, 3, 0])
        set_state(served, {"on": False})
        served.wait_for_leds(DARK)
        wait_until(lambda: served.status()["active_input"] == "idle")


def test_full_white_stays_within_the_power_limit(tmp_path):
    with serving(tmp_path, [plain(0, 100)], input=INPUTS, supply=[{"name": "x", "limit_ma": 300}]) as served:
        set_state(served, {"on": True, "seg": {"col": ["FFFFFF"]}})
        wait_until(lambda: all_shown(served.site).all())
        leds = served.request("/json/info")[1]["leds"]
        assert all_shown(served.site).max() < 32 and 0 < leds["pwr"] <= leds["maxpwr"] == 300


def test_150_segments_can_be_sent_back_whole(tmp_path):
    strips = [plain(n % 15, 2) | {"board": f"b{n // 15}"} for n in range(150)]
    with serving(tmp_path, strips, "model", {f"b{n}": {} for n in range(10)}, input=INPUTS) as served:
        state = served.request("/json/state")[1] | {"on": True}
        for segment in state["seg"]:
            segment["col"][0] = [segment["id"]] * 3
        assert set_state(served, state) == state
        served.wait_for_leds([n for n in range(150) for _ in range(6)])


@pytest.mark.slow
def test_segments_keep_their_state_when_strips_and_inputs_change(served, tmp_path):
    text = (tmp_path / "site.toml").read_text(encoding="utf-8")
    first = '[[strip]]\nname = "new"\nport = 5\nchip = "ws2812b"\nleds = 4\n'
    for edited in [text, text.replace("600", "500")]:
        version = served.status()["layout_version"]
        (tmp_path / "site.toml").write_text(edited.replace("[[strip]]", first + "[[strip]]", 1), encoding="utf-8")
        wait_until(lambda version=version: served.status()["layout_version"] != version)
        wait_until(lambda: served.request("/api/canvas")[1] == bytes([255, 160, 0] * 4 + LIT))
        assert [s["start"] for s in served.request("/json/state")[1]["seg"]] == [4, 5, 0]
    (tmp_path / "site.toml").write_text(text.replace("input.wled", "input.fpp"), encoding="utf-8")
    wait_until(lambda: served.request("/json/state")[0] == 404)


def test_the_websocket_tells_every_change_and_takes_them(served, tmp_path):
    async def talk():
        async with aiohttp.ClientSession() as session, session.ws_connect(f"{served.url}/ws") as socket:

            async def expect(wanted):
                while not wanted(text := await socket.receive_str(timeout=30)):
                    pass
                return text

            assert (await socket.receive_json(timeout=30))["info"]["ws"] == 1
            await socket.send_str("p")
            await expect(lambda text: text == "pong")
            await socket.send_str("{")
            await expect(lambda text: "error" in text)
            await socket.send_json({"bri": 51})
            await expect(lambda text: json.loads(text).get("state", {}).get("bri") == 51)
            served.wait_for_leds([level // 5 for level in LIT])
            served.send("ddp", ddp(0, b"abcdef"))
            await expect(lambda text: json.loads(text).get("info", {}).get("live"))
            with (tmp_path / "site.toml").open("r+", encoding="utf-8") as file:
                text = file.read().replace("[input]", '[input]\nallow = ["127.0.0.9"]')
                file.seek(0)
                file.write(text)
            while (await socket.receive(timeout=30)).type is aiohttp.WSMsgType.TEXT:
                pass
            assert socket.closed and served.request("/json")[0] == 403

    asyncio.run(talk())
