"""WLED's JSON API and its WebSocket."""

import asyncio
import json
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from aiohttp import WSMsgType, web

from ..errors import Error
from ..inputs.server import InputServer
from ..show.light.effects import EFFECTS
from ..show.light.light import Light
from ..show.service import Service
from . import wled_documents as documents
from .bodies import parse_json, read_body
from .connections import Connections
from .guard import Forbidden, local_address
from .turns import Turns

#: Clients send back whole states, at about 250 bytes a segment.
_MAX_BODY_BYTES = 2**20
_MAX_SOCKETS = 32
_LOOK_EVERY_S = 0.05
_CURRENT_EVERY_S = 3
_HEARTBEAT_S = 30
_SUCCESS = {"success": True}


class WledRoutes:
    def __init__(self, service: Service, connections: Connections) -> None:
        self._service, self._connections = service, connections
        self._turns = Turns("wled")
        self._sockets = 0
        #: In mA, and until when that holds.
        self._current = 0, 0.0
        effects = [effect.name for effect in EFFECTS]
        readers: dict[str, Callable[[web.Request], object]] = {
            "/json": lambda request: self._both(request) | {"effects": effects, "palettes": documents.PALETTES},
            "/json/si": self._both,
            "/json/state": lambda request: documents.state(self._light),
            "/json/info": self._info,
            "/json/effects": lambda request: effects,
            "/json/fxdata": lambda request: [effect.controls for effect in EFFECTS],
            "/json/palettes": lambda request: documents.PALETTES,
            "/json/nodes": lambda request: {"nodes": []},
            "/json/cfg": lambda request: {"id": {"name": documents.name()}},
            "/presets.json": lambda request: documents.presets(self._light),
        }
        readers |= {"/json/": readers["/json"], "/json/eff": readers["/json/effects"]}
        self.routes = [
            *(web.get(path, partial(_read, reader)) for path, reader in readers.items()),
            *(
                web.route(method, path, partial(self._write, readers[path]))
                for method in ("POST", "PUT")
                for path in ("/json", "/json/", "/json/si", "/json/state")
            ),
            web.get("/ws", self._socket),
            web.post("/json/cfg", _refuse),
            web.get("/reset", _refuse),
        ]

    @property
    def _light(self) -> Light:
        if self._service.light is None:
            raise web.HTTPNotFound
        return self._service.light

    def _info(self, request: web.Request) -> dict[str, Any]:
        return documents.info(self._light, self._service, str(local_address(request)), self._sockets)

    def _both(self, request: web.Request) -> dict[str, Any]:
        return {"state": documents.state(self._light), "info": self._info(request)}

    def close(self) -> None:
        self._turns.close()

    async def _change(self, text: bytes | str) -> bool:
        """Returns whether the client wants the new state as the answer."""
        light = self._light

        def change() -> bool:
            # Only in its turn, since parsed JSON takes thirty times the room of its text.
            body = parse_json(text)
            self._service.change_light(light, body)
            return bool(body.get("v"))

        return await self._turns.run(change, len(text))

    async def _write(self, reader: Callable[[web.Request], object], request: web.Request) -> web.Response:
        is_verbose = await self._change(await read_body(request, _MAX_BODY_BYTES))
        return web.json_response(reader(request) if is_verbose else _SUCCESS)

    async def _socket(self, request: web.Request) -> web.WebSocketResponse:
        if self._sockets >= _MAX_SOCKETS:
            raise web.HTTPServiceUnavailable
        light, inputs = self._light, self._service.inputs
        socket = web.WebSocketResponse(heartbeat=_HEARTBEAT_S, max_msg_size=_MAX_BODY_BYTES)
        await socket.prepare(request)
        self._sockets += 1
        pushing = asyncio.create_task(self._push(socket, light, inputs, request))
        try:
            with suppress(ConnectionError), self._connections.held(request):
                async for message in socket:
                    if self._service.inputs is not inputs:
                        break
                    if message.type is WSMsgType.TEXT:
                        await socket.send_str(await self._answer(message.data, request))
        finally:
            self._sockets -= 1
            pushing.cancel()
        return socket

    async def _answer(self, text: str, request: web.Request) -> str:
        if text.startswith("p") and len(text) < 10:
            return "pong"
        try:
            return json.dumps(self._both(request) if await self._change(text) else _SUCCESS)
        except (Error, Forbidden) as error:
            return json.dumps({"error": str(error)})

    def _current_ma(self) -> int:
        """Looked at seldom, since Home Assistant records every value."""
        if (now := time.monotonic()) >= self._current[1]:
            self._current = documents.current_ma(self._service.engine.status()), now + _CURRENT_EVERY_S
        return self._current[0]

    async def _push(
        self, socket: web.WebSocketResponse, light: Light, inputs: InputServer, request: web.Request
    ) -> None:
        """Home Assistant stops asking while it has a socket. A client that stalls only misses states in between."""
        told: object = None
        with suppress(ConnectionError):
            # Once the inputs have been reopened, the client must pass the guard again.
            while self._service.inputs is inputs and self._service.light is light:
                news = light.state, light.segments, light.is_streamed_to, light.store.presets.files, self._current_ma()
                if news != told:
                    told = news
                    with suppress(web.HTTPNotFound):
                        await socket.send_json(self._both(request))
                await asyncio.sleep(_LOOK_EVERY_S)
            await socket.close()


async def _read(reader: Callable[[web.Request], object], request: web.Request) -> web.Response:
    return web.json_response(reader(request))


async def _refuse(request: web.Request) -> web.Response:
    raise Forbidden(403, "This is icepixel, which WLED's clients can neither set up nor restart.")
