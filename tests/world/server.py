"""All that depends on the host's insides: a server in this process, at a quicker pace."""

import threading
from contextlib import ExitStack, closing
from functools import partial

from icepixel.installation.engine import Engine
from icepixel.plan.schema import SupplyTable
from icepixel.show.fall_back import FallBack
from icepixel.show.service import Service
from icepixel.web.app import WebServer
from tests.support.rigs import MS
from tests.support.sites import wait_until

KNOWS_UNKNOWN_KEY = "unknown" in SupplyTable.model_fields
#: What a page adds to /api/try, so that the trial ends soon after the page has gone.
TRIAL_LEASE = {"seconds": 0.3}
#: What each transfer of a board that crawls takes.
CRAWL_S = 0.13
#: The same rules, with less waiting.
_PACE = {
    # Virtual boards share the CPU with the server, and must not be taken for slow ones on a busy computer.
    "link.punctuality._ALLOWANCE_S": 0.08,
    "link.punctuality._HUNG_AFTER_S": 0.3,
    "fleet.controller._RECONNECT_S": 0.05,
    "fleet.presence._SHORTEST_ROUND_NS": 60 * MS,
    "fleet.presence._SPACING": 8,
    "fleet.presence._SYNCED_SPACING": 12,
    "fleet.presence._RETRY_NS": 1500 * MS,
    "fleet.sender._STILL_AFTER_NS": 30 * MS,
    "fleet.sender._RESEND_NS": 200 * MS,
    "fleet.fleet._CRAWLER_S": 0.3,
    **{f"fleet.{module}.LONGEST_LAG_S": 0.2 for module in ("inbox", "pacing", "controller")},
    "render.pipeline._LONGEST_BLEND_NS": 150 * MS,
    "show.site_file._LOOK_EVERY_S": 0.015,
    # Dithering at 100 frames/s, since the ammeter could not follow 500.
    "installation.loop._SHORTEST_FRAME_STEPS": 20_000,
}


def quicken(patch):
    for name, value in _PACE.items():
        patch.setattr(f"icepixel.{name}", value)


class Server:
    """What `icepixel serve --fall-back` runs."""

    def __init__(self, path):
        self._other_threads = set(threading.enumerate())
        with ExitStack() as stack:
            fall_back = FallBack(path)
            self._engine = stack.enter_context(closing(fall_back.start(partial(Engine, missing_ok=True))))
            self._service = stack.enter_context(closing(Service(self._engine, fall_back)))
            fall_back.remember(self._engine.plan)
            self.port = stack.enter_context(closing(WebServer(self._service, self._service.plan.web))).address.port
            self.stop = stack.pop_all().close

    @property
    def failure(self):
        return self._service.failure

    def board(self, name):
        """For sleep, which only programs can ask for."""
        return self._engine.boards[name]

    def await_threads(self):
        """A process that ends takes its threads with it."""
        own = [thread for thread in set(threading.enumerate()) - self._other_threads if "icepixel" in thread.name]
        wait_until(lambda: not any(thread.is_alive() for thread in own))
