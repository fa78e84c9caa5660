"""Runs receivers by themselves, and whole servers on loopback."""

import json
import socket
import threading
import urllib.error
import urllib.request
from contextlib import closing, contextmanager

from icepixel.inputs.receiver import Refused
from icepixel.inputs.server import _RECEIVERS
from icepixel.installation import Installation
from icepixel.installation.engine import Engine
from icepixel.show.service import Service
from icepixel.web.app import WebServer
from tests.support.rigs import plain
from tests.support.sites import all_shown, plan_of, wait_until, write_site

ANY_PORT = {"listen": "127.0.0.1:0"}
SENDER = ("127.0.0.1", 6454)


class Bench:
    """One receiver, without sockets, in a time that the test moves."""

    def __init__(self, folder, name, pixels, strips=None, boards=None, **settings):
        plan = plan_of(
            folder, strips or [plain(0, pixels)], input={name: settings}, **{"board": boards} if boards else {}
        )
        self.receiver = _RECEIVERS[name][0](getattr(plan.inputs, name), plan, self)
        self.frames, self.refused, self.colours, self.now = [], [], [], 100.0
        self.released, self.lock = 0, threading.RLock()

    def offer(self, receiver, canvas, now):
        self.frames.append(bytes(canvas))

    def release(self, receiver, now):
        self.released += 1

    def set_colour(self, receiver, changes):
        self.colours.append(changes)

    def send(self, *packets, sender=SENDER):
        replies = []
        for packet in packets:
            self.now += 20e-6
            try:
                replies += self.receiver.receive(packet, sender, self.now)
            except Refused as refusal:
                self.refused.append(refusal.reason)
        return replies

    def wait(self, seconds):
        self.now += seconds
        self.receiver.tick(self.now)
        self.receiver.review(self.now)


class Served:
    def __init__(self, service, web):
        self.service, self.web, self._site = service, web, None
        self._url = None
        self.udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.udp.settimeout(20)

    @property
    def url(self):
        return self._url or f"http://127.0.0.1:{self.web.address.port}"

    @url.setter
    def url(self, url):
        self._url = url

    @property
    def site(self):
        """The server's boards and strips as a program would see them, under the plan of the moment."""
        if self._site is None or self._site._plan is not self.service.engine.plan:
            self._site = Installation(self.service.engine)
        return self._site

    def port(self, name):
        return self.service.inputs.addresses[name].port

    def send(self, name, *packets):
        for packet in packets:
            self.udp.sendto(packet, ("127.0.0.1", self.port(name)))

    def wait_for_leds(self, data):
        wait_until(lambda: all_shown(self.site).tobytes() == bytes(data), 60)

    def request(self, path, body=None, method=None, **headers):
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            response = opener.open(urllib.request.Request(self.url + path, data, headers, method=method), timeout=60)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            raw = response.read()
            return response.status, json.loads(raw) if "json" in response.headers.get("Content-Type", "") else raw

    def status(self):
        return self.request("/api/status")[1]


@contextmanager
def serving(folder, strips, *arguments, **tables):
    tables.setdefault("input", {"ddp": ANY_PORT})
    tables.setdefault("web", ANY_PORT)
    path = write_site(folder, strips, *arguments, **tables)
    with closing(Engine.open(path)) as engine, closing(Service(engine)) as service:
        with closing(WebServer(service, service.plan.web)) as web:
            served = Served(service, web)
            with served.udp:
                yield served
        assert service.failure is None
