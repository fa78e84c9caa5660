"""Who may look, and who may change things."""

import base64
import ipaddress
import re
import secrets
import socket
from collections.abc import Mapping
from urllib.parse import urlsplit

from aiohttp import web

from icepixel_common.userfile import Mistake, Mistakes

from ..inputs.server import InputServer
from ..inputs.sockets import plain_address
from ..plan.listeners import Address, Web, parse_address
from ..plan.plan import Plan
from ..show.site_file import Check

IpAddress = ipaddress.IPv4Address | ipaddress.IPv6Address


class Forbidden(Exception):
    def __init__(self, status: int, message: str, headers: Mapping[str, str] = {}) -> None:
        super().__init__(message)
        self.status, self.headers = status, headers


class UnknownHost(Forbidden):
    def __init__(self, host: str) -> None:
        name = re.sub(r":\d+$", "", host)[:100]
        super().__init__(
            403, f"A request for {name!r} was refused. If that is this computer, add it to `hosts` in [web]."
        )


class Guard:
    def __init__(self, settings: Web, address: Address, earlier: "Guard | None" = None) -> None:
        self.settings, self.address = settings, address
        self._made_up: str = earlier._made_up if earlier else secrets.token_urlsafe(16)  # noqa: SLF001
        #: What a request must carry to change anything. Only on loopback can it be None.
        self.token = settings.token or (None if address.is_loopback else self._made_up)
        self._names = {"localhost", *settings.hosts}
        if not address.is_loopback:
            name = socket.gethostname().lower()
            self._names |= {name, f"{name.partition('.')[0]}.local"}

    def access_check(self, request: web.Request) -> Check:
        """Refuses a file under which that client could not come back."""
        host, own = request.headers.get("Host", ""), local_address(request)

        def check(plan: Plan) -> None:
            if (settings := plan.web or Web()) == self.settings:
                return
            after = Guard(settings, parse_address(settings.listen))
            listening = ipaddress.ip_address(after.address.host)
            if (
                own is not None
                and listening != own
                and not (listening.is_unspecified and listening.version >= own.version)
            ):
                key, message = "listen", f"you reach the page at {own}, and could not any more."
            elif after.token != settings.token:
                key, message = "token", "the whole network can reach the page, so it needs one."
            elif self._is_ours(host, own) and not after._is_ours(host, own):
                key, message = "hosts", f"you reach the page as {host}, and could not any more."
            else:
                return
            raise Mistakes(message, [Mistake(("web", key), message)], {})

        return check

    def check(self, request: web.Request, announced_name: str | None = None) -> None:
        """What every request must pass: it is meant for us, and does not come from another site's page."""
        host = request.headers.get("Host", "")
        # A name that someone else controls may have been pointed at us, to get round the browser's origin check.
        if not self._is_ours(host, local_address(request), announced_name):
            raise UnknownHost(host)
        origin = request.headers.get("Origin")
        foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        following_a_link = request.path == "/" and request.headers.get("Sec-Fetch-Mode") == "navigate"
        if origin not in (None, f"http://{host}", f"https://{host}") or (foreign and not following_a_link):
            raise Forbidden(403, "Requests from other sites are refused.")

    def check_token(self, request: web.Request) -> None:
        if request.method not in ("GET", "HEAD") and self.token is not None:
            given = request.headers.get("Authorization", "").encode(errors="replace")
            if not secrets.compare_digest(given, f"Bearer {self.token}".encode()):
                raise Forbidden(
                    401, "Changing anything needs the token: the file's, or else the one printed at the start."
                )

    def has_password(self, request: web.Request) -> bool:
        """Whether it has the token as its password, whatever the user's name."""
        scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
        try:
            password = base64.b64decode(encoded).partition(b":")[2]
        except ValueError:
            return False
        return scheme.lower() == "basic" and secrets.compare_digest(password, (self.token or "").encode())

    def check_password(self, request: web.Request) -> None:
        if self.token is not None and not self.has_password(request):
            raise Forbidden(401, "Give the token as the password.", {"WWW-Authenticate": 'Basic realm="icepixel"'})

    def _is_ours(self, host: str, own: IpAddress | None, announced_name: str | None = None) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if "@" in host or name.rstrip(".") in {*self._names, announced_name}:
                return "@" not in host
            asked = ipaddress.ip_address(name)
        except ValueError:
            return False
        return asked.is_loopback or asked == own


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


def local_address(request: web.Request) -> IpAddress | None:
    return plain_address(request.transport.get_extra_info("sockname")[0]) if request.transport else None
