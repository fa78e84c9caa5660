"""xLights' Upload Output and Upload Input, which take us for an FPP.

xLights reports success whatever we answer to a POST, so the result goes to the page.
"""

import logging
import math
import time
from collections.abc import Callable
from functools import partial

from aiohttp import web

from ..errors import Error
from ..inputs.sockets import plain_address
from ..plan.draft import Draft
from ..plan.importers import fpp
from ..plan.importers.fpp_inputs import Universes, universes_in, with_input
from ..plan.importers.writer import Wishes
from ..show.service import Service
from ..show.site_file import Check
from .bodies import parse_json, read_body, worded
from .changes import Changes
from .fpp_routes import system_info
from .importing import show_draft

_MAX_BODY_BYTES = 8 * 2**20
#: Both buttons are pressed within this time, in either order.
_TOGETHER_S = 600
TOPIC, FIRST_REQUEST = "xlights", "/config.php"
NO_PASSWORD = (
    "xLights has tried to upload without the token. Press Discover there, give the token as the password, "
    "with any user name, and upload again."
)

_log = logging.getLogger("icepixel")


class XlightsRoutes:
    """Each takes the token as the password of HTTP's Basic scheme, which xLights asks for during a discovery."""

    def __init__(self, service: Service, changes: Changes) -> None:
        self._service, self._changes = service, changes
        #: The last that came, and when. They tell where the controller's channels begin.
        self._universes: tuple[Universes | None, float] = None, -math.inf
        self.routes = [
            web.get("/api/fppd/multiSyncSystems", _no_other_systems),
            web.get(FIRST_REQUEST, self._begin),
            web.get("/api/system/info", self.info),
            web.get("/api/configfile/co-other.json", _no_other_outputs),
            web.post("/api/channel/output/{file:co-(pixel|bbb)Strings}", partial(self._take, self._with_outputs)),
            web.post("/api/channel/output/universeInputs", partial(self._take, self._with_inputs)),
            web.put("/api/settings/restartFlag", _fine),
            web.get("/api/system/fppd/restart", _fine),
        ]

    async def _begin(self, request: web.Request) -> web.Response:
        self._service.notices.drop(TOPIC)
        return await _fine(request)

    async def info(self, request: web.Request) -> web.Response:
        return web.json_response(system_info(self._service))

    async def _take(self, make: Callable[[object, str, str], Draft], request: web.Request) -> web.Response:
        notices = self._service.notices
        listen = "127.0.0.1" if plain_address(request.remote or "::1").is_loopback else "0.0.0.0"

        def change(body: bytes, check: Check) -> None:
            self._service.file.save_draft(partial(make, parse_json(body), listen), check, by="xLights")

        try:
            await self._changes.make(request, partial(change, await read_body(request, _MAX_BODY_BYTES)))
        except Error as error:
            notices.add(
                TOPIC, f"xLights' upload was refused, and has changed nothing.\n{worded(error)}", time.monotonic()
            )
            raise
        notices.drop(TOPIC)
        _log.info("xLights has uploaded its setup from %s", request.remote)
        return await _fine(request)

    def _with_outputs(self, data: object, listen: str, text: str) -> Draft:
        setup = fpp.strings_in(data, "xLights' upload")
        setup.input = "ddp", {}  # nothing says whether it keeps channel numbers, so the receiver looks
        draft = show_draft(self._service, setup, Wishes(listen=listen), text)
        universes, when = self._universes
        if universes is not None and time.monotonic() - when < _TOGETHER_S:
            return draft._replace(text=with_input(draft.text, universes, listen))
        return draft

    def _with_inputs(self, data: object, listen: str, text: str) -> Draft:
        self._universes = universes_in(data), time.monotonic()
        return Draft(with_input(text, self._universes[0], listen))


async def _fine(request: web.Request) -> web.Response:
    return web.json_response({"status": "OK"})


async def _no_other_outputs(request: web.Request) -> web.Response:
    """After a 404, xLights would write this file."""
    return web.json_response({"channelOutputs": []})


async def _no_other_systems(request: web.Request) -> web.Response:
    """It is here for the 401 that comes first: only that makes xLights ask for a password."""
    raise web.HTTPNotFound
