"""Carries out what the holder of the token asks for, one thing at a time."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import TypeVar

from aiohttp import web

from ..show.service import Service
from ..show.site_file import Check
from .actions import ACTIONS, Action
from .bodies import parse_as, read_body
from .connections import Connections
from .guard import Guard
from .setup_actions import SETUP_ACTIONS
from .show_routes import SHOW_ACTIONS
from .turns import Turns

ALL_ACTIONS = ACTIONS | SETUP_ACTIONS | SHOW_ACTIONS
#: A layout may name thousands of strips.
MAX_BODY_BYTES = 2**18

T = TypeVar("T")


class Changes:
    def __init__(self, service: Service, connections: Connections, guard: Callable[[], Guard]) -> None:
        self._service, self._connections, self._guard = service, connections, guard
        self._turns = Turns("actions")
        #: The connection whose change is being made. It must get its answer, even if the page moves.
        self.asking: web.RequestHandler | None = None
        self.routes = [web.post(f"/api/{name}", partial(self._act, kind)) for name, kind in ALL_ACTIONS.items()]

    def held(self, request: web.Request) -> AbstractContextManager[None]:
        return self._connections.held(request)

    async def in_turn(self, request: web.Request, work: Callable[[], T]) -> T:
        def run() -> T:
            self.asking = request.protocol
            try:
                return work()
            finally:
                self.asking = None

        with self.held(request):
            return await self._turns.run(run)

    async def make(self, request: web.Request, change: Callable[[Check], None]) -> web.Response:
        """Answers with the status. `change` is given a check that refuses a file which would lock the client out."""
        before = self._guard()
        await self.in_turn(request, partial(change, before.access_check(request)))
        response, guard = web.json_response(self._service.status()), self._guard()
        if guard is not before:
            response.headers["Icepixel-Token"] = guard.token or ""
            response.force_close()
        if guard.address.port != before.address.port:
            response.headers["Icepixel-Port"] = str(guard.address.port)
        return response

    def close(self) -> None:
        self._turns.close()

    async def _act(self, kind: type[Action], request: web.Request) -> web.Response:
        action = parse_as(kind, await read_body(request, MAX_BODY_BYTES))
        return await self.make(request, lambda check: action.run(self._service))
