"""A running server, as its user reaches it: by the file, HTTP and UDP."""

import http.client
import json
import socket
import struct
import sys
import threading
import time
from collections import Counter
from contextlib import closing, contextmanager

from tests.support import senders
from tests.support.sequences import fseq
from tests.support.stage import in_time
from tests.world import server
from tests.world.hardware import Hardware, Stalls
from tests.world.oracle.convergence import differences
from tests.world.oracle.failures import CONVERGENCE, ISOLATION, Broken, Failure
from tests.world.oracle.story import Story
from tests.world.site_file import text_of
from tests.world.state import IDLE_PICTURE, SHOWS

#: These only guard against waiting for ever.
_PATIENCE_S, _ANSWER_S = 10, 25
_REPEAT_S = 0.06
#: Has Linux cut one message into datagrams of a size.
_UDP_SEGMENT = 103


def _send_at_once(udp, packets, address):
    """The server shares our interpreter, so packets that were sent one by one would trickle in."""
    if len(packets) > 1 and sys.platform == "linux":
        udp.sendmsg(packets, [(socket.IPPROTO_UDP, _UDP_SEGMENT, struct.pack("H", len(packets[0])))], 0, address)
    else:
        for packet in packets:
            udp.sendto(packet, address)


class Scene:
    def __init__(self, state, folder, patch):
        self.state, self.path = state, folder / "site.toml"
        self.hardware, self.stalls, self.story = Hardware(state.world, folder, patch), Stalls(), Story(state.world)
        self.server = self.status = None
        server.quicken(patch)
        (folder / "idle.fseq").write_bytes(fseq("raw", [IDLE_PICTURE] * 4, step_ms=100))
        (folder / "sequences").mkdir()
        for name, picture in SHOWS.items():
            (folder / "sequences" / name).write_bytes(fseq("raw", [picture] * 4, step_ms=100))
        self._udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        #: The ports of the inputs. There are none while the server may be choosing others.
        self._ports, self._sending, self._sent = {}, threading.RLock(), Counter()
        self._closed = threading.Event()
        threading.Thread(target=self._repeat_streams, daemon=True).start()

    def close(self):
        self._closed.set()
        try:
            if self.server:
                self.stop()
        finally:
            self._udp.close()
            self.stalls.close()

    # The process and its file

    def start(self, text=None):
        self.write_file(text)
        self.server = in_time(server.Server, self.path)
        self._http = http.client.HTTPConnection("127.0.0.1", self.server.port, timeout=_ANSWER_S)
        self._find_inputs()

    def stop(self):
        """A board that hangs or crawls is over that afterwards."""
        with self._sending:
            self._ports = {}
        self._http.close()
        running, self.server = self.server, None
        try:
            in_time(running.stop)
        except TimeoutError:
            raise Broken(Failure(ISOLATION, "the server does not stop")) from None
        finally:
            for board, trouble in list(self.state.troubles.items()):
                if trouble != "unplugged":
                    self.hardware.end_trouble(board, self.state.troubles.pop(board))
        running.await_threads()

    def write_file(self, text=None):
        text = text or text_of(self.state)
        (new := self.path.with_suffix(".new")).write_text(text, encoding="utf-8")
        new.replace(self.path)

    def join_leds(self, strip, leds, supply):
        """LEDs that the server has not known of are dark when the user adds them."""
        known = self.state.known.setdefault(strip, [])
        if leds > len(known):
            self.hardware.darken_from(strip, len(known))
            known += [supply] * (leds - len(known))

    # HTTP

    def request(self, path, body=None):
        try:
            self._http.request(
                "GET" if body is None else "POST", path, json.dumps(body) if isinstance(body, dict) else body
            )
            with closing(self._http.getresponse()) as response:
                answer = response.read()
        except TimeoutError:
            raise Broken(Failure(ISOLATION, f"{path} gives no answer")) from None
        if response.status != 200:
            raise Broken(Failure(CONVERGENCE, f"{path} {body} is refused: {answer.decode()}"))
        return json.loads(answer)

    def read_status(self):
        if self.server.failure:
            raise Broken(Failure(CONVERGENCE, f"the server has ended: {self.server.failure!r}"))
        began = time.monotonic_ns()
        self.status = self.request("/api/status")
        self.story.readings.append((began, time.monotonic_ns(), self.status["supplies"]))
        return self.status

    def tell_light(self, **more):
        self.request("/json/state", {"seg": {"col": [[self.state.light.level] * 3 + [0]]}, **more})

    # UDP

    def send(self, name, picture):
        with self._sending:
            if name in self._ports:
                self._sent[name] += 1
                number, data = self._sent[name] % 255 + 1, picture[: self._channels]
                if name == "ddp":
                    # In enough pieces for the fast path.
                    packets = senders.ddp_frame(data, max(1, len(data) // 8)) if data else [senders.ddp(0, b"")]
                else:
                    packets = [senders.artdmx(0, data, number) if name == "artnet" else senders.sacn(1, data, number)]
                _send_at_once(self._udp, packets, ("127.0.0.1", self._ports[name]))

    def show(self, name, picture):
        """Once if that will do, since a stream's repeats would mend what a single picture leaves wrong."""
        if not self.state.can_send_once:
            self.stream(name, picture)
            return
        if self.status["active_input"] not in (name, "idle"):
            self.await_winner()
        self.state.held = picture
        self.expect()
        self.send(name, picture)

    def stream(self, name, picture):
        """Send it now, and again and again. None stops that."""
        with self._sending:
            if picture is None:
                del self.state.streams[name]
            else:
                self.state.streams[name] = picture
            self.expect()
            if picture is not None:
                self.send(name, picture)

    @contextmanager
    def inputs_moving(self):
        with self._sending:
            self._ports = {}
        yield
        self._find_inputs()

    def fit_senders(self):
        self._channels = self.state.channels

    def _find_inputs(self):
        self.fit_senders()
        self._ports = {each["name"]: int(each["listen"].rpartition(":")[2]) for each in self.read_status()["inputs"]}
        self._send_streams()

    def _send_streams(self):
        with self._sending:
            for name in sorted(self.state.streams, key=self.state.priorities.get, reverse=True):
                self.send(name, self.state.streams[name])

    def _repeat_streams(self):
        while not self._closed.wait(_REPEAT_S):
            self._send_streams()

    # Waiting

    def expect(self, **doubts):
        """Tell the oracle of the state as it is now, just before the server learns of it."""
        self.story.note(self.state, **doubts)

    def wait_for(self, what, condition):
        self.wait_while(lambda status: [] if condition(status) else [Failure(CONVERGENCE, f"never happens: {what}")])

    def wait_while(self, failures_in):
        began, pause_s = time.monotonic_ns(), 0.004
        while failures := failures_in(self.read_status()):
            now = time.monotonic_ns()
            if now - began - self.stalls.lost_ns(began, now) > _PATIENCE_S * 1e9:
                raise Broken(*failures)
            time.sleep(pause_s := min(0.05, 1.4 * pause_s))

    def await_winner(self):
        if winner := self.state.winner:
            self.wait_for(f"{winner} shows", lambda status: status["active_input"] == winner)
        else:
            self.wait_for("no input shows", lambda status: status["active_input"] not in self.state.priorities)

    def settle(self, but_for=None):
        """Wait until all is as it should be."""
        at_rest = self.story.at_rest(self.state)
        # The LEDs may be right by chance, with other pictures on their way or an upset not yet noticed.
        since, calm_ns = self.story.calm_needed()
        while (now := time.monotonic_ns()) < since + calm_ns + self.stalls.lost_ns(since, min(now, since + 10**9)):
            time.sleep(0.01)
        self.wait_while(
            lambda status: [f for f in differences(self.story, at_rest, status, self.hardware) if f.promise != but_for]
        )
        self.story.note_rest(at_rest)
