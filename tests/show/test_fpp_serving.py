"""The FPP remote on real sockets: uploads, and playing down to the virtual LEDs."""

import os
import shutil
import socket
from types import SimpleNamespace
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

import icepixel
from icepixel.show.players.sequence_folder import SequenceFolder
from tests.support.rigs import plain
from tests.support.senders import FPP_BLANK, ddp, fpp_sync, patched, ramp
from tests.support.sequences import decode, fseq, numbered
from tests.support.serving import ANY_PORT, serving
from tests.support.sites import wait_until

OLD, NEW = numbered(9, tag=1), numbered(200, kind="zstd", tag=2)
URL = "/fpp?path=uploadFile&filename="


def still(data):
    """A sequence that outlasts any test."""
    return fseq("zstd", [data] * 4000, per_block=500, step_ms=250)


def upload(served, name, data, **headers):
    return served.request(URL + quote(name), data, Content_Type="application/octet-stream", **headers)


def files(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def served(tmp_path):
    inputs = {"fpp": ANY_PORT, "ddp": ANY_PORT | {"priority": 1}, "timeout_s": 1}
    with serving(tmp_path, [plain(0, 1)], input=inputs, web=ANY_PORT | {"token": "a-long-secret"}) as served:
        assert upload(served, "a.fseq", OLD)[0] == 200
        yield served


@pytest.mark.slow
def test_an_upload_plays_gives_way_to_a_higher_input_and_is_blanked(served):
    assert upload(served, "Noe\u0308l & <b>+50%.fseq", still(b"fpp"))[0] == 200
    served.send("fpp", fpp_sync("start", "No\u00ebl & <b>+50%.fseq"))
    served.wait_for_leds(b"fpp")
    assert served.status()["active_input"] == "fpp"
    wait_until(lambda: served.send("ddp", ddp(0, b"ddp")) or served.status()["frames"]["outranked"])
    wait_until(lambda: served.send("ddp", ddp(0, b"ddp")) or served.request("/api/canvas")[1] == b"ddp")
    served.wait_for_leds(b"fpp")
    served.send("fpp", FPP_BLANK)
    served.wait_for_leds(bytes(3))


def test_a_sequence_stays_within_the_power_limit(tmp_path):
    supply = [{"name": "x", "limit_ma": 300}]
    with serving(tmp_path, [plain(0, 100)], input={"fpp": ANY_PORT}, supply=supply) as served:
        upload(served, "a.fseq", still(b"\xff" * 300))
        served.send("fpp", fpp_sync("start", "a.fseq"))
        leds = served.site.boards["a"].rig.strips[0]
        wait_until(lambda: leds.shown.all())
        assert leds.shown.max() < 32  # 3 mA an LED, of 36 mA or more


@pytest.mark.parametrize(
    ("name", "data"),
    [
        *((name, NEW) for name in ("../b.fseq", "..\\b.fseq", "sub/b.fseq", ".fseq", "", "b\0.fseq", "b\n.fseq")),
        *((name, NEW) for name in ("b" * 300 + ".fseq", "site.toml", "../site.toml", "a.xlz")),
        *(("a.fseq", data) for data in (b"", b"GIF89a", NEW[:-1], OLD[:-1], NEW[:-30] + bytes(30))),
    ],
    ids=lambda value: repr(value[:14]),
)
def test_a_bad_upload_is_refused_and_changes_no_file(served, tmp_path, caplog, name, data):
    before = files(tmp_path)
    status, answer = upload(served, name, data)
    assert status == 400 and answer["error"] in caplog.text and files(tmp_path) == before


@pytest.mark.slow
@given(st.text() | st.text("./\\:a \0").map(lambda start: start + ".fseq"))
def test_no_name_leads_out_of_the_folder(tmp_path, name):
    try:
        assert SequenceFolder(tmp_path / "in").path_of(name).resolve().parent == tmp_path / "in"
    except icepixel.Error as error:
        assert "file name" in str(error)


def begin_upload(served, length):
    client = socket.create_connection(("127.0.0.1", served.web.address.port), 30)
    client.sendall(f"POST {URL}a.fseq HTTP/1.1\r\nHost: localhost\r\n{length}\r\n\r\n".encode())
    return client


def test_a_file_is_replaced_only_when_whole(served, tmp_path):
    folder = tmp_path / "sequences"
    with begin_upload(served, f"Content-Length: {len(NEW)}") as client:
        client.sendall(NEW[:-1])
        wait_until(lambda: len(os.listdir(folder)) == 2)
        assert (folder / "a.fseq").read_bytes() == OLD
    wait_until(lambda: os.listdir(folder) == ["a.fseq"])
    assert files(folder) == {"a.fseq": OLD}
    (folder / ".upload-before-a-power-cut").touch()
    os.utime(folder / ".upload-before-a-power-cut", (0, 0))
    assert upload(served, "a.fseq", NEW)[0] == 200 and files(folder) == {"a.fseq": NEW}


@pytest.mark.parametrize(("kind", "ranges"), [("v1", ()), ("raw", ()), ("raw", [(600, 20_000), (40_000, 10_000)])])
def test_a_raw_sequence_is_stored_compressed(served, tmp_path, kind, ranges):
    frames = [ramp(30_000, number) for number in range(100)]
    assert upload(served, "a.fseq", fseq(kind, frames, ranges))[0] == 200
    stored = (tmp_path / "sequences" / "a.fseq").read_bytes()
    assert decode(stored) == (25, list(ranges), frames) and len(stored) < 100_000
    assert (b"mfa.b" in stored) == (kind == "raw")


@pytest.mark.parametrize(
    "name", ["...And Then Snow", "雪の\u3000夜", "Carol\u00a0II", "Who? Me: 100%", ".hidden", "a  b "]
)
def test_any_name_that_a_song_can_have(served, name):
    assert upload(served, f"{name}.fseq", still(b"fpp"))[0] == 200
    served.send("fpp", fpp_sync("start", f"{name}.fseq"))
    served.wait_for_leds(b"fpp")


def test_without_an_offset_the_remote_follows_the_layout(served):
    """xLights cuts each sparse file where the controller begins on that day."""
    for start, data in ((300, b"old"), (450, b"new")):
        assert upload(served, "a.fseq", fseq("zstd", [data] * 4000, [(start, 3)], 500, 250))[0] == 200
        served.send("fpp", fpp_sync("open", "a.fseq"), fpp_sync("start", "a.fseq"))
        served.wait_for_leds(data)


@pytest.mark.parametrize(
    ("length", "status"), [(f"Content-Length: {2**35 + 1}", 413), ("Transfer-Encoding: chunked", 411)]
)
def test_the_size_is_checked_before_anything_is_sent(served, length, status):
    with begin_upload(served, length) as client:
        assert client.recv(12) == b"HTTP/1.1 %d" % status


def test_a_small_file_with_great_claims_is_not_unpacked(served):
    claims = patched(fseq("zstd", [os.urandom(300)]), 10, (1).to_bytes(4, "little") + (3_000_000).to_bytes(4, "little"))
    assert upload(served, "a.fseq", claims)[0] == 413


@pytest.mark.parametrize("looks_with_room", [0, 1])
def test_room_is_left_on_the_disk(served, tmp_path, monkeypatch, looks_with_room):
    free = iter([2**40] * looks_with_room)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=next(free, 256 * 2**20)))
    assert upload(served, "a.fseq", NEW)[0] == 507 and files(tmp_path / "sequences") == {"a.fseq": OLD}


@pytest.mark.parametrize(("keys", "ranges"), [({}, None), ({"offset": 0}, "0-2"), ({"offset": 90}, "90-92")])
def test_xlights_is_told_a_range_only_if_the_file_fixes_one(tmp_path, keys, ranges):
    with serving(tmp_path, [plain(0, 1)], input={"fpp": ANY_PORT | keys}) as served:
        assert served.request("/api/system/info")[1].get("channelRanges") == ranges


def test_xlights_is_told_what_we_are(served):
    for path in ("/api/system/info", "/fpp?path=/api/system/info"):
        status, info = served.request(path)
        assert (status, info["Platform"], info["Mode"]) == (200, "icepixel", "remote") and "zip" not in info
    assert served.request("/fpp?path=/api/scan", b"{}")[0] == served.request("/fpp?path=/api/file")[0] == 404
