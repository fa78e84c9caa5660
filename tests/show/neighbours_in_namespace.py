"""The scenes of test_neighbours.py."""

import asyncio
import os
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import zeroconf
from PIL import Image
from wled import WLED, LightCapability

from tests.support.namespace import BROADCAST, OWN, set_up_network
from tests.support.rigs import plain
from tests.support.running import running
from tests.support.senders import FPP_BLANK, FPP_DISCOVER, fpp_sync
from tests.support.sequences import fseq
from tests.support.serving import Served, serving
from tests.support.sites import wait_until

STRIPS = [plain(0, 2) | {"name": "roof"}, plain(1, 1, "sk6812-rgbw") | {"name": "door"}]
OPEN, PAGE = {"listen": "0.0.0.0"}, {"listen": "0.0.0.0:80"}
WLED_TYPE, FPP_GROUP = "_wled._tcp.local.", ("239.70.80.80", 32320)


def wled_library(folder):
    (folder / "shows").mkdir()
    Image.new("RGB", (1, 1), (1, 2, 3)).save(folder / "shows" / "Noël.png")
    with serving(folder, STRIPS, input={"wled": OPEN | {"folder": "shows"}}, web=PAGE) as served:
        asyncio.run(asyncio.wait_for(use_the_library(served, folder), 200))
        assert [each["hints"] for each in served.status()["inputs"]] == [[], []]


async def use_the_library(served, folder):
    async with WLED(OWN) as light:
        device = await light.update()
        assert (device.info.product, device.info.repo, device.info.leds.count) == ("icepixel", None, 3)
        assert [(each.name, each.light_capabilities) for each in device.state.segments.values()] == [
            ("roof", LightCapability.RGB_COLOR),
            ("door", LightCapability.RGB_COLOR | LightCapability.WHITE_CHANNEL),
        ]
        assert not device.state.on and [preset.name for preset in device.presets.values()] == ["Noël"]

        await light.master(on=True)
        await light.segment(0, color_primary=(10, 20, 30))
        await light.segment(1, color_primary=(0, 0, 0, 200), brightness=51, transition=1)
        served.wait_for_leds([10, 20, 30] * 2 + [0, 0, 0, 40])
        await light.preset("Noël")
        served.wait_for_leds([1, 2, 3] * 2 + [0, 0, 1, 0])
        await light.master(on=False)
        served.wait_for_leds(bytes(10))
        assert (await light.update()).state.preset_id == 1

        async with WLED(OWN) as listener:
            await listener.connect()
            heard = asyncio.Event()
            listening = asyncio.create_task(listener.listen(lambda device: heard.set()))
            pushed = listener._device

            async def until(condition):
                while not condition():
                    await heard.wait()
                    heard.clear()

            await light.segment(0, effect="Rainbow")
            await until(lambda: pushed.effects[pushed.state.segments[0].effect_id].name == "Rainbow")
            # The library itself only listens on its socket, so the changes are put into it here.
            send = listener._client.send_json
            await send({"on": True, "seg": [{"id": 0, "fx": 0, "col": [[7, 8, 9]]}, {"id": 1, "on": False}]})
            await until(lambda: pushed.state.on and list(pushed.state.segments[0].color.primary) == [7, 8, 9])
            served.wait_for_leds([7, 8, 9] * 2 + [0] * 4)
            Image.new("RGB", (1, 1), (4, 5, 6)).save(folder / "shows" / "later.png")
            await until(lambda: len(pushed.presets) == 2)
            await send({"ps": 2})
            await until(lambda: pushed.state.preset_id == 2)
            served.wait_for_leds([4, 5, 6] * 2 + [0] * 4)
            listening.cancel()


def many_strips(folder, kind):
    """150 strips as one light, or as three groups."""
    strips = [plain(n % 15, 1) | {"name": f"s{n}", "board": f"b{n // 15}"} for n in range(150)]
    groups = {f"Third {n}": [f"s{k}" for k in range(150) if k % 3 == n] for n in range(3)}
    count, boards = (1 if kind == "one" else 3), {f"b{n}": {} for n in range(10)}
    tables = {"input": {"wled": OPEN | {"segments": "one" if kind == "one" else groups}}, "web": PAGE}

    async def set_greys(levels):
        async with WLED(OWN) as light:
            assert list((await light.update()).state.segments) == list(range(count))
            for number in range(count):
                await light.segment(number, on=True, color_primary=(levels[number],) * 3)

    def greys(levels):
        return [levels[n % count] for n in range(150) for _ in range(3)]

    with serving(folder, strips, "model", boards, **tables) as served:
        asyncio.run(set_greys([1, 2, 3]))
        served.wait_for_leds(greys([1, 2, 3]))
        served.request("/api/remove", {"strip": "s0"}, Authorization=f"Bearer {served.web.guard.token}")
        asyncio.run(set_greys([4, 5, 6]))
        served.wait_for_leds([0, 0, 0, *greys([4, 5, 6])[3:]])
    with running(folder / "site.toml") as served:
        served.wait_for_leds([0, 0, 0, *greys([4, 5, 6])[3:]])
        asyncio.run(set_greys([7, 8, 9]))
        served.wait_for_leds([0, 0, 0, *greys([7, 8, 9])[3:]])


def marimapper(folder):
    """Its own two back ends, which the folder has."""
    sys.path.insert(0, str(folder))
    from artnet_backend import Backend as Artnet
    from wled_backend import Backend as Wled

    strips = [plain(0, 150), plain(1, 50)]
    inputs = {"wled": OPEN, "artnet": OPEN | {"channels": 512}}
    with serving(folder, strips, input=inputs, web=PAGE) as served:
        for make in (lambda: Wled(OWN), lambda: Artnet(200, 0, 3, OWN, broadcast=False)):
            backend = make()
            assert backend.get_led_count() == 200
            for led in (0, 170, 199):
                backend.set_led(led, True)
                served.wait_for_leds(bytes(3 * led) + b"\xff" * 3 + bytes(3 * (199 - led)))
                backend.set_led(led, False)
                served.wait_for_leds(bytes(600))


def mdns(folder, listen):
    changes = []
    with zeroconf.Zeroconf(interfaces=[OWN]) as client:
        zeroconf.ServiceBrowser(
            client, WLED_TYPE, [lambda name, state_change, **_: changes.append((name, state_change))]
        )
        with serving(folder, STRIPS, input={"wled": {"listen": listen}}, web=PAGE) as served:
            name, _ = wait_until(lambda: changes, 60)[0]
            found = client.get_service_info(WLED_TYPE, name, 30_000)
            assert (found.parsed_addresses(), found.port) == ([OWN], 80) and name.startswith("icepixel")
            served.url = f"http://{OWN}"
            status, info = served.request("/json/info", Host=found.server.rstrip("."))
            assert status == 200 and found.properties == {b"mac": info["mac"].encode()} and info["ip"] == OWN
        wait_until(lambda: (name, zeroconf.ServiceStateChange.Removed) in changes)


def fpp_multicast(folder, listen):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as player:
        player.settimeout(30)
        if listen == OWN:  # otherwise the remote has the port to itself
            player.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            player.bind(FPP_GROUP)
            player.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(FPP_GROUP[0]) + bytes(4))
        with serving(folder, STRIPS, input={"fpp": {"listen": listen, "offset": 90}}, web=PAGE) as served:
            assert listen != OWN or player.recv(400)[15:19] == socket.inet_aton(OWN)
            served.udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            for target in (FPP_GROUP[0], BROADCAST, "255.255.255.255", OWN):
                served.udp.sendto(FPP_DISCOVER, (target, 32320))
                ping = served.udp.recv(400)
                assert ping[15:19] == socket.inet_aton(OWN) and ping[166:172] == b"90-99\0"
            served.url = f"http://{OWN}"
            share = fseq("raw", [b"0123456789"] * 2000, [(90, 10)], step_ms=250)
            assert served.request("/fpp?path=uploadFile&filename=a.fseq", share)[0] == 200
            served.udp.sendto(fpp_sync("sync", "a.fseq", 4, 1), FPP_GROUP)
            served.wait_for_leds(b"0123456789")
            served.udp.sendto(FPP_BLANK, FPP_GROUP)
            served.wait_for_leds(bytes(10))


def second_network(folder):
    """The default route leads elsewhere, as where a Pi has the show on its cable and the house on Wi-Fi."""
    own = "10.78.0.1"
    for command in (
        "link add show type veth peer name end",
        f"address add {own}/24 dev show",
        "link set show up",
        "link set end up",
    ):
        subprocess.run(["ip", *command.split()], check=True)
    with serving(folder, STRIPS, input={"fpp": OPEN, "allow": ["10.78.0.0/24", "127.0.0.1"]}, web=PAGE) as served:
        served.request("/fpp?path=uploadFile&filename=a.fseq", fseq("raw", [b"0123456789"] * 2000, step_ms=250))
        served.udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(own))
        served.udp.sendto(fpp_sync("sync", "a.fseq", 4, 1), FPP_GROUP)
        served.wait_for_leds(b"0123456789")
        assert served.status()["inputs"][0]["hints"] == []


def closed_inputs(folder):
    with serving(folder, STRIPS, input={"wled": {}, "fpp": {}}, web=PAGE) as served:
        assert served.request("/json")[0] == 200
        served.url = f"http://{OWN}"
        for path in ("/json", "/api/system/info"):
            status, answer = served.request(path)
            assert status == 403 and "`listen`" in answer["error"]
        with zeroconf.Zeroconf(interfaces=[OWN]) as client:
            name = served.service.light.host_name.replace("local", WLED_TYPE)
            assert client.get_service_info(WLED_TYPE, name, 4000) is None
    with serving(folder, STRIPS, input={"wled": OPEN}, web=OPEN) as served:
        assert '"0.0.0.0:80" in [web]' in wait_until(lambda: served.status()["inputs"][0]["hints"])[0]


def ledfx(folder, program):
    command = [program, "--offline", "--no-tray", "--host", "127.0.0.1", "--port", "8888", "--config", folder / "ledfx"]
    os.environ["HOME"] = str(folder)  # some of its files go there, whatever --config says
    strips = [plain(0, 600), plain(1, 100, "sk6812-rgbw")]
    with serving(folder, strips, input={"wled": OPEN}, web=PAGE) as served, subprocess.Popen(command) as application:
        try:
            api = Served(served.service, served.web)
            api.url = "http://127.0.0.1:8888/api"

            def is_up():
                assert application.poll() is None
                with suppress(OSError):
                    return api.request("/devices")[0] == 200

            wait_until(is_up, 120)
            added = api.request("/devices", {"type": "wled", "config": {"name": "ours", "ip_address": OWN}})[1]
            assert added["device"]["config"]["pixel_count"] == 700, added
            effect = {"type": "singleColor", "config": {"color": "#ff8000"}}
            assert api.request("/virtuals/ours/effects", effect)[1]["status"] == "success"
            served.wait_for_leds([255, 128, 0] * 600 + [255, 128, 0, 0] * 100)
            assert [each["refused"] for each in served.status()["inputs"]] == [{}, {}]
        finally:
            application.kill()


if __name__ == "__main__":
    set_up_network()
    globals()[sys.argv[1]](Path(sys.argv[2]), *sys.argv[3:])
