"""What lasts through edits, trials and restarts, on the virtual LEDs."""

import socket
import threading
from contextlib import closing, contextmanager

import pytest
from PIL import Image

from icepixel.installation.engine import Engine
from icepixel.show.players import loop
from icepixel.show.service import Service
from icepixel.web.app import WebServer
from icepixel_boards.virtual import board as virtual
from tests.support.rigs import plain
from tests.support.senders import artdmx, ddp, fpp_sync, opc
from tests.support.sequences import fseq
from tests.support.serving import ANY_PORT, Served, serving
from tests.support.sites import all_shown, wait_until

pytestmark = pytest.mark.slow

STRIPS = [plain(0, 1), plain(1, 1)]
ANOTHER_INPUT = '[input.sacn]\nlisten = "127.0.0.1:0"\n'
EDITS = ["# a comment\n", "[colour]\ndither_hz = 30\n", ANOTHER_INPUT]


def append(served, text):
    version, path = served.status()["layout_version"], served.service.plan.path
    path.write_text(path.read_text(encoding="utf-8") + text, encoding="utf-8")
    wait_until(lambda: served.status()["layout_version"] != version)


def shown(served):
    served.site.flush()
    return list(all_shown(served.site))


@pytest.mark.parametrize("edit", EDITS)
def test_the_pages_brightness_and_the_held_picture_last_through_an_edit_and_a_trial(tmp_path, edit):
    with serving(tmp_path, STRIPS) as served:
        served.request("/api/brightness", {"brightness": 0.1})
        served.send("ddp", ddp(0, bytes([200] * 6)))
        served.wait_for_leds([20] * 6)
        append(served, edit)
        assert shown(served) == [20] * 6
        status = served.request("/api/try", {"strip": "s0", "keys": {}, "colour": 2})[1]
        assert status["in_force"]["plan"] == {"value": "site.toml", "layer": "trial"}
        assert shown(served) == [0, 0, 5, 0, 0, 0]
        status = served.request("/api/end-try", {})[1]
        assert shown(served) == [20] * 6 and status["in_force"]["brightness"] == {"value": 0.1, "layer": "page"}


def test_an_edit_of_the_brightness_wins_over_the_page(tmp_path):
    with serving(tmp_path, STRIPS) as served:
        served.request("/api/brightness", {"brightness": 0.1})
        served.send("ddp", ddp(0, bytes([200] * 6)))
        append(served, "[colour]\nbrightness = 0.5\n")
        served.wait_for_leds([100] * 6)
        assert served.status()["in_force"]["brightness"] == {"value": 0.5, "layer": "file"}


@pytest.mark.parametrize("edit", EDITS)
def test_opcs_correction_lasts_through_an_edit_and_spares_a_pattern(tmp_path, edit):
    with serving(tmp_path, STRIPS, input={"opc": ANY_PORT}) as served:
        served.send("opc", opc(b'\0\1\0\1{"whitepoint": [1, 1, 0]}', command=255), opc(b"dddddd"))
        served.wait_for_leds([100, 100, 0] * 2)
        append(served, edit)
        assert shown(served) == [100, 100, 0] * 2
        served.request("/api/pattern", {"pattern": "white"})
        served.wait_for_leds([48] * 6)
        served.request("/api/pattern", {"pattern": None})
        served.wait_for_leds([100, 100, 0] * 2)


@pytest.mark.parametrize("name", ["ddp", "wled"])
def test_channels_that_are_not_sent_keep_their_value_when_the_inputs_are_reopened(tmp_path, name):
    packet = {"ddp": lambda data: ddp(0, data), "wled": lambda data: b"\2\xff" + data}[name]
    with serving(tmp_path, STRIPS, input={name: ANY_PORT}) as served:
        served.send(name, packet(b"abcdef"))
        served.wait_for_leds(b"abcdef")
        append(served, ANOTHER_INPUT)
        served.send(name, packet(b"xyz"))
        served.wait_for_leds(b"xyzdef")


def test_an_edit_of_when_idle_cuts_no_connection(tmp_path):
    with serving(tmp_path, STRIPS, input={"opc": ANY_PORT, "fade_s": 2}) as served:
        with socket.create_connection(("127.0.0.1", served.port("opc"))) as client:
            served.service.file.save(lambda text: text.replace("fade_s = 2", "fade_s = 3"))
            assert served.service.plan.inputs.fade_s == 3
            client.send(opc(b"abcdef"))
            served.wait_for_leds(b"abcdef")


@pytest.mark.parametrize("name", ["sacn", "wled"])
def test_the_live_override_lasts_when_the_inputs_are_reopened(tmp_path, name):
    with serving(tmp_path, STRIPS, input={"wled": ANY_PORT}) as served:
        served.request("/json/state", {"on": True, "lor": 2, "seg": {"col": [[1, 2, 3]]}})
        assert served.request("/api/input", {"input": name, "keys": ANY_PORT | {"priority": 3}})[0] == 200
        served.send("ddp", ddp(0, b"abcdef"))
        wait_until(lambda: served.status()["frames"]["outranked"])
        assert shown(served) == [1, 2, 3] * 2


def test_a_sequence_plays_on_when_the_inputs_are_reopened(tmp_path):
    (tmp_path / "sequences").mkdir()
    (tmp_path / "sequences" / "a.fseq").write_bytes(fseq("zstd", [b"abcdef"] * 4000, per_block=500, step_ms=50))
    with serving(tmp_path, STRIPS, input={"fpp": ANY_PORT}) as served:
        served.send("fpp", fpp_sync("start", "a.fseq"))
        served.wait_for_leds(b"abcdef")
        append(served, ANOTHER_INPUT)
        frames = served.status()["frames"]["in"]
        wait_until(lambda: served.status()["frames"]["in"] > frames + 1)
        assert shown(served) == list(b"abcdef")


def test_moving_a_strip_never_shows_the_lights_old_layout(tmp_path):
    with serving(tmp_path, STRIPS, input={"wled": ANY_PORT}) as served:
        served.request("/json/state", {"on": True, "seg": [{"col": [[1, 2, 3]]}, {"col": [[4, 5, 6]]}]})
        served.wait_for_leds(range(1, 7))
        given, engine = [], served.service.engine
        apply_plan = engine.apply_plan
        engine.apply_plan = lambda plan, picture, colour: (
            given.append(list(picture)) or apply_plan(plan, picture, colour)
        )
        served.request("/api/move", {"strip": "s1", "by": -1})
        assert given == [[4, 5, 6, 1, 2, 3]] and shown(served) == [1, 2, 3, 4, 5, 6]


def test_a_disk_that_hangs_holds_up_no_stream_even_during_an_edit(tmp_path, monkeypatch):
    Image.new("RGB", (1, 1), (1, 2, 3)).save(tmp_path / "idle.png")
    hangs, answers = threading.Event(), threading.Event()
    inputs = {"artnet": ANY_PORT, "when_idle": "play", "file": "idle.png", "timeout_s": 600}
    with serving(tmp_path, STRIPS, input=inputs) as served:
        served.wait_for_leds([1, 2, 3] * 2)
        monkeypatch.setattr(loop, "file_version", lambda path: hangs.set() or (answers.wait(60) and None))
        editing = threading.Thread(target=served.service.file.save, args=[lambda text: text + "# edited\n"])
        try:
            assert hangs.wait(30)
            editing.start()
            for data in (b"abcdef", b"ghijkl"):
                served.send("artnet", artdmx(0, data))
                served.wait_for_leds(data)
            assert editing.is_alive()
        finally:
            answers.set()
        editing.join()


@pytest.fixture
def restarted(tmp_path, monkeypatch):
    """A server whose strips an earlier run has left lit."""
    boards, create = [], virtual.create

    def same_board(*arguments):
        if not boards:
            boards.append(create(*arguments))
        return boards[0]

    monkeypatch.setattr(virtual, "create", same_board)

    @contextmanager
    def restart(**inputs):
        with serving(tmp_path, STRIPS, input={"ddp": ANY_PORT, "timeout_s": 600} | inputs) as served:
            served.send("ddp", ddp(0, b"abcdef"))
            served.wait_for_leds(b"abcdef")
        with (
            closing(Engine.open(tmp_path / "site.toml")) as engine,
            closing(Service(engine)) as service,
            closing(WebServer(service, service.plan.web)) as web,
            (served := Served(service, web)).udp,
        ):
            yield served

    return restart


@pytest.mark.parametrize(
    "requests",
    [
        [("/api/brightness", {"brightness": 0})],
        [("/api/brightness", {"brightness": 0.5})],
        [("/api/blackout", {"on": True})],
        [("/api/pattern", {"pattern": "red"}), ("/api/pattern", {"pattern": None})],
        [("/api/try", {"strip": "s0", "keys": {}, "seconds": 0.1})],
        [("/json/state", {"on": False})],
        [("/json/state", {"bri": 0})],
    ],
    ids=str,
)
def test_strips_that_an_earlier_run_left_lit_stay_so_until_they_are_turned_off(restarted, requests):
    with restarted(wled=ANY_PORT, when_idle="fade") as served:
        append(served, "[colour]\ndither_hz = 30\n")
        assert shown(served) == list(b"abcdef") and served.status()["frames"]["shown"] == 0
        for path, body in requests:
            assert served.request(path, body)[0] == 200
        served.wait_for_leds(bytes(6))


def test_a_light_that_was_switched_off_keeps_the_idle_file_away_after_a_restart(tmp_path):
    Image.new("RGB", (1, 1), (1, 2, 3)).save(tmp_path / "idle.png")
    inputs = {"wled": ANY_PORT, "when_idle": "play", "file": "idle.png"}
    with serving(tmp_path, STRIPS, input=inputs) as served:
        served.request("/json/state", {"on": False})
    with serving(tmp_path, STRIPS, input=inputs) as served:
        wait_until(lambda: served.status()["frames"]["shown"])
        assert shown(served) == [0] * 6 and served.status()["frames"]["in"] == 0
