"""What xLights' FPP Connect asks of a remote over HTTP."""

import asyncio
import logging
import socket

from aiohttp import web

from ..errors import Error
from ..inputs import fpp
from ..show.players.remote import Remote
from ..show.players.sequence_folder import NoRoom, TooLarge
from ..show.service import Service
from .guard import Forbidden

_INFO_PATH = "/api/system/info"
_PIECE_BYTES = 2**20
_STALL_S = 30
_MAX_UPLOADS = 4

_log = logging.getLogger("icepixel")


class FppRoutes:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._uploads = asyncio.Semaphore(_MAX_UPLOADS)
        self.routes = [web.get(_INFO_PATH, self._info), web.get("/fpp", self._info), web.post("/fpp", self._upload)]

    @property
    def _remote(self) -> Remote:
        if self._service.remote is None:
            raise web.HTTPNotFound
        return self._service.remote

    async def _info(self, request: web.Request) -> web.Response:
        if _INFO_PATH not in (request.path, request.query.get("path")):
            raise web.HTTPNotFound
        receiver = self._remote.receiver
        # With a key "zip", whatever its value, xLights would upload archives.
        return web.json_response(
            {
                "HostName": socket.gethostname(),
                "HostDescription": "icepixel",
                "Platform": "icepixel",
                "Variant": "icepixel",
                "Mode": "remote",
                "Version": receiver.version,
                "majorVersion": fpp.MAJOR_VERSION,
                "minorVersion": 0,
                "typeId": fpp.HARDWARE,
                "channelRanges": receiver.channel_ranges,
            }
        )

    async def _upload(self, request: web.Request) -> web.Response:
        if request.query.get("path") != "uploadFile":
            raise web.HTTPNotFound
        if request.content_length is None:
            raise web.HTTPLengthRequired
        name = request.query.get("filename", "")
        try:
            async with self._uploads:
                await self._store(name, request.content_length, request)
        except Error as error:
            # xLights shows only the status code.
            _log.warning("fpp: refused the upload of %r from %s: %s", name[:100], request.remote, error)
            status = 413 if isinstance(error, TooLarge) else 507 if isinstance(error, NoRoom) else 400
            raise Forbidden(status, str(error)) from error
        _log.info("fpp: stored %r from %s", name, request.remote)
        return web.json_response({"status": "OK"})

    async def _store(self, name: str, size: int, request: web.Request) -> None:
        with self._remote.folder.receiving(name, size) as upload:
            try:
                while piece := await _next_piece(request):
                    await asyncio.to_thread(upload.write, piece)
                await asyncio.to_thread(upload.finish)
            finally:
                upload.cancelled = True


async def _next_piece(request: web.Request) -> bytes:
    try:
        async with asyncio.timeout(_STALL_S):
            return await request.content.read(_PIECE_BYTES)
    except (OSError, web.RequestPayloadError) as error:
        raise Error("The upload broke off.") from error
