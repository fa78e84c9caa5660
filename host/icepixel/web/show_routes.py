"""The routes of the shows' folder, the player and the recorder."""

import asyncio

from aiohttp import web
from pydantic import Field

from icepixel_common.userfile import Name

from ..plan.player_tables import SHOW_SUFFIXES
from ..plan.tables import raise_entry
from ..show.players.sequence_folder import SequenceFolder
from ..show.service import Service
from .actions import Action, NewName
from .bodies import next_piece
from .connections import Connections


class Play(Action):
    show: Name | None

    def run(self, service: Service) -> None:
        service.play(self.show)


class Record(Action):
    name: NewName | None
    #: FSEQ has one byte for it.
    step_ms: int = Field(default=25, ge=5, le=255)

    def run(self, service: Service) -> None:
        service.deck.record(self.name and self.name.removesuffix(".fseq"), self.step_ms)


class DeleteShow(Action):
    name: Name

    def run(self, service: Service) -> None:
        service.deck.delete(self.name)


class SetClock(Action):
    #: In Unix time, from 2024 to 2200.
    time: float = Field(ge=1.7e9, le=7.3e9)

    def run(self, service: Service) -> None:
        service.deck.set_clock(self.time)


class RaiseEntry(Action):
    entry: int

    def run(self, service: Service) -> None:
        service.file.save(lambda text: raise_entry(text, self.entry))


SHOW_ACTIONS: dict[str, type[Action]] = {
    "play": Play,
    "record": Record,
    "delete-show": DeleteShow,
    "clock": SetClock,
    "raise-entry": RaiseEntry,
}


class ShowRoutes:
    def __init__(self, service: Service, connections: Connections) -> None:
        self._service, self._connections = service, connections
        self.routes = [
            web.get("/api/shows", self._shows),
            web.get("/api/schedule", self._week),
            web.get("/api/show", self._download),
            web.post("/api/show", self._upload),
        ]

    async def _shows(self, request: web.Request) -> web.Response:
        return web.json_response(self._service.deck.shows())

    async def _week(self, request: web.Request) -> web.Response:
        return web.json_response(await asyncio.to_thread(self._service.deck.week))

    async def _download(self, request: web.Request) -> web.FileResponse:
        if (file := self._service.deck.library.catalogue.files.get(request.query.get("name", ""))) is None:
            raise web.HTTPNotFound
        return web.FileResponse(file.path, headers={"Content-Type": "application/octet-stream"})

    async def _upload(self, request: web.Request) -> web.Response:
        folder = SequenceFolder(self._service.file.plan.shows_folder, SHOW_SUFFIXES)
        with self._connections.held(request):
            await store_upload(request, folder, request.query.get("name", ""))
        await asyncio.to_thread(self._service.deck.rescan)
        return await self._shows(request)


async def store_upload(request: web.Request, folder: SequenceFolder, name: str) -> None:
    if request.content_length is None:
        raise web.HTTPLengthRequired
    with folder.receiving(name, request.content_length) as upload:
        try:
            while piece := await next_piece(request):
                await asyncio.to_thread(upload.write, piece)
            await asyncio.to_thread(upload.finish)
        finally:
            upload.cancelled = True
