"""Secrets stay secret, and no client uses the server up."""

import json
import os
import socket
import threading
from contextlib import ExitStack, suppress

import pytest

from icepixel.web import connections, turns
from tests.support.rigs import plain
from tests.support.sequences import fseq
from tests.support.serving import ANY_PORT, serving
from tests.support.sites import wait_until

TOKEN = "made-up-for-this-test-" + "x" * 100


@pytest.mark.slow
@pytest.mark.parametrize(
    "slip",
    [
        'token = "{}" // for the phone',
        'token = "{} "',
        "token = {}",
        'token = "{}',
        'token = ["{}"]',
        'tokn = "{}" x',
        'token =\n"{}"',
        '"{}"',
        'hosts = "{}"',
        'listen = "{}"',
        '[web.token]\nx = "{}"',
        '[colour]\ntoken = "{}" x',
    ],
)
def test_no_slip_gives_the_token_away(tmp_path, caplog, slip):
    with serving(tmp_path, [plain(0)], web=ANY_PORT | {"token": TOKEN}) as served:
        path = tmp_path / "site.toml"
        text = path.read_text(encoding="utf-8").replace(f'token = "{TOKEN}"', slip.format(TOKEN))
        path.write_text(text, encoding="utf-8")
        wait_until(lambda: served.status()["file_problem"])
        told = [served.request(route)[1] for route in ("/api/status", "/api/file", "/metrics")]
    assert "made-up" not in f"{told}{caplog.text}"


@pytest.mark.parametrize("route", ["download", "undo", "upload", "restore", "import", "table", "preview", "attached"])
def test_the_file_is_only_for_whoever_has_the_token(tmp_path, route):
    with serving(tmp_path, [plain(0)], web=ANY_PORT | {"token": TOKEN}) as served:
        assert [served.request(f"/api/{route}", body)[0] for body in ({}, None)] == [401, 405]


def connect(served, stack, request=b""):
    client = stack.enter_context(socket.create_connection(served.web.address, 30))
    client.sendall(request)
    return client


@pytest.mark.parametrize("begun", [b"", b"GET / HT", b"GET /api/status HTTP/1.1\r\nHost: localhost\r\n\r\n"])
def test_idle_clients_go_before_an_upload_does(tmp_path, monkeypatch, begun):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 8)
    data = fseq("raw")
    with serving(tmp_path, [plain(0, 2)], input={"fpp": ANY_PORT}) as served, ExitStack() as stack:
        head = b"POST /fpp?path=uploadFile&filename=a.fseq HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n"
        upload = connect(served, stack, head % len(data) + data[:10])
        wait_until(lambda: (tmp_path / "sequences").exists() and os.listdir(tmp_path / "sequences"))
        idle = [connect(served, stack, begun) for _ in range(30) if served.status()]
        with suppress(ConnectionResetError):
            while idle[0].recv(100_000):
                pass
        upload.sendall(data[10:])
        assert upload.recv(12) == b"HTTP/1.1 200"


def test_answers_that_nobody_reads_are_not_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(connections, "_MAX_UNSENT_BYTES", 2**20)
    with serving(tmp_path, [plain(0, 1)], channels=8_000_000) as served, ExitStack() as stack:
        for _ in range(12):
            connect(served, stack, b"GET /api/canvas HTTP/1.1\r\nHost: localhost\r\n\r\n").recv(12)
        served.status()
        assert len(served.web._connections._clients) <= 3


def test_waiting_wled_requests_are_bounded_and_not_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(turns, "_MAX_WAITING_BYTES", 2**20)
    go_on, parsed = threading.Event(), []
    with serving(tmp_path, [plain(0, 1)], input={"wled": ANY_PORT}) as served, ExitStack() as stack:
        monkeypatch.setattr(served.service, "change_light", lambda light, body: parsed.append(body) or go_on.wait(30))
        stack.callback(go_on.set)
        for _ in range(12):
            connect(
                served, stack, b"POST /json/state HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n\r\n{}"
            ).close()
        wait_until(lambda: parsed and served.web._wled._turns._waiting_bytes > 2**20)
        assert served.request("/json/state", {})[0] == 503 and len(parsed) == 1


def test_far_more_segments_than_there_are(tmp_path):
    with serving(tmp_path, [plain(0, 1)], input={"wled": ANY_PORT}) as served:
        status, answer = served.request("/json/state", json.dumps({"seg": [{"id": 0}] * 5000}).encode())
    assert status == 400 and "5,000 segments" in answer["error"]


@pytest.mark.parametrize(
    "route", ["/api/blackout", "/json/state", "/api/upload", "/fpp?path=uploadFile&filename=a.fseq"]
)
def test_a_bad_gzip_body_is_refused(tmp_path, caplog, route):
    with serving(tmp_path, [plain(0, 1)], input={"wled": ANY_PORT, "fpp": ANY_PORT}) as served:
        status, answer = served.request(route, b"this is not gzip", Content_Encoding="gzip")
    assert status == 400 and "damaged" in str(answer) and "Traceback" not in caplog.text


@pytest.mark.slow
def test_a_refused_name_is_shown_with_its_cure(tmp_path, caplog):
    with serving(tmp_path, [plain(0, 1)], input={"wled": ANY_PORT}) as served:
        assert served.request("/json", Host="ledhost.lan:80")[0] == 403
        (notice,) = served.status()["notices"]
        assert "'ledhost.lan'" in notice and "`hosts`" in notice and notice in caplog.text
        assert served.request("/api/table", {"table": "web", "keys": {"hosts": ["ledhost.lan"]}})[1]["notices"] == []
        assert served.request("/json", Host="ledhost.lan:80")[0] == 200
