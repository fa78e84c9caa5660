"""Opens the sockets that the protocols need, broadcast and multicast included."""

import errno
import ipaddress
import logging
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress

import ifaddr

from ..errors import Error
from ..plan.listeners import Address

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

_SO_RCVBUFFORCE = 33
#: Linux charges about this much for each byte of a typical packet.
_OVERHEAD = 3
_BUFFERED_FRAMES = 4
_DISCARD_PORT = 9

_log = logging.getLogger("icepixel")


def explain(what: str, address: Address, error: OSError) -> Error:
    cures = {
        errno.EADDRINUSE: "Stop the program that has that port, or choose another with `listen`.",
        errno.EADDRNOTAVAIL: "This computer has no such address. Use one of its own, or 0.0.0.0 for all.",
        errno.EACCES: "Choose a port above 1023, or run it as the service, which may use any.",
    }
    return Error(f"Cannot listen for {what} on {address}: {error.strerror}. {cures.get(error.errno or 0, '')}".strip())


def plain_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    """An IPv4 peer of an IPv6 socket as the IPv4 address that it is."""
    address = ipaddress.ip_address(host)
    return getattr(address, "ipv4_mapped", None) or address


def own_address(listening_on: str, peer: str) -> ipaddress.IPv4Address:
    """The IPv4 address at which a peer reaches a listener, or 0.0.0.0 if there is none."""
    own, other = ipaddress.ip_address(listening_on), plain_address(peer)
    if own.is_unspecified and other.version == 4:
        # Connecting sends nothing. It only picks the route, and with it our address.
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            if probe.connect_ex((str(other), _DISCARD_PORT)) == 0:
                return ipaddress.IPv4Address(probe.getsockname()[0])
    return own if own.version == 4 else ipaddress.IPv4Address(0)


def own_networks(allowed: Sequence[Network] | None) -> dict[str, list[str]]:
    """By interface, our IPv4 addresses on networks that overlap an allowed one. Loopback is not among them."""
    found: dict[str, list[str]] = {}
    for adapter in ifaddr.get_adapters():
        for own in (ipaddress.IPv4Interface((ip.ip, ip.network_prefix)) for ip in adapter.ips if ip.is_IPv4):
            is_allowed = allowed is None or any(each.version == 4 and each.overlaps(own.network) for each in allowed)
            if is_allowed and not own.is_loopback:
                found.setdefault(adapter.name.partition(":")[0], []).append(str(own.ip))
    return found


def own_addresses(allowed: Sequence[Network] | None) -> list[str]:
    """One for each such interface."""
    return [addresses[0] for addresses in own_networks(allowed).values()]


def bind(address: Address, kind: socket.SocketKind, *, shared: bool = False) -> socket.socket:
    """A non-blocking socket. A `shared` address may be bound by other programs as well."""
    sock = socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET, kind)
    try:
        if shared or (kind == socket.SOCK_STREAM and sys.platform != "win32"):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind(address)
        if kind == socket.SOCK_STREAM:
            sock.listen()
        sock.setblocking(False)
    except OSError:
        sock.close()
        raise
    return sock


def make_room(sock: socket.socket, frame_bytes: int) -> bool:
    """A frame's packets come in one burst. Returns whether the socket can now hold one."""
    wanted = max(1 << 20, _OVERHEAD * _BUFFERED_FRAMES * frame_bytes)
    for option in (socket.SO_RCVBUF, *[_SO_RCVBUFFORCE] * (sys.platform == "linux")):
        with suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, option, wanted)
    return sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) >= _OVERHEAD * frame_bytes


def needs_company(address: Address) -> bool:
    """Whether a socket on that address misses broadcasts and multicasts. On Windows it does not."""
    host = ipaddress.ip_address(address.host)
    return host.version == 4 and not host.is_unspecified and sys.platform != "win32"


def broadcast_sockets(address: Address) -> list[socket.socket]:
    """Sockets for the broadcasts on the network of one unicast address."""
    if address.is_loopback or not needs_company(address):
        return []
    networks = (ipaddress.ip_network((address.host, prefix), strict=False) for prefix in range(8, 31))
    sockets = []
    for host in {"255.255.255.255", *(str(network.broadcast_address) for network in networks)}:
        # Connecting sends nothing, and is denied exactly if the address is a broadcast address.
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            is_broadcast = host == "255.255.255.255" or probe.connect_ex((host, address.port)) == errno.EACCES
        if is_broadcast:
            with suppress(OSError):
                sockets.append(bind(Address(host, address.port), socket.SOCK_DGRAM, shared=True))
    return sockets


class Memberships:
    """The multicast groups of one listener."""

    def __init__(self, main: socket.socket, address: Address, cure: str) -> None:
        """`cure` is for the log, if a group cannot be joined."""
        self._address, self._cure = address, cure
        self._holders = [main]
        #: By group and interface.
        self._joined: dict[tuple[str, str], socket.socket] = {}
        self.interfaces: Sequence[str] = ()
        self._warned = False

    def update(self, groups: list[str], interfaces: Sequence[str]) -> tuple[list[socket.socket], list[socket.socket]]:
        """Be in exactly those groups, at those addresses of ours.

        Returns the sockets to read from now on, and those to drop and close.
        """
        added, dropped, self.interfaces = [], [], interfaces
        for key in self._joined.keys() - {(group, interface) for group in groups for interface in interfaces}:
            if (sock := self._joined.pop(key)) in self._holders:
                with suppress(OSError):  # the interface may have gone
                    sock.setsockopt(socket.IPPROTO_IP, socket.IP_DROP_MEMBERSHIP, _request(*key))
            else:
                dropped.append(sock)
        for interface in interfaces:
            try:
                for group in groups:
                    if (group, interface) not in self._joined:
                        self._joined[group, interface] = sock = self._join(group, _request(group, interface))
                        if sock not in self._holders:
                            added.append(sock)
            except OSError as error:
                if not self._warned:
                    _log.warning("cannot join %s (%s); %s", group, error.strerror, self._cure)
                self._warned = True
        return added, dropped

    def close(self) -> None:
        for holder in self._holders[1:]:
            holder.close()

    def _join(self, group: str, request: bytes) -> socket.socket:
        if needs_company(self._address):
            sock = bind(Address(group, self._address.port), socket.SOCK_DGRAM, shared=True)
            try:
                sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
            except OSError:
                sock.close()
                raise
            return sock
        try:
            self._holders[-1].setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            # Linux allows a socket 20 groups, but gives the listener those of every other socket too.
            self._holders.append(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            self._holders[-1].setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        return self._holders[-1]


def _request(group: str, interface: str) -> bytes:
    return socket.inet_aton(group) + socket.inet_aton(interface)
