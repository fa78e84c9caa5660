"""The guards of the routes that take no token."""

import pytest

from icepixel.web.actions import ACTIONS
from tests.support.rigs import plain
from tests.support.senders import FPP_BLANK, ddp
from tests.support.sequences import numbered
from tests.support.serving import ANY_PORT, serving
from tests.support.sites import wait_until

BOTH = {"wled": ANY_PORT, "fpp": ANY_PORT}
ROUTES = {
    "/json": None,
    "/json/state": {"on": True},
    "/presets.json": None,
    "/ws": None,
    "/fpp?path=/api/system/info": None,
    "/fpp?path=uploadFile&filename=a.fseq": numbered(1),
}


@pytest.mark.parametrize(
    ("inputs", "headers", "status"),
    [
        pytest.param({"ddp": ANY_PORT}, {}, 404, id="not asked for"),
        pytest.param(BOTH | {"allow": ["127.0.0.9"]}, {}, 403, id="not allowed"),
        pytest.param(BOTH, {"Origin": "http://other.example"}, 403, id="another origin"),
        pytest.param(BOTH, {"Sec_Fetch_Site": "cross-site"}, 403, id="another site"),
        pytest.param(BOTH, {"Host": "other.example"}, 403, id="another host"),
    ],
)
def test_every_route_is_refused(tmp_path, inputs, headers, status):
    with serving(tmp_path, [plain(0, 1)], input=inputs) as served:
        assert {served.request(path, body, **headers)[0] for path, body in ROUTES.items()} == {status}
        assert not (tmp_path / "sequences").exists() and not (served.service.light and served.service.light.state.on)
        refused = {each["name"]: each["refused"].get("sender_not_allowed") for each in served.status()["inputs"]}
        assert "allow" not in inputs or refused == {"fpp": 2, "wled": 4, "ddp": None}


def test_they_are_off_in_a_file_without_inputs(tmp_path):
    with serving(tmp_path, [plain(0, 1)], input={}) as served:
        assert not served.service.inputs.addresses.keys() & BOTH.keys() and served.request("/json")[0] == 404


def test_packets_obey_allow_and_the_hint_names_it(tmp_path):
    with serving(tmp_path, [plain(0, 1)], input=BOTH | {"allow": ["127.0.0.9"]}) as served:
        for name, packet in (("wled", b"\2\2abc"), ("ddp", ddp(0, b"abc")), ("fpp", FPP_BLANK)):
            served.send(name, packet)
        wait_until(lambda: all("`allow`" in "".join(each["hints"]) for each in served.status()["inputs"]))
        assert served.status()["frames"]["in"] == 0


def test_they_open_nothing_else(tmp_path):
    with serving(tmp_path, [plain(0, 1)], input=BOTH, web=ANY_PORT | {"token": "a-long-secret"}) as served:
        before = (tmp_path / "site.toml").read_bytes()
        assert served.request("/json/state", {"rb": True, "psave": 1, "seg": {"n": "x", "stop": 9}})[0] == 200
        assert served.request("/json/cfg", {"hw": {}})[0] == served.request("/reset")[0] == 403
        assert {served.request(f"/api/{name}", {})[0] for name in ACTIONS} == {401}
        assert served.request("/json/state")[1]["seg"][0].items() >= {"n": "s0", "stop": 1}.items()
        assert (tmp_path / "site.toml").read_bytes() == before
