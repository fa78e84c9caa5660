"""What Home Assistant, buttons and mapping tools need of the light."""

import asyncio
import json

import aiohttp
import pytest
from PIL import Image

from tests.support.rigs import plain
from tests.support.serving import ANY_PORT, serving
from tests.support.sites import wait_until

STRIPS = [plain(port, 2) | {"name": name} for port, name in enumerate(["roof", "porch", "tree"])]
WLED = {"wled": ANY_PORT}


def tell(served, body):
    status, answer = served.request("/json/state", body | {"v": True})
    assert status == 200, answer
    return answer


def ids(served):
    return {segment["n"]: segment["id"] for segment in served.request("/json/state")[1]["seg"]}


def greys(*levels):
    return [level for level in levels for _ in range(6)]


def test_a_segment_keeps_its_id_through_edits_and_restarts(tmp_path):
    with serving(tmp_path, STRIPS, input=WLED) as served:
        tell(served, {"on": True, "seg": [{"col": [[level] * 3]} for level in (1, 2, 3)]})
        served.request("/api/remove", {"strip": "roof"})
        served.request("/api/name", {"strip": "tree", "name": "fir"})
        assert ids(served) == {"porch": 1, "fir": 2}
        tell(served, {"seg": [{"id": 1, "on": False}]})
        served.wait_for_leds(greys(0, 0, 3))
    with serving(
        tmp_path, [STRIPS[2] | {"name": "fir"}, plain(0, 2) | {"name": "new"}, STRIPS[1]], input=WLED
    ) as served:
        assert ids(served) == {"porch": 1, "fir": 2, "new": 3}


def test_the_state_file_of_c66d291_keeps_its_ids_and_colours(tmp_path):
    segment = {
        "on": True,
        "bri": 255,
        "col": [[7, 7, 7, 0], [0] * 4, [0] * 4],
        "cct": 127,
        "fx": 0,
        "sx": 128,
        "ix": 128,
    }
    segments = {"roof": segment | {"on": False}, "porch": segment | {"rev": False, "frz": False}, "tree": segment}
    state = {"on": True, "bri": 255, "transition": 0, "preset": None, "segments": segments}
    saved = json.dumps({"mac": "02aabbccddee", "state": state, "preset_ids": {}})
    (tmp_path / "site.wled.json").write_text(saved, encoding="utf-8")
    with serving(tmp_path, STRIPS, input=WLED) as served:
        served.wait_for_leds(greys(0, 7, 7))
        assert ids(served) == {"roof": 0, "porch": 1, "tree": 2}
        assert served.request("/json/info")[1]["mac"] == "02aabbccddee"


def test_switching_a_segment_on_lights_it_and_no_other(tmp_path):
    with serving(tmp_path, STRIPS, input=WLED) as served:
        assert tell(served, {"seg": [{"id": 1, "on": True, "col": [[9, 9, 9]]}]})["on"]
        served.wait_for_leds(greys(0, 9, 0))


def test_single_leds(tmp_path):
    with serving(tmp_path, STRIPS, input=WLED) as served:
        tell(served, {"seg": {"i": [3, "010203"]}})
        served.wait_for_leds([*bytes(9), 1, 2, 3, *bytes(6)])
        tell(served, {"seg": {"i": [0, 6, "000000", 0, 2, [5, 5, 5]]}})
        tell(served, {"seg": [{"id": 2, "i": [[6, 6, 6], "060606"]}]})
        served.wait_for_leds(greys(5, 0, 6))
        tell(served, {"seg": {"col": [[8, 8, 8]]}})
        served.wait_for_leds(greys(8, 8, 8))


@pytest.mark.parametrize(
    ("step", "levels"), [("1~3~", [2, 3, 1]), ("~", [2, 3, 4]), ("~-", [4, 3, 2]), ("3~4~", [3, 4, 3])]
)
def test_presets_step_as_in_wled(tmp_path, step, levels):
    (tmp_path / "presets").mkdir()
    for level, name in enumerate([".1 dots", "2\u00a0b", "3 雪の\u3000夜", "4"], 1):
        Image.new("RGB", (1, 1), (level,) * 3).save(tmp_path / "presets" / f"{name}.png")
    (tmp_path / "presets" / "5 damaged.gif").write_bytes(b"junk")
    with serving(tmp_path, STRIPS[:1], input={"wled": ANY_PORT | {"folder": "presets"}}) as served:
        tell(served, {"ps": 1})
        for level in levels:
            tell(served, {"ps": step})
            served.wait_for_leds(greys(level))


def test_the_current_is_pushed_when_a_fade_has_changed_it(tmp_path, monkeypatch):
    async def listen():
        async with aiohttp.ClientSession() as session, session.ws_connect(f"{served.url}/ws") as socket:
            await socket.send_json({"on": True, "tt": 3, "seg": {"col": ["FFFFFF"]}})
            while (await socket.receive_json(timeout=30)).get("info", {}).get("leds", {}).get("pwr", 0) < 100 * 60:
                pass

    monkeypatch.setattr("icepixel.web.wled_routes._CURRENT_EVERY_S", 0.1)
    with serving(tmp_path, [plain(0, 100, "ws2811")], input=WLED) as served:
        asyncio.run(listen())
        assert served.request("/json/info")[1]["leds"]["pwr"] >= 100 * 60


def test_a_refused_host_is_logged_and_shown_until_it_is_let_in(tmp_path, caplog):
    with serving(tmp_path, STRIPS, input=WLED) as served:
        assert served.request("/json", Host="ledhost.lan")[0] == 403
        (notice,) = served.status()["notices"]
        assert "'ledhost.lan'" in notice and "`hosts`" in notice and notice in caplog.text
        served.request("/api/table", {"table": "web", "keys": {"hosts": ["ledhost.lan"]}})
        wait_until(lambda: served.request("/json", Host="ledhost.lan")[0] == 200)
        assert served.status()["notices"] == []


def test_a_group_counts_its_own_leds_and_simple_clients_still_find_a_segment(tmp_path):
    with serving(tmp_path, STRIPS, input=WLED) as served:
        served.request("/api/input", {"input": "wled", "keys": {"segments": {"Ends": ["roof", "tree"]}}})
        tell(served, {"seg": [{"id": ids(served)["Ends"], "i": ["010101"] * 2 + ["020202"] * 2}]})
        served.wait_for_leds(greys(1, 0, 2))
        served.request("/api/input", {"input": "wled", "keys": {"segments": "one"}})
        for level, keys in ((3, {}), (4, {"id": 0})):
            tell(served, {"seg": [{"col": [[level] * 3]} | keys]})
            served.wait_for_leds(greys(level, level, level))
