"""What xLights' FPP Connect asks of a remote over HTTP."""

import asyncio
import logging
import socket

from aiohttp import web

from ..errors import Error
from ..inputs import fpp
from ..plan.bundle import NoRoom
from ..show.players.remote import Remote
from ..show.players.sequence_folder import TooLarge
from ..show.service import Service
from .connections import Connections
from .guard import Forbidden
from .show_routes import store_upload

INFO_PATH = "/api/system/info"
_MAX_UPLOADS = 4

_log = logging.getLogger("icepixel")


def system_info(service: Service) -> dict[str, object]:
    """With a key "zip", whatever its value, xLights would upload archives. An empty range would hang it."""
    ranges = service.remote.receiver.channel_ranges if service.remote else ""
    return {
        "HostName": socket.gethostname(),
        "HostDescription": "icepixel",
        "Platform": "icepixel",
        "Variant": "icepixel",
        "Mode": "remote",
        "Version": fpp.VERSION_TEXT,
        "majorVersion": fpp.MAJOR_VERSION,
        "minorVersion": 0,
        "typeId": fpp.HARDWARE,
    } | ({"channelRanges": ranges} if ranges else {})


class FppRoutes:
    def __init__(self, service: Service, connections: Connections) -> None:
        self._service, self._connections = service, connections
        self._uploads = asyncio.Semaphore(_MAX_UPLOADS)
        self.routes = [web.get("/fpp", self._info), web.post("/fpp", self._upload)]

    @property
    def _remote(self) -> Remote:
        if self._service.remote is None:
            raise web.HTTPNotFound
        return self._service.remote

    async def _info(self, request: web.Request) -> web.Response:
        if request.query.get("path") != INFO_PATH:
            raise web.HTTPNotFound
        return web.json_response(system_info(self._service))

    async def _upload(self, request: web.Request) -> web.Response:
        if request.query.get("path") != "uploadFile":
            raise web.HTTPNotFound
        name = request.query.get("filename", "")
        try:
            async with self._uploads:
                with self._connections.held(request):
                    await store_upload(request, self._remote.folder, name)
        except Error as error:
            # xLights shows only the status code.
            _log.warning("fpp: refused the upload of %r from %s: %s", name[:100], request.remote, error)
            status = 413 if isinstance(error, TooLarge) else 507 if isinstance(error, NoRoom) else 400
            raise Forbidden(status, str(error)) from error
        _log.info("fpp: stored %r from %s", name, request.remote)
        return web.json_response({"status": "OK"})
