"""Who may look, and who may change things."""

import ipaddress
import secrets
import socket
from urllib.parse import urlsplit

from aiohttp import web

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

    def check(self, request: web.Request) -> None:
        host = request.headers.get("Host", "")
        # A name that someone else controls may have been pointed at us, to get round the browser's origin check.
        if not self._is_ours(host, request):
            raise Forbidden(403, "This is not a name of this server. Add it to `hosts` in [web].")
        origin = request.headers.get("Origin")
        foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        following_a_link = request.path == "/" and request.headers.get("Sec-Fetch-Mode") == "navigate"
        if origin not in (None, f"http://{host}", f"https://{host}") or (foreign and not following_a_link):
            raise Forbidden(403, "Requests from other sites are refused.")
        if request.method not in ("GET", "HEAD") and self.token is not None:
            given = request.headers.get("Authorization", "").encode(errors="replace")
            if not secrets.compare_digest(given, f"Bearer {self.token}".encode()):
                raise Forbidden(401, "Changing anything needs the token, which `icepixel serve` printed at its start.")

    def _is_ours(self, host: str, request: web.Request) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if "@" in host or name.rstrip(".") in self._names:
                return "@" not in host
            asked = ipaddress.ip_address(name)
        except ValueError:
            return False
        local = plain_address(request.transport.get_extra_info("sockname")[0]) if request.transport else None
        return asked.is_loopback or asked == local
