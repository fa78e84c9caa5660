"""xLights' Upload Output and Upload Input, request by request as its controllers/FPP.cpp makes them."""

import base64
import json
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest

from icepixel.plan.importers.chips import chip_for
from icepixel.plan.importers.setup import Options, String
from tests.support.rigs import GEN2, gen2, plain
from tests.support.senders import ddp, ramp, sacn
from tests.support.serving import ANY_PORT, serving
from tests.support.shows import fpp_string
from tests.support.sites import wait_until

TOKEN = "the-token-of-the-page"
PASSWORD = {"Authorization": "Basic " + base64.b64encode(f"admin:{TOKEN}".encode()).decode()}
RIG = {"strip": [plain(0, 4, "ws2811"), gen2(1, 2, fixed_id="01"), plain(2, 1, "ws2811")]}
FIRST = {0: [fpp_string("roof", 900, 2)], 1: [fpp_string("star", 906, 2)]}
SECOND = {0: [fpp_string("roof", 900, 4)], 1: [fpp_string("star", 912, 2)], 2: [fpp_string("door", 918, 1)]}


@pytest.fixture
def served(tmp_path):
    inputs, web = {"ddp": ANY_PORT, "sacn": ANY_PORT}, ANY_PORT | {"token": TOKEN}
    with serving(tmp_path, [], rig=RIG, input=inputs, web=web) as served:
        yield served


def get(served, path):
    return served.request(path, **PASSWORD)


def post(served, path, body):
    return served.request(path, json.dumps(body, indent=3).encode(), Content_Type="application/json", **PASSWORD)[0]


def connect(served):
    # Only a 401 to its discovery makes xLights ask its user for the password.
    assert (
        served.request("/api/fppd/multiSyncSystems")[0] == 401 and get(served, "/api/fppd/multiSyncSystems")[0] == 404
    )
    assert get(served, "/config.php")[0] == 200 and get(served, "/api/system/info")[1]["Platform"] == "icepixel"


def upload_output(served, strings, driver="BBShiftString", protocol="ws2811"):
    connect(served)
    for name in ("channelOutputsJSON", "co-other", "co-pixelStrings"):  # the first two under full control
        assert get(served, f"/api/channel/output/{name}")[0] in (404, 405)
    assert get(served, "/api/configfile/co-other.json") == (200, {"channelOutputs": []})
    ports = [{"portNumber": port, "virtualStrings": [fpp_string("", 0, 0, endNulls=0, zigZag=0)]} for port in range(15)]
    for port, own in strings.items():
        ports[port]["virtualStrings"] = [string | {"endNulls": 0, "zigZag": 0} for string in own]
        ports[port] |= {"protocol": protocol} if protocol else {}
    cape = {"type": driver, "subType": "icepixel", "enabled": 1, "startChannel": 1, "channelCount": -1}
    cape |= {
        "pinoutVersion": "1.x",
        "outputCount": max(strings, default=-1) + 1,
        "serialInUse": False,
        "outputs": ports,
    }
    status = post(served, "/api/channel/output/co-pixelStrings", {"channelOutputs": [cape]})
    for path, body in (
        ("settings/restartFlag", b"2"),
        ("system/fppd/restart?quick=1", None),
        ("settings/restartFlag", b"0"),
    ):
        assert served.request(f"/api/{path}", body, body and "PUT", Content_Type="text/plain", **PASSWORD)[0] == 200
    return status


def upload_input(served, universes):
    connect(served)
    assert get(served, "/api/configfile/ci-universes.json")[0] == 404
    inputs = [{"type": "universes", "enabled": 1, "universes": universes}]
    assert post(served, "/api/channel/output/universeInputs", {"channelInputs": inputs}) == 200


def change(served, table, name, /, **keys):
    status, answer = served.request(
        "/api/table", {"table": table, "name": name, "keys": keys}, Authorization=f"Bearer {TOKEN}"
    )
    assert status == 200, answer


def shows(served, data, leds):
    """The sender keeps the show's channel numbers, and goes on sending."""
    wait_until(lambda: served.send("ddp", ddp(900, data)) or served.request("/api/canvas")[1] == data)
    served.wait_for_leds(leds)


def test_a_prop_grows_and_one_is_added_while_a_show_runs(served, tmp_path):
    assert upload_output(served, FIRST) == 200
    change(served, "supply", None, name="shed", limit_ma=5000)
    change(served, "strip", "star", chip=GEN2, fixed_id="01")
    shows(served, ramp(12, 1), [*ramp(6, 1), *bytes(6), *ramp(6, 7), *bytes(3)])

    assert upload_output(served, SECOND) == 200
    shows(served, ramp(21, 50), ramp(21, 50))
    status = served.status()
    assert [(s["name"], s["supply"], s["fixed_id"]) for s in status["strips"]] == [
        ("roof", "shed", None),
        ("star", "shed", "01"),
        ("door", "shed", None),
    ]
    assert status["last_change"]["by"] == "xLights" and "Added strip 'door'." in status["last_change"]["changes"]

    served.request("/api/undo", {}, Authorization=f"Bearer {TOKEN}")
    shows(served, ramp(12, 1), [*ramp(6, 1), *bytes(6), *ramp(6, 7), *bytes(3)])


def test_the_same_upload_again_changes_nothing(served, tmp_path):
    upload_output(served, SECOND)
    version, files = served.status()["layout_version"], sorted(tmp_path.rglob("*"))
    upload_output(served, SECOND)
    assert (served.status()["layout_version"], sorted(tmp_path.rglob("*"))) == (version, files)


@pytest.mark.parametrize("input_comes_first", [False, True])
def test_upload_input_sets_the_universes(served, input_comes_first):
    universes = [{"active": 1, "id": 40, "universeCount": 2, "channelCount": 9, "startChannel": 898, "type": 1}]
    uploads = [lambda: upload_output(served, FIRST), lambda: upload_input(served, universes)]
    for upload in reversed(uploads) if input_comes_first else uploads:
        upload()
    served.send("sacn", sacn(40, b"---abcdef"), sacn(41, b"ghijkl---"))
    wait_until(lambda: served.request("/api/canvas")[1] == b"abcdefghijkl")


def test_a_refusal_shows_on_the_page_since_xlights_reports_success(served, tmp_path):
    before = (tmp_path / "site.toml").read_bytes()
    assert upload_output(served, {}) == 400
    assert "no string with pixels" in served.status()["notices"][0] and (tmp_path / "site.toml").read_bytes() == before
    assert upload_output(served, FIRST) == 200 and served.status()["notices"] == []


def test_the_controller_keeps_its_start_when_its_first_prop_goes(served):
    upload_output(served, FIRST)
    upload_input(served, [])  # as for DDP
    upload_output(served, {1: FIRST[1]})
    assert served.request("/api/file")[1]["strips"][0]["channels"] == [7, 12]


def test_universes_keep_their_place_when_a_prop_is_put_before_all_others(served, monkeypatch):
    monkeypatch.setattr("icepixel.web.xlights_routes._TOGETHER_S", 0)
    upload_output(served, FIRST)
    upload_input(served, [{"id": 1, "universeCount": 1, "channelCount": 510, "startChannel": 871, "type": 1}])
    upload_output(served, FIRST | {2: [fpp_string("door", 876, 1)]})
    assert served.request("/api/file")[1]["inputs"]["sacn"]["offset"] == 6


def test_a_stock_controller_that_names_no_chip_leaves_it_as_it_is(served):
    upload_output(served, {4: FIRST[0]}, protocol="ucs8903")
    upload_output(served, {4: SECOND[0]}, "DPIPixels", None)
    assert [(strip["chip"], strip["leds"]) for strip in served.status()["strips"]] == [("ucs8903", 4)]


def test_without_the_password_nothing_changes(served, tmp_path):
    assert served.request("/config.php")[0] == 401 and "Press Discover" in served.status()["notices"][0]
    assert served.request("/api/channel/output/co-pixelStrings", {"channelOutputs": []})[0] == 401
    assert "start_channel" not in tomllib.loads((tmp_path / "site.toml").read_text(encoding="utf-8"))


def test_every_protocol_that_xlights_is_offered_can_be_imported():
    root = ElementTree.parse(Path(__file__).parents[2] / "packaging" / "icepixel.xcontroller")
    protocols = [element.text for element in root.iter("Protocol")]
    assert protocols and [name for name in protocols if not chip_for(String(0, 0, 1, 3, Options(name)))] == []
