"""Who may look, and who may change things."""

import ipaddress
import secrets
import socket
from urllib.parse import urlsplit

from aiohttp import web

from ..inputs.server import InputServer
from ..inputs.sockets import plain_address
from ..plan.listeners import Address, Web


class Forbidden(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Guard:
    def __init__(self, settings: Web, address: Address) -> None:
        #: What a request must carry to change anything. Only on loopback can it be None.
        self.token = settings.token or (None if address.is_loopback else secrets.token_urlsafe(16))
        self._names = {"localhost", *settings.hosts}
        if not address.is_loopback:
            name = socket.gethostname().lower()
            self._names |= {name, f"{name.partition('.')[0]}.local"}

    def check(self, request: web.Request, announced_name: str | None = None) -> None:
        """What every request must pass: it is meant for us, and does not come from another site's page."""
        host = request.headers.get("Host", "")
        # A name that someone else controls may have been pointed at us, to get round the browser's origin check.
        if not self._is_ours(host, request, announced_name):
            raise Forbidden(403, "This is not a name of this server. Add it to `hosts` in [web].")
        origin = request.headers.get("Origin")
        foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        following_a_link = request.path == "/" and request.headers.get("Sec-Fetch-Mode") == "navigate"
        if origin not in (None, f"http://{host}", f"https://{host}") or (foreign and not following_a_link):
            raise Forbidden(403, "Requests from other sites are refused.")

    def check_token(self, request: web.Request) -> None:
        if request.method not in ("GET", "HEAD") and self.token is not None:
            given = request.headers.get("Authorization", "").encode(errors="replace")
            if not secrets.compare_digest(given, f"Bearer {self.token}".encode()):
                raise Forbidden(401, "Changing anything needs the token, which `icepixel serve` printed at its start.")

    def _is_ours(self, host: str, request: web.Request, announced_name: str | None) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if "@" in host or name.rstrip(".") in {*self._names, announced_name}:
                return "@" not in host
            asked = ipaddress.ip_address(name)
        except ValueError:
            return False
        return asked.is_loopback or asked == local_address(request)


def check_input(request: web.Request, inputs: InputServer, name: str) -> None:
    """In place of the token, which an input's clients cannot send: its routes are as open as its own port."""
    if name not in inputs.receivers:
        raise Forbidden(404, f"The installation file has no [input.{name}].")
    if request.remote is None or not inputs.admits(name, request.remote):
        raise Forbidden(403, "This address is not in `allow` in [input].")
    listening = ipaddress.ip_address(inputs.addresses[name].host)
    is_near = plain_address(request.remote).is_loopback
    if not (listening.is_unspecified or is_near or (listening == local_address(request) and not listening.is_loopback)):
        raise Forbidden(403, f"[input.{name}] is not open to this network. Change its `listen`.")


def local_address(request: web.Request) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    return plain_address(request.transport.get_extra_info("sockname")[0]) if request.transport else None
