"""The HTTP server. It has a thread of its own, so that no client can hold up the show."""

import asyncio
import json
import logging
import socket
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pydantic
from aiohttp import web

from ..errors import Error
from ..inputs import sockets
from ..plan.listeners import DEFAULT_PORTS, Address, Web, parse_address
from ..show.service import Service
from . import metrics
from .actions import ACTIONS, Action
from .file_view import describe_file
from .fpp_routes import FppRoutes
from .guard import Forbidden, Guard, check_input
from .mdns import Announcer
from .setup_actions import SETUP_ACTIONS
from .wled_routes import WledRoutes

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_MAX_BODY_BYTES = 16_384
_MAX_CONNECTIONS = 128

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def _problem(status: int, message: str) -> web.Response:
    return web.json_response({"error": message}, status=status)


class WebServer:
    def __init__(self, service: Service, settings: Web) -> None:
        self._service = service
        address = parse_address(settings.listen, DEFAULT_PORTS["web"])
        try:
            self._socket = sockets.bind(address, socket.SOCK_STREAM)
        except OSError as error:
            raise sockets.explain("the web page", address, error) from error
        self.address = Address(address.host, self._socket.getsockname()[1])
        self.guard = Guard(settings, self.address)
        # One action at a time, and none in the event loop: a scan takes a while.
        self._actions = ThreadPoolExecutor(1, "icepixel-actions")
        self._loop = asyncio.new_event_loop()
        # A malformed request is the client's business, and would be logged with a traceback.
        quiet = logging.getLogger("icepixel.http")
        quiet.addFilter(lambda record: not record.exc_info or "aiohttp" not in type(record.exc_info[1]).__module__)
        self._runner = web.AppRunner(self._application(), access_log=None, logger=quiet, shutdown_timeout=0.5)
        self._thread = threading.Thread(target=self._loop.run_forever, name="icepixel-web", daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._start(), self._loop).result()
        self._announcer = Announcer(service, self.address)

    def close(self) -> None:
        self._announcer.close()
        asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()
        asyncio.run_coroutine_threadsafe(self._loop.shutdown_default_executor(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._actions.shutdown(cancel_futures=True)
        self._loop.close()

    async def _start(self) -> None:
        await self._runner.setup()
        await web.SockSite(self._runner, self._socket).start()
        self._limit_connections()

    def _limit_connections(self) -> None:
        """Close the oldest ones, so that idle clients cannot use up the file descriptors that the inputs need."""
        connections = self._runner.server.connections if self._runner.server else []
        for connection in connections[:-_MAX_CONNECTIONS]:
            connection.force_close()
        self._loop.call_later(0.25, self._limit_connections)

    def _application(self) -> web.Application:
        @web.middleware
        async def guarded(request: web.Request, handler: _Handler) -> web.StreamResponse:
            try:
                self.guard.check(request, light.host_name if (light := service.light) else None)
                if name := input_of.get(request.match_info.route.resource):
                    check_input(request, service.inputs, name)
                else:
                    self.guard.check_token(request)
                response = await handler(request)
            except Forbidden as refusal:
                response = _problem(refusal.status, str(refusal))
            except web.HTTPException as refusal:
                response = _problem(refusal.status, refusal.reason)
            response.headers.update(_HEADERS)
            return response

        app = web.Application(middlewares=[guarded], client_max_size=_MAX_BODY_BYTES)
        service = self._service
        input_of = {
            route.resource: name
            for name, routes in {"fpp": FppRoutes(service).routes, "wled": WledRoutes(service).routes}.items()
            for route in app.add_routes(routes)
        }
        readers: dict[str, Callable[[web.Request], web.Response]] = {
            "/api/status": lambda request: web.json_response(service.status()),
            "/api/layout": lambda request: web.json_response(service.layout()),
            "/api/file": lambda request: web.json_response(describe_file(service.file.plan)),
            "/api/positions": lambda request: web.Response(body=service.positions()),
            "/metrics": lambda request: web.Response(text=metrics.render(service.status())),
        }
        for path in _STATIC.iterdir():
            readers["/" if path.name == "index.html" else f"/static/{path.name}"] = partial(_static_file, path)
        for route, reader in readers.items():
            app.router.add_get(route, partial(_read, reader))
        app.router.add_get("/api/canvas", self._canvas)
        for name, action in (ACTIONS | SETUP_ACTIONS).items():
            app.router.add_post(f"/api/{name}", partial(self._act, action))
        return app

    async def _canvas(self, request: web.Request) -> web.Response:
        # Pages ask again as soon as they have an answer, so this slows them down when the show needs the time.
        await asyncio.sleep(self._service.strained_for_s)
        number, canvas = self._service.canvas()
        tag = f'"{self._service.layout_version}-{number}"'
        if request.headers.get("If-None-Match") == tag:
            return web.Response(status=304)
        return web.Response(body=canvas, headers={"ETag": tag})

    async def _act(self, kind: type[Action], request: web.Request) -> web.Response:
        try:
            action = kind.model_validate(json.loads(await request.read() or b"{}"))
        except pydantic.ValidationError as error:
            reasons = (f"{' '.join(map(str, found['loc'][:1]))}: {found['msg']}" for found in error.errors())
            return _problem(400, "; ".join(reasons).replace("Value error, ", ""))
        except (ValueError, RecursionError):
            return _problem(400, "The body must be a JSON object.")
        try:
            await self._loop.run_in_executor(self._actions, action.run, self._service)
        except Error as error:
            return _problem(400, str(error))
        return web.json_response(self._service.status())


async def _read(reader: Callable[[web.Request], web.Response], request: web.Request) -> web.Response:
    return reader(request)


def _static_file(path: Path, request: web.Request) -> web.Response:
    return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")
