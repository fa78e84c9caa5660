"""The JSON API, the metrics, and who may use them."""

import re
import socket
import time
import tomllib

import numpy as np
import pytest

from tests.support.rigs import gen2, plain
from tests.support.senders import ddp, ramp, sacn
from tests.support.serving import ANY_PORT, serving
from tests.support.sites import all_shown, wait_until

ROOF = gen2(0, 4, fixed_id="1100", name="roof")
RIG = {"strip": [gen2(0, 4, fixed_id="1100"), plain(1, 2), gen2(0, 3, fixed_id="011")]}


@pytest.fixture
def served(tmp_path):
    with serving(tmp_path, [ROOF, plain(1, 2)], rig=RIG, supply=[{"name": "psu", "limit_ma": 1000}]) as served:
        served.file = tmp_path / "site.toml"
        served.seen = served.site.boards["a"].rig.strips
        served.stranger = {"board": "a", "port": 0, "id": served.seen[2].id}
        yield served


def test_status_and_metrics_count_frames_packets_current_and_health(served):
    served.send("ddp", b"junk", ddp(0, b"\xff" * 18))
    wait_until(lambda: served.seen[1].shown.all())
    status = served.status()
    assert (status["frames"]["in"], status["frames"]["shown"], status["active_input"]) == (1, 1, "ddp")
    assert [(s["name"], s["health"], s["draw_ma"]) for s in status["strips"]] == [
        ("roof", "ok", 4 * 47),
        ("s1", "unmonitored", 2 * 61),
        (None, "ok", None),
    ]
    metrics = served.request("/metrics")[1].decode().splitlines()
    for line in (
        'frames_in_total{input="ddp"} 1',
        "frames_dropped_total 0",
        'packets_refused_total{input="ddp",reason="truncated"} 1',
        'link_errors_total{board="a"} 0',
        'supply_current_amperes{supply="psu"} 0.31',
        'strip_health{strip="roof",health="ok"} 1',
    ):
        assert f"icepixel_{line}" in metrics


def test_names_stay_text_in_metrics_and_logs(tmp_path, caplog):
    name = 'a"} 1\nfake_metric{x="\\ \x1b[2J'
    strips = [gen2(0, 4, fixed_id="1111", name=name)]
    with serving(tmp_path, strips, rig={"strip": []}, input={"sacn": ANY_PORT}) as served:
        served.send("sacn", sacn(1, ramp(12), name=name.encode()), sacn(9, b"x", name=name.encode()))
        wait_until(lambda: served.status()["inputs"][0]["refused"])
        assert served.status()["inputs"][0]["source"] == f"{name} at 127.0.0.1"
        metrics = served.request("/metrics")[1].decode().split("\n")[:-1]
    sample = r'icepixel_\w+(\{(\w+="([^"\\]|\\["\\n])*",?)+\})? [\d.e-]+'
    assert all(line.startswith("# ") or re.fullmatch(sample, line) for line in metrics)
    assert "does not answer" in caplog.text and all(record.getMessage().isprintable() for record in caplog.records)


def test_naming_saves_to_the_file_and_puts_the_strip_on_the_canvas(served):
    served.file.write_text("# Edited while it runs\n" + served.file.read_text(encoding="utf-8"), encoding="utf-8")
    assert served.request("/api/setup", {"strip": served.stranger, "gain": 5})[0] == 200
    assert served.request("/api/name", {"strip": served.stranger, "name": " porch "})[0] == 200
    assert served.request("/api/name", {"strip": "s1", "name": "shed"})[0] == 200
    assert served.request("/api/setup", {"strip": "roof", "gain": [1, 2, 3], "pwm_hz": 2500})[0] == 200
    text = served.file.read_text(encoding="utf-8")
    roof, shed, porch = tomllib.loads(text)["strip"]
    assert text.startswith("# Edited") and (roof["gain"], roof["pwm_hz"], shed["name"]) == ([1, 2, 3], 2500, "shed")
    assert porch == {"name": "porch", "board": "a", **gen2(0, 3, fixed_id="011", gain=[5, 5, 5])}
    served.send("ddp", ddp(0, ramp(27)))
    served.wait_for_leds(ramp(27))
    assert [set(served.seen[n].setup_words) for n in (0, 2)] == [{0x420103}, {0xC50505}]


def test_patterns_blackout_and_brightness_override_the_input(served):
    served.send("ddp", ddp(0, b"\x64" * 18))
    for action, body, pixel in (
        ("brightness", {"brightness": 0.5}, [50, 50, 50]),
        ("pattern", {"pattern": "green"}, [0, 24, 0]),
        ("blackout", {"on": True}, [0, 0, 0]),
        ("pattern", {"pattern": None}, [0, 0, 0]),
        ("blackout", {"on": False}, [50, 50, 50]),
    ):
        assert served.request(f"/api/{action}", body)[0] == 200
        served.wait_for_leds(pixel * 6 + [0] * 9)


@pytest.mark.slow
@pytest.mark.parametrize("index", [0, 2])
def test_one_strip_blinks_and_then_stops(served, index):
    recordings = [seen.record() for seen in served.seen]
    served.request("/api/blink", {"strip": served.stranger if index else "roof", "seconds": 600})
    lit = lambda: all_shown(served.site).any()  # noqa: E731
    for condition in (lit, lambda: not lit(), lit):
        wait_until(condition)
    served.request("/api/blink", {"strip": "s1", "seconds": 0})
    wait_until(lambda: served.service.mixer._blink is None and not lit())
    assert [any(latch.pixels.any() for latch in latches) for latches in recordings] == [n == index for n in range(3)]


def test_a_break_has_a_place(served):
    served.seen[0].dead_after = 3
    roof = served.request("/api/health", {})[1]["strips"][0]
    assert (roof["message"], roof["break_at"]) == ("roof: 3 of 4 LEDs answer", [3, 0])
    assert served.request("/api/layout")[1]["size"] == [4, 2]
    assert np.frombuffer(served.request("/api/positions")[1], "<f4")[-4:].tolist() == [0, 1, 1, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("action", "body", "complaint"),
    [
        ("blink", b"{", "JSON object"),
        ("blink", [], "valid dictionary"),
        ("blink", {"strip": "rooof"}, "Did you mean 'roof'"),
        ("blink", {"strip": {"board": "b", "port": 0, "id": 1}}, "no unnamed strip"),
        ("name", {"strip": "roof", "name": "s1"}, "is taken"),
        ("name", {"strip": "roof", "name": " "}, "name:"),
        ("name", {"strip": "roof", "name": "a\nb"}, "one line"),
        ("name", {"strip": "roof", "name": "x", "supply": "mains"}, "no supply 'mains'"),
        ("setup", {"strip": "roof", "gain": 32}, "gain:"),
        ("setup", {"strip": "s1", "gain": 3}, "takes a Gen2 chip"),
        ("pattern", {"pattern": "plaid"}, "'rainbow'"),
        ("brightness", {"brightness": 2}, "less than or equal to 1"),
    ],
)
def test_bad_requests_are_explained_and_change_nothing(served, action, body, complaint):
    before = served.file.read_bytes()
    code, answer = served.request(f"/api/{action}", body)
    assert code == 400 and complaint in answer["error"] and served.file.read_bytes() == before


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Host": "localhost:1"}, 200),
        ({"Host": "[::1]:1"}, 200),
        ({"Host": "evil.example"}, 403),
        ({"Host": "127.0.0.1.evil.example"}, 403),
        ({"Host": "evil.example@localhost"}, 403),
        ({"Host": "203.0.113.9"}, 403),
        ({"Host": "localhost:1", "Origin": "http://localhost:1"}, 200),
        ({"Host": "localhost:1", "Origin": "http://localhost:2"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec_Fetch_Site": "cross-site"}, 403),
    ],
)
def test_other_origins_and_unexpected_hosts_are_refused(served, headers, code):
    assert served.request("/api/status", **headers)[0] == code
    assert served.request("/api/blackout", {"on": True}, **headers)[0] == code
    assert served.status()["blackout"] == (code == 200)


def test_with_a_token_looking_is_free_and_changing_is_not(tmp_path):
    web = ANY_PORT | {"token": "correct-horse", "hosts": ["Lights.example"]}
    with serving(tmp_path, [plain(0)], web=web) as served:
        assert served.request("/", Host="lights.example")[0] == 200
        codes = [served.request("/api/scan", {}, Authorization=f"Bearer {t}")[0] for t in ("", "é", "correct-horse")]
        assert [served.request("/api/scan", {})[0], *codes] == [401, 401, 401, 200]


def test_pictures_for_pages_wait_while_the_show_is_short_of_time(served):
    served.service.engine._loop.tally.strained_until = until = time.monotonic() + 0.2
    assert served.request("/api/canvas")[0] == 200 and time.monotonic() >= until - 0.01


def test_a_client_that_never_reads_holds_up_neither_the_show_nor_other_clients(tmp_path):
    with serving(tmp_path, [plain(port, 2000) for port in range(15)]) as served, socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect(served.web.address)
        stalled.sendall(b"GET /api/canvas HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)
        for value in range(1, 6):
            served.send("ddp", ddp(0, bytes([value]) * 3, push=False), ddp(0, b""))
            wait_until(lambda value=value: served.request("/api/canvas")[1][0] == value)
        assert served.status()["frames"]["dropped"] == 0
