"""The inputs on real sockets, down to the virtual LEDs."""

import asyncio
import fcntl
import json
import os
import re
import signal
import socket
import struct
import subprocess
import sys
import urllib.request
from contextlib import ExitStack, suppress

import ledfx_senders
import numpy as np
import pyartnet
import pytest
from PIL import Image
from stupidArtnet import StupidArtnet

import icepixel
from icepixel.inputs.server import MAX_CONNECTIONS
from tests.support.namespace import run_isolated
from tests.support.rigs import plain
from tests.support.senders import artdmx, ddp, opc, ramp
from tests.support.serving import ANY_PORT, serving
from tests.support.sites import all_shown, wait_until, write_site

pytestmark = pytest.mark.slow

HOST = "127.0.0.1"
STRIPS = [plain(0, 400), plain(1, 200, "ws2811")]
PICTURE = ramp(1800)


def ledfx(kind, count, **keys):
    def send(port):
        sender = kind(**count, destination=HOST, port=port, **keys)
        sender.send(np.frombuffer(PICTURE, np.uint8).reshape(-1, 3))
        return sender  # closing it may send black

    return send


def pyartnet_node(kind, first, sync):
    async def run(port):
        async with kind.create(HOST, port) as node:
            node.set_synchronous_mode(True, *sync)
            for number, start in enumerate(range(0, 1800, 510), first):
                values = PICTURE[start : start + 510]
                node.add_universe(number).add_channel(1, len(values)).set_values(values)
            await asyncio.sleep(0.3)

    return lambda port: asyncio.run(run(port))


def stupid_artnet(port):
    for number, start in enumerate(range(0, 1800, 510)):
        values = PICTURE[start : start + 510]
        sender = StupidArtnet(HOST, number, len(values), broadcast=False, port=port)
        sender.set(bytearray(values))
        sender.show()
        sender.close()


LEDFX_ARTNET = {"universe": 0, "packet_size": 510, "even_packet_size": True, "dmx_start_address": 1}
LEDFX_ARTNET |= {"pixels_per_device": 0, "pre_amble": b"", "post_amble": b"", "rgb_order": "RGB", "white_mode": "None"}
SENDERS = {
    "ledfx ddp": ledfx(ledfx_senders.DDPSender, {"channel_count": 1800}),
    "ledfx opc": ledfx(ledfx_senders.OPCSender, {"pixel_count": 600}),
    "ledfx artnet": ledfx(ledfx_senders.ArtNetSender, {"pixel_count": 600}, broadcast=False, **LEDFX_ARTNET),
    "pyartnet artnet": pyartnet_node(pyartnet.ArtNetNode, 0, ()),
    "pyartnet sacn": pyartnet_node(pyartnet.SacnNode, 1, (7,)),
    "stupid artnet": stupid_artnet,
}


@pytest.mark.parametrize(("sender", "scheme"), [*((name, "model") for name in SENDERS), ("ledfx ddp", "sim")])
def test_real_senders_get_their_exact_bytes_shown(tmp_path, sender, scheme):
    name = sender.split()[1]
    with serving(tmp_path, STRIPS, scheme, input={name: ANY_PORT}) as served:
        still_open = SENDERS[sender](served.port(name))
        served.wait_for_leds(PICTURE)
        assert served.request("/api/canvas") == (200, PICTURE)
        assert served.status()["inputs"][0]["refused"] == {} and served.site.boards["a"].rig.violations == []
        if still_open:
            still_open.close()


def test_a_fadecandy_client_over_tcp(tmp_path):
    with serving(tmp_path, [plain(0, 1)], input={"opc": ANY_PORT}) as served:
        with socket.create_connection((HOST, served.port("opc"))) as client:
            bad, good = (b'\0\1\0\1{"gamma": %s, "whitepoint": [1, 1, 0]}' % gamma for gamma in (b"-1", b"2"))
            for byte in opc(bad, command=255) + opc(good, command=255) + opc(bytes([255, 51, 200])):
                client.send(bytes([byte]))
            served.wait_for_leds([255, 10, 0])  # 255 × 0.2²
            client.send(opc(b"\0\1\0\2\2", command=255) + b"\0\0")
        wait_until(lambda: served.status()["inputs"][0]["refused"] == {"malformed": 1, "truncated": 1})
        assert (served.site.colour["dither"], served.site.colour["interpolate"]) == (True, False)


def test_fadecandys_colour_correction_applies_only_to_opc(tmp_path):
    inputs = {"opc": ANY_PORT, "ddp": ANY_PORT | {"priority": 1}}
    with serving(tmp_path, [plain(0, 1)], input=inputs, colour={"white_point": [0.5, 1, 1]}) as served:
        served.send("opc", opc(b'\0\1\0\1{"whitepoint": [1, 1, 0]}', command=255), opc(b"ddd"))
        served.wait_for_leds([100, 100, 0])
        served.send("ddp", ddp(0, b"ddd"))
        served.wait_for_leds([50, 100, 100])


def test_a_browser_cannot_draw_through_the_opc_port(tmp_path):
    with serving(tmp_path, [plain(0, 1)], input={"opc": ANY_PORT}) as served:
        with socket.create_connection((HOST, served.port("opc"))) as browser, suppress(OSError):
            browser.sendall(b"POST / HTTP/1.1\r\n\r\n".ljust(4 + 0x5354) + opc(b"abc"))
        wait_until(lambda: served.status()["inputs"][0]["refused"] == {"not_this_protocol": 1})
        assert served.status()["frames"]["in"] == 0


def test_connections_are_bounded(tmp_path):
    with serving(tmp_path, [plain(0, 1)], input={"opc": ANY_PORT}) as served, ExitStack() as stack:
        address = HOST, served.port("opc")
        clients = [stack.enter_context(socket.create_connection(address, 20)) for _ in range(MAX_CONNECTIONS + 1)]
        assert clients[-1].recv(1) == b""
        clients[0].send(opc(b"abc"))
        served.wait_for_leds(b"abc")


def test_only_allowed_senders_are_heard_and_queries_are_answered(tmp_path):
    with serving(tmp_path, [plain(0, 1)], input={"ddp": ANY_PORT, "allow": ["127.0.0.0/31"]}) as served:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as stranger:
            stranger.bind(("127.0.0.2", 0))
            stranger.sendto(ddp(0, b"bad"), (HOST, served.port("ddp")))
        served.send("ddp", b"junk", ddp(0, b"", device=251, flags=0x42))
        assert b'"man":"icepixel"' in served.udp.recv(1500)
        status = served.status()
    assert status["inputs"][0]["refused"] == {"sender_not_allowed": 1, "truncated": 1} and status["frames"]["in"] == 0


def test_the_showing_input_stays_until_it_stops_or_is_outranked(tmp_path):
    inputs = {"ddp": ANY_PORT, "artnet": ANY_PORT, "opc": ANY_PORT | {"priority": 1}, "timeout_s": 600}
    with serving(tmp_path, [plain(0, 1)], input=inputs) as served:
        mixer = served.service.mixer
        served.send("ddp", ddp(0, b"ddp"))
        served.wait_for_leds(b"ddp")
        served.send("artnet", artdmx(0, b"art"))
        wait_until(lambda: served.status()["frames"]["outranked"] == 1)
        served.send("opc", opc(b"opc"))
        served.wait_for_leds(b"opc")
        assert served.status()["active_input"] == "opc"
        mixer.tick(mixer.on_air().last_frame_at + 601)
        assert served.status()["active_input"] == "idle" and all_shown(served.site).tobytes() == b"opc"
        served.send("artnet", artdmx(0, b"art"))
        served.wait_for_leds(b"art")


def test_fading_out_when_the_inputs_stop(tmp_path):
    inputs = {"ddp": ANY_PORT, "timeout_s": 0.1, "when_idle": "fade", "fade_s": 1}
    with serving(tmp_path, [plain(0, 1)], input=inputs) as served:
        latches = served.site.boards["a"].rig.strips[0].record()
        served.send("ddp", ddp(0, b"\xff" * 3))
        wait_until(lambda: all_shown(served.site).any() or latches)
        served.wait_for_leds(bytes(3))
    values = [int(latch.pixels[0, 0]) for latch in latches]
    assert values[0] == 255 and values == sorted(values, reverse=True) and len(set(values)) > 3


def test_playing_a_file_while_there_is_no_input(tmp_path):
    inputs = {"ddp": ANY_PORT, "timeout_s": 0.5, "when_idle": "play", "file": "idle.png"}
    with (
        pytest.raises(icepixel.Error, match=r"Cannot read .*idle\.png"),
        serving(tmp_path, [plain(0, 1)], input=inputs),
    ):
        pass
    Image.new("RGB", (1, 1), (1, 2, 3)).save(tmp_path / "idle.png")
    with serving(tmp_path, [plain(0, 1)], input=inputs) as served:
        latches = served.site.boards["a"].rig.strips[0].record()
        served.wait_for_leds([1, 2, 3])
        served.send("ddp", ddp(0, b"ddp"))
        wait_until(
            lambda: served.site.boards["a"].rig.time_ns and b"ddp" in [each.pixels.tobytes() for each in latches]
        )
        served.wait_for_leds([1, 2, 3])
        assert served.status()["active_input"] == "file"


@pytest.mark.parametrize("how", ["overwritten slowly", "renamed into place", "removed for a while", "never missed"])
def test_the_idle_file_may_be_replaced_while_it_loops(tmp_path, how, caplog):
    def sequence(value):
        return struct.pack("<4sHBBHIIB", b"PSEQ", 32, 0, 2, 32, 3000, 20, 25).ljust(32, b"\0") + bytes([value]) * 60_000

    (idle := tmp_path / "idle.fseq").write_bytes(sequence(1))
    inputs = {"ddp": ANY_PORT, "when_idle": "play", "file": "idle.fseq", "timeout_s": 0.05}
    with serving(tmp_path, [plain(0, 1000)], input=inputs) as served:
        served.wait_for_leds([1] * 3000)
        if how == "overwritten slowly":
            idle.write_bytes(b"")
            wait_until(lambda: "idle.fseq" in caplog.text)
        elif how != "renamed into place":
            idle.unlink()
        if how == "removed for a while":
            served.send("ddp", ddp(0, b"ddp"))  # when that stops, the file is opened again
            wait_until(lambda: "Cannot read" in caplog.text)
        (tmp_path / "new").write_bytes(sequence(2))
        (tmp_path / "new").replace(idle)
        served.wait_for_leds([2] * 3000)
        assert served.status()["active_input"] == "file"


@pytest.mark.parametrize("trouble", ["full disk", "closed pipe", "stalled pipe"])
def test_serve_runs_on_when_its_output_cannot_be_written(tmp_path, trouble):
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        port = probe.getsockname()[1]
    site = write_site(tmp_path, [plain(0)], input={"ddp": ANY_PORT}, web={"listen": f"{HOST}:{port}"})
    reading, writing = os.pipe()
    if trouble == "stalled pipe":
        os.write(writing, bytes(fcntl.fcntl(writing, fcntl.F_GETPIPE_SZ)))
    else:
        os.close(reading)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def draws():
        with suppress(OSError), opener.open(f"http://{HOST}:{port}/api/pattern", b'{"pattern": "red"}', 5) as answer:
            return json.load(answer)["frames"]["shown"] > 1

    with open("/dev/full", "wb") as full:
        output = full if trouble == "full disk" else writing
        with subprocess.Popen([sys.executable, "-m", "icepixel", "serve", site], stdout=output, stderr=output) as serve:
            try:
                wait_until(draws)
                serve.terminate()
                assert serve.wait(30) == 0
            finally:
                serve.kill()


def test_a_port_in_use_is_explained(tmp_path):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as taken:
        taken.bind((HOST, 0))
        inputs = {"sacn": {"listen": f"{HOST}:{taken.getsockname()[1]}"}}
        with pytest.raises(icepixel.Error, match="Stop the program that has that port"):
            serving(tmp_path, [plain(0)], input=inputs).__enter__()


def test_serve_says_what_listens_and_stops_cleanly_on_sigterm(tmp_path):
    site = write_site(tmp_path, [plain(0)], input={"ddp": ANY_PORT, "sacn": ANY_PORT}, web=ANY_PORT)
    command = [sys.executable, "-m", "icepixel", "serve", site]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8") as process:
        lines = "".join(process.stdout.readline() for _ in range(5))
        process.send_signal(signal.SIGTERM)
        rest, errors = process.communicate(timeout=30)
    assert re.search(r"ddp on 127.0.0.1:\d+\n.*sacn on 127.0.0.1:\d+, universes 1 to 1\nWeb page: http://127", lines)
    assert 'listen = "0.0.0.0"' in lines and "Stopped" in rest and (process.returncode, errors) == (0, "")


@pytest.mark.parametrize("listen", ["0.0.0.0", "10.77.0.1"])
def test_multicast_and_broadcast_in_a_network_namespace(tmp_path, listen):
    run_isolated("tests.show.in_namespace", listen, tmp_path)
