"""The thread that reads the network, and hands packets to the receivers."""

import ipaddress
import logging
import math
import selectors
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import count
from typing import Any

from ..plan.listeners import DEFAULT_PORTS, Address, ArtnetInput, Input, Inputs, SacnInput, parse_address
from ..plan.plan import Plan
from . import fpp, opc, sockets, wled
from .artnet import ArtnetReceiver
from .datagrams import ROWS, best_reader
from .ddp import DdpReceiver
from .receiver import Receiver, Refused, Reply, Sender, Sink
from .sacn import SacnReceiver, multicast_group
from .steady import SteadyStream

#: With the settings for a file that names no input. Those without any are then off.
_RECEIVERS: dict[str, tuple[Any, Input | None]] = {
    "ddp": (DdpReceiver, Input()),
    "sacn": (SacnReceiver, SacnInput()),
    "artnet": (ArtnetReceiver, ArtnetInput()),
    "opc": (opc.OpcReceiver, Input()),
    "fpp": (fpp.FppReceiver, None),
    "wled": (wled.WledReceiver, None),
}
MAX_CONNECTIONS = 16
#: A new connection may take the place of one that has been silent for this long.
_STALE_CONNECTION_S = 10
_TICK_S = 0.05
#: A flood on one socket must leave time for the others. This many batches are read at a time.
_BURST = 4
_MOST_QUEUED = 200_000
#: Gigabit Ethernet takes 4.7 µs for a universe.
_QUICKEST_PACKET_S, _LONGEST_NAP_S = 4e-6, 0.002
_LOG_EVERY_S = 10
_REJOIN_S = 5

_log = logging.getLogger("icepixel")


@dataclass
class _Connection:
    sender: Sender
    heard: float
    spoke_opc: bool = False
    buffer: bytearray = field(default_factory=bytearray)


def _send(sock: socket.socket, replies: Iterable[Reply]) -> None:
    for reply, target in replies:
        with suppress(OSError):
            sock.sendto(reply, target)


def needs_reopening(before: Inputs, after: Inputs) -> bool:
    """Whether an edit touches the sockets. Keys such as `when_idle` must not cut a sender's connection."""
    return any(getattr(before, key) != getattr(after, key) for key in (*_RECEIVERS, "allow"))


class InputServer:
    """Listens for the inputs that the file names, or for the four streams on loopback if it names none."""

    def __init__(self, plan: Plan, sink: Sink, earlier: Mapping[str, Receiver] = {}) -> None:
        """`earlier` has the receivers of a closed server. Those whose settings are the same go on in this one."""
        self._sink = sink
        self.receivers: dict[str, Receiver] = {}
        self.addresses: dict[str, Address] = {}
        #: Refused packets by input and reason; and by input, those that were lost because we were too slow.
        self.refused: Counter[tuple[str, str]] = Counter()
        self.lost: Counter[str] = Counter()
        self.lost_at = -math.inf
        self.ticked_at = time.monotonic()
        #: What ended the thread, if it was not `close`.
        self.failure: BaseException | None = None
        self._logged: dict[tuple[str, str], float] = {}
        allowed = plan.inputs.allow
        self._networks = None if allowed is None else [ipaddress.ip_network(text) for text in allowed]
        self._is_allowed = lru_cache(maxsize=256)(self._check_sender)
        self._selector = selectors.DefaultSelector()
        self._order = count()
        self._connections: dict[socket.socket, _Connection] = {}
        self._memberships: dict[str, sockets.Memberships] = {}
        self._interfaces: dict[str, Callable[[], list[str]]] = {}
        self._groups_of: dict[str, tuple[object, ...]] = {}
        self._answering: dict[str, socket.socket] = {}
        self._reader = best_reader()
        self._streams: dict[str, SteadyStream] = {}
        #: By socket, how many datagrams the kernel is known to have dropped.
        self._drops: Counter[socket.socket] = Counter()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="icepixel-inputs", daemon=True)

        def open_input(kind: Any, settings: Input | None, *, required: bool) -> None:
            receiver = earlier.get(kind.name)
            if receiver is None or type(receiver) is not kind or receiver.settings != settings:
                receiver = kind(settings, plan, sink)
            self._open(receiver, plan.channels, required=required)

        named = {name: settings for name in _RECEIVERS if (settings := getattr(plan.inputs, name)) is not None}
        # Only an input that the file names is worth failing for.
        for name, (kind, default) in _RECEIVERS.items():
            if name in named or (default and not named):
                open_input(kind, named.get(name, default), required=bool(named))
        if (light := plan.inputs.wled) and not plan.inputs.ddp:
            host, port = parse_address(light.listen, DEFAULT_PORTS["wled"])
            beside_it = light.model_copy(update={"listen": str(Address(host, port and DEFAULT_PORTS["ddp"]))})
            open_input(wled.WledDdpReceiver, beside_it, required=False)
        self._follow_groups()
        self._thread.start()

    def apply_plan(self, plan: Plan) -> None:
        """The caller holds the sink's lock."""
        for stream in self._streams.values():
            stream.apply_plan(plan)

    def admits(self, name: str, host: str) -> bool:
        """Whether `allow` lets a host use an input by another way than its socket. If not, that is counted."""
        if not (allowed := self._is_allowed(host)):
            with self._sink.lock:
                self._refuse(self.receivers[name], (host,), Refused("sender_not_allowed"))
        return allowed

    def close(self) -> None:
        self._stopping = True
        if self._thread.is_alive():
            self._thread.join()
        with self._sink.lock:
            for stream in self._streams.values():
                stream.leave()  # its receiver may go on in another server
        for key in list((self._selector.get_map() or {}).values()):
            self._drop(key.data[1])
        for memberships in self._memberships.values():
            memberships.close()
        self._selector.close()

    def _open(self, receiver: Receiver, frame_bytes: int, *, required: bool) -> None:
        address = parse_address(receiver.settings.listen, DEFAULT_PORTS[receiver.name])
        try:
            self._listen(receiver, address, frame_bytes)
        except OSError as error:
            if required:
                self.close()
                raise sockets.explain(receiver.name, address, error) from error
            _log.warning("%s", sockets.explain(receiver.name, address, error))

    def _listen(self, receiver: Receiver, address: Address, frame_bytes: int) -> None:
        if isinstance(receiver, opc.OpcReceiver):
            listener = sockets.bind(address, socket.SOCK_STREAM)
            self._watch(listener, partial(self._accept, receiver))
            address = Address(address.host, listener.getsockname()[1])
        main = self._answering[receiver.name] = sockets.bind(address, socket.SOCK_DGRAM)
        address = self.addresses[receiver.name] = Address(address.host, main.getsockname()[1])
        self.receivers[receiver.name] = receiver
        self._streams[receiver.name] = SteadyStream(receiver, partial(self._dispatch, receiver, main))
        wants_broadcasts = isinstance(receiver, DdpReceiver | ArtnetReceiver | fpp.FppReceiver)
        for sock in (main, *(sockets.broadcast_sockets(address) if wants_broadcasts else ())):
            self._watch_datagrams(sock, receiver)
            if not sockets.make_room(sock, frame_bytes) and sock is main:
                _log.warning("%s may lose packets: run `sysctl net.core.rmem_max=%d`", receiver.name, 12 * frame_bytes)
        multicast, interface, key = isinstance(receiver, fpp.FppReceiver) and not address.is_loopback, None, "listen"
        if isinstance(receiver, SacnReceiver):
            multicast = not address.is_loopback if receiver.settings.multicast is None else receiver.settings.multicast
            interface, key = receiver.settings.interface, "interface"
        if multicast and ":" in address.host:
            _log.warning("%s: only unicast works on an IPv6 address; for multicast, use an IPv4 one", receiver.name)
        elif multicast:
            cure = f"set `{key}` in [input.{receiver.name}] to this computer's address on the show's network"
            self._memberships[receiver.name] = sockets.Memberships(main, address, cure)
            self._interfaces[receiver.name] = partial(self._interfaces_for, receiver, interface or address.host)

    def _interfaces_for(self, receiver: Receiver, host: str) -> list[str]:
        """Our addresses on the networks whose multicast is wanted. 0.0.0.0 is the default route's.

        An FPP player's few packets may come on any. A stream's are only asked for where `allow` expects them.
        """
        if host != "0.0.0.0" or (isinstance(receiver, SacnReceiver) and self._networks is None):
            return [host]
        return sockets.own_addresses(self._networks) or sockets.own_addresses(None) or [host]

    def _watch(self, sock: socket.socket, handle: Callable[[socket.socket], None]) -> None:
        self._selector.register(sock, selectors.EVENT_READ, (next(self._order), sock, handle))

    def _watch_datagrams(self, sock: socket.socket, receiver: Receiver) -> None:
        self._reader.prepare(sock)
        self._watch(sock, partial(self._read_datagrams, receiver.name))

    def _drop(self, sock: socket.socket) -> None:
        self._selector.unregister(sock)
        self._connections.pop(sock, None)
        self._drops.pop(sock, None)
        sock.close()

    def _run(self) -> None:
        try:
            next_tick = 0.0
            while not self._stopping:
                self._let_packets_gather()
                waiting: list[SteadyStream | Receiver] = [*self._streams.values(), *self.receivers.values()]
                deadlines = [deadline for each in waiting if (deadline := each.deadline) is not None]
                # While packets come, a tick waits for one of them, which spares a wake-up.
                began, wake_at = time.monotonic(), min([next_tick + _TICK_S / 2, *deadlines])
                ready = self._selector.select(max(0, wake_at - began))
                # A frame times out only by silence that we have seen, and not because this thread was held up.
                silent_until = began if ready else max(began, wake_at)
                with self._sink.lock:
                    # Sockets for sync packets are opened last, so the data sent before them is read first.
                    for _, sock, handle in sorted(key.data for key, _ in ready):
                        if sock.fileno() >= 0:
                            handle(sock)
                    is_tick_due = (now := time.monotonic()) >= next_tick
                    if is_tick_due or (deadlines and silent_until >= min(deadlines)):
                        for each in waiting:
                            each.tick(silent_until)
                    if is_tick_due:
                        self.ticked_at, next_tick = now, now + _TICK_S
                        self._sink.tick(now)
                        for receiver in self.receivers.values():
                            receiver.review(now)
                        self._follow_groups()
        except BaseException as error:
            self.failure = error

    def _follow_groups(self) -> None:
        for name, memberships in self._memberships.items():
            receiver, now = self.receivers[name], time.monotonic()
            universes = (receiver.universes, [*receiver.sync_addresses]) if isinstance(receiver, SacnReceiver) else ()
            # Joining fails while the network is down, so it is repeated now and then.
            if (wanted := (universes, now // _REJOIN_S)) != self._groups_of.get(name):
                self._groups_of[name] = wanted
                groups = [multicast_group(n) for part in universes for n in part] if universes else [fpp.GROUP]
                added, dropped = memberships.update(groups, self._interfaces[name]())
                for sock in dropped:
                    self._drop(sock)
                for sock in added:
                    self._watch_datagrams(sock, receiver)
            if isinstance(receiver, fpp.FppReceiver):
                for own, reply in receiver.announcements(now, memberships.interfaces).items():
                    with suppress(OSError):
                        self._answering[name].setsockopt(
                            socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(own)
                        )
                        self._answering[name].sendto(*reply)

    def _let_packets_gather(self) -> None:
        """Waking up costs more than reading does, so sleep while the rest of a frame cannot have come yet."""
        if to_come := [stream.packets_to_come for stream in self._streams.values() if stream.packets_to_come]:
            time.sleep(min(_LONGEST_NAP_S, min(to_come) * _QUICKEST_PACKET_S))

    def _read_datagrams(self, name: str, sock: socket.socket) -> None:
        for _ in range(_BURST):
            batch, drops = self._reader.read(sock)
            if drops > self._drops[sock]:
                self._start_afresh(name, sock, len(batch.sizes))
                return
            self._streams[name].take(batch, time.monotonic())
            if len(batch.sizes) < ROWS:
                return

    def _start_afresh(self, name: str, sock: socket.socket, skipped: int) -> None:
        """The socket's queue has overflowed. What it holds now is full of gaps, and only an empty one takes a frame."""
        for _ in range(_MOST_QUEUED // ROWS):
            batch, drops = self._reader.read(sock)
            skipped += len(batch.sizes)
            if len(batch.sizes) < ROWS:
                break
        self.lost[name] += skipped + drops - self._drops[sock]
        self._drops[sock] = drops
        self._streams[name].note_loss()
        self.lost_at = time.monotonic()

    def _dispatch(
        self, receiver: Receiver, answering: socket.socket, packet: bytes, sender: Sender, now: float
    ) -> bool:
        """Returns whether the receiver has accepted the packet."""
        receiver.packets += 1
        try:
            if self._networks is not None and not self._is_allowed(sender[0]):
                if receiver.is_chatter(packet):
                    return False
                raise Refused("sender_not_allowed")
            if replies := receiver.receive(packet, sender, now):
                _send(answering, replies)
            return True
        except Refused as refusal:
            self._refuse(receiver, sender, refusal)
        except OSError as error:
            self._refuse(receiver, sender, Refused("system_error", str(error)))
        return False

    def _accept(self, receiver: Receiver, listener: socket.socket) -> None:
        try:
            sock, sender = listener.accept()
        except OSError:
            return
        now = time.monotonic()
        refusal = None if self._is_allowed(sender[0]) else Refused("sender_not_allowed")
        if refusal is None and len(self._connections) >= MAX_CONNECTIONS:
            quietest = min(self._connections, key=lambda other: self._connections[other].heard)
            if now - self._connections[quietest].heard > _STALE_CONNECTION_S:
                self._drop(quietest)
            else:
                refusal = Refused("too_many_connections")
        if refusal is not None:
            self._refuse(receiver, sender, refusal)
            sock.close()
            return
        sock.setblocking(False)
        self._connections[sock] = _Connection(sender, now)
        self._watch(sock, partial(self._read_stream, receiver))

    def _read_stream(self, receiver: Receiver, sock: socket.socket) -> None:
        connection = self._connections[sock]
        try:
            data = sock.recv(65536)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            if connection.buffer:
                self._refuse(receiver, connection.sender, Refused("truncated"))
            self._drop(sock)
            return
        connection.heard = time.monotonic()
        connection.buffer += data
        if not connection.spoke_opc and opc.is_http(connection.buffer):
            # Otherwise any web page could reach this port through its visitor's browser.
            self._refuse(receiver, connection.sender, Refused("not_this_protocol", "HTTP and WebSocket are not served"))
            self._drop(sock)
            return
        connection.spoke_opc |= len(connection.buffer) > 1
        for message in opc.split(connection.buffer):
            self._dispatch(receiver, sock, message, connection.sender, connection.heard)

    def _check_sender(self, host: str) -> bool:
        return self._networks is None or any(sockets.plain_address(host) in network for network in self._networks)

    def _refuse(self, receiver: Receiver, sender: Sender, refusal: Refused) -> None:
        key, now = (receiver.name, refusal.reason), time.monotonic()
        self.refused[key] += 1
        if refusal.reason == "sender_not_allowed":
            receiver.hints.add("allow", f"{sender[0]} is refused. If it may send, add it to `allow` in [input].", now)
        if key not in self._logged or now - self._logged[key] >= _LOG_EVERY_S:
            self._logged[key] = now
            _log.warning("%s: dropped a packet from %s, %d so far (%s)", key[0], sender[0], self.refused[key], refusal)
