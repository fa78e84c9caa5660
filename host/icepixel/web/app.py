"""The HTTP server. It has a thread of its own, so that no client can hold up the show."""

import asyncio
import logging
import socket
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from aiohttp import web

from ..errors import Error
from ..inputs import sockets
from ..plan.listeners import DEFAULT_PORTS, Address, Web, parse_address
from ..show.service import Service
from . import metrics
from .bodies import problem, refusal
from .changes import Changes
from .connections import Connections
from .file_routes import FileRoutes
from .file_view import describe_file
from .forms import FORMS
from .fpp_routes import INFO_PATH, FppRoutes
from .guard import Forbidden, Guard, UnknownHost, check_input
from .mdns import Announcer
from .show_routes import ShowRoutes
from .wled_routes import WledRoutes
from .xlights_routes import FIRST_REQUEST, NO_PASSWORD, TOPIC, XlightsRoutes

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
#: A client that leaves does not end its request.
_MAX_REQUESTS = 256

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
T = TypeVar("T")


class WebServer:
    """It follows the file's [web] for as long as it runs."""

    def __init__(self, service: Service, settings: Web) -> None:
        self._service = service
        sock = _bind(settings)
        self.guard = Guard(settings, Address(*sock.getsockname()[:2]))
        self._connections, self._requests = Connections(), 0
        self._changes = Changes(service, self._connections, lambda: self.guard)
        self._wled = WledRoutes(service, self._connections)
        self._loop = asyncio.new_event_loop()
        # A malformed request is the client's business, and would be logged with a traceback.
        quiet = logging.getLogger("icepixel.http")
        quiet.addFilter(lambda record: not record.exc_info or "aiohttp" not in type(record.exc_info[1]).__module__)
        self._runner = web.AppRunner(self._application(), access_log=None, logger=quiet, shutdown_timeout=0.5)
        self._thread = threading.Thread(target=self._loop.run_forever, name="icepixel-web", daemon=True)
        self._thread.start()
        self._in_loop(self._runner.setup())
        self._connections.server = self._runner.server
        self._listener = self._in_loop(self._listen(sock))
        self._announcer = Announcer(service, lambda: self.address)
        service.file.let_page_follow(self._follow)

    @property
    def address(self) -> Address:
        return self.guard.address

    def await_turn(self) -> None:
        """Return once its thread has shown that it is alive."""
        self._in_loop(asyncio.sleep(0))

    def close(self) -> None:
        self._service.file.let_page_follow(None)
        self._announcer.close()
        self._loop.call_soon_threadsafe(self._listener.close)
        self._in_loop(self._runner.cleanup())
        self._in_loop(self._loop.shutdown_default_executor())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._changes.close()
        self._wled.close()
        self._loop.close()

    def _in_loop(self, work: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def _follow(self, settings: Web) -> None:
        """Raises `Error`, and stays where it is, if the new address cannot be had."""
        self._in_loop(self._move(settings))
        self._service.notices.drop("host")

    async def _move(self, settings: Web) -> None:
        before = self.guard
        if settings.listen == before.settings.listen:
            self.guard = Guard(settings, before.address, before)
            return
        # First, since the new address may be the same port on more networks.
        self._listener.close()
        try:
            sock = _bind(settings)
        except Error:
            self._listener = await self._listen(_bind(Web(listen=str(before.address))))
            raise
        self.guard = Guard(settings, Address(*sock.getsockname()[:2]), before)
        self._connections.close_all_but(self._changes.asking)
        self._listener = await self._listen(sock)

    async def _listen(self, sock: socket.socket) -> asyncio.Server:
        return await self._loop.create_server(self._connections.accept, sock=sock)

    def _application(self) -> web.Application:
        @web.middleware
        async def guarded(request: web.Request, handler: _Handler) -> web.StreamResponse:
            self._connections.note_request(request)
            self._requests += 1
            try:
                if self._requests > _MAX_REQUESTS:
                    raise web.HTTPServiceUnavailable
                self._admit(request, clients_of.get(request.match_info.route.resource))
                response = await handler(request)
            except Forbidden as error:
                response = problem(error.status, str(error))
                response.headers.update(error.headers)
            except web.HTTPException as error:
                response = problem(error.status, error.reason)
            except Error as error:
                response = refusal(error)
            finally:
                self._requests -= 1
            response.headers.update(_HEADERS)
            return response

        app, service = web.Application(middlewares=[guarded]), self._service
        routes_for = {
            "fpp": FppRoutes(service, self._connections).routes,
            "wled": self._wled.routes,
            "xlights": XlightsRoutes(service, self._changes).routes,
        }
        clients_of = {route.resource: name for name, routes in routes_for.items() for route in app.add_routes(routes)}
        readers: dict[str, Callable[[web.Request], web.Response]] = {
            "/api/status": lambda request: web.json_response(service.status()),
            "/api/layout": lambda request: web.json_response(service.layout()),
            "/api/file": lambda request: web.json_response(describe_file(service.file.plan)),
            "/api/forms": lambda request: web.json_response(FORMS),
            "/api/positions": lambda request: web.Response(body=service.positions()),
            "/api/depths": lambda request: web.Response(body=service.depths()),
            "/metrics": lambda request: web.Response(text=metrics.render(service.status())),
        }
        for path in _STATIC.iterdir():
            readers["/" if path.name == "index.html" else f"/static/{path.name}"] = partial(_static_file, path)
        for route, reader in readers.items():
            app.router.add_get(route, partial(_read, reader))
        app.router.add_get("/api/canvas", self._canvas)
        app.add_routes([*self._changes.routes, *FileRoutes(service, self._changes).routes])
        app.add_routes(ShowRoutes(service, self._connections).routes)
        return app

    def _admit(self, request: web.Request, clients: str | None) -> None:
        """`clients` says whom the route is for, if not for the page."""
        service, guard = self._service, self.guard
        try:
            guard.check(request, light.host_name if (light := service.light) else None)
        except UnknownHost as error:  # most clients show no reason
            service.notices.add("host", str(error), time.monotonic())
            raise
        if request.path == INFO_PATH and service.remote is not None and not guard.has_password(request):
            clients = "fpp"
        if clients == "xlights":
            if request.path == FIRST_REQUEST and guard.token and not guard.has_password(request):
                service.notices.add(TOPIC, NO_PASSWORD, time.monotonic())
            guard.check_password(request)
        elif clients is not None:
            check_input(request, service.inputs, clients)
        else:
            guard.check_token(request)

    async def _canvas(self, request: web.Request) -> web.Response:
        # Pages ask again as soon as they have an answer, so this slows them down when the show needs the time.
        await asyncio.sleep(self._service.strained_for_s)
        number, canvas = self._service.canvas()
        tag = f'"{self._service.layout_version}-{number}"'
        if request.headers.get("If-None-Match") == tag:
            return web.Response(status=304)
        return web.Response(body=canvas, headers={"ETag": tag})


def _bind(settings: Web) -> socket.socket:
    address = parse_address(settings.listen, DEFAULT_PORTS["web"])
    try:
        return sockets.bind(address, socket.SOCK_STREAM)
    except OSError as error:
        raise sockets.explain("the web page", address, error) from error


async def _read(reader: Callable[[web.Request], web.Response], request: web.Request) -> web.Response:
    return reader(request)


def _static_file(path: Path, request: web.Request) -> web.Response:
    return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")
