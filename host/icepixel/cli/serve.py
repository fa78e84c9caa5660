"""`icepixel serve` and `icepixel play`."""

import _thread
import gc
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import Error
from ..installation.engine import Engine
from ..link import usb
from ..plan.listeners import Web
from ..plan.loader import load_plan
from ..plan.plan import Plan
from ..plan.recording import start_file
from . import systemd
from .check import SiteFile
from .common import console, progress_bar, simulator_progress
from .output import unstoppable_output

if TYPE_CHECKING:
    from ..show.fall_back import FallBack
    from ..show.players.player import Canvas
    from ..show.service import Service
    from ..web.app import WebServer

_BEAT_S = 2
#: A thread that has been at one piece of work for so long will not come back.
_STUCK_S = 30

_log = logging.getLogger("icepixel")


@contextmanager
def _stop_signal() -> Iterator[threading.Event]:
    stop = threading.Event()

    def handle(*details: object) -> None:
        # From another thread, because the interrupted one may be holding the event's own lock.
        _thread.start_new_thread(stop.set, ())

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _short_collections() -> Iterator[None]:
    """A full garbage collection stops all threads for three frames, unless it leaves out what the start has made."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def _load(plan: Plan, *, missing_ok: bool) -> closing[Engine]:
    with simulator_progress() as report:
        return closing(Engine(plan, missing_ok=missing_ok, progress=report))


def attached_boards() -> list[str | None]:
    """Without any, the file is for whichever one comes."""
    if url := os.environ.get("ICEPIXEL_BOARD"):
        return [url]
    with suppress(Error):
        return [board.url for board in usb.attached() if board.is_icebreaker] or [None]
    return [None]


def _announce(service: "Service", server: "WebServer | None") -> None:
    plan = service.plan
    console.print(f"{plan.path}: {plan.channels:,} channels on {len(plan.outputs)} strips.")
    closed = []
    for name, address in service.inputs.addresses.items():
        universes = getattr(service.inputs.receivers[name], "universes", None)
        detail = f", universes {universes.start} to {universes.stop - 1}" if universes else ""
        console.print(f"Listening for {name} on {address}{detail}")
        # The DDP that comes with [input.wled] has no table of its own.
        if address.is_loopback and (getattr(plan.inputs, name) or not plan.inputs.wled):
            closed.append(f"[input.{name}]")
    if server is not None:
        is_made_up = server.guard.token != server.guard.settings.token
        # No token goes into a log that stays.
        link = f"#token={server.guard.token}" if is_made_up and not systemd.is_journal(sys.stdout) else ""
        console.print(f"Web page: http://{server.address}/{link}")
        if is_made_up and not link:
            _log.warning("Nothing can be changed on the page until [web] has a `token`.")
        if server.address.host in ("0.0.0.0", "::"):
            console.print(f"Open it with this computer's address in place of {server.address.host}.")
        if server.address.is_loopback:
            closed.append("[web]")
    if closed:
        console.print(
            f'Only this computer can reach {", ".join(closed)}. To open one to the network, give it listen = "0.0.0.0".'
        )


class _Server:
    """A running file with its page."""

    def __init__(self, plan: Plan, fall_back: "FallBack | None") -> None:
        from ..show.service import Service

        self.page: WebServer | None = None
        self._page_problem = ""
        with ExitStack() as stack:
            engine = stack.enter_context(_load(plan, missing_ok=True))
            self.service = stack.enter_context(closing(Service(engine, fall_back)))
            stack.callback(lambda: self.page.close() if self.page else None)
            # Only a page that the file asks for is worth failing for, and only while there is another file to try.
            self.open_page(must=plan.web is not None and not (fall_back and fall_back.problem))
            if fall_back is not None:
                fall_back.remember(plan)
            self.close = stack.pop_all().close

    def open_page(self, *, must: bool = False) -> None:
        from ..web.app import WebServer

        try:
            self.page = WebServer(self.service, self.service.plan.web or Web())
        except Error as error:
            if must:
                raise
            if str(error) != self._page_problem:
                _log.warning("%s", error)
            self._page_problem = str(error)

    def run(self, stop: threading.Event) -> None:
        service, announced, next_beat = self.service, None, 0.0
        while True:
            if service.failure is not None:
                raise service.failure
            if (listeners := (service.inputs, self.page and self.page.guard)) != announced:
                announced = listeners
                _announce(service, self.page)
                systemd.notify("READY=1")
            if time.monotonic() >= next_beat:
                next_beat = time.monotonic() + _BEAT_S
                self._beat()
            if stop.wait(0.2):
                return

    def _beat(self) -> None:
        """Tell systemd's watchdog that every thread is alive."""
        if self.page is None:
            self.open_page()
        else:
            self.page.await_turn()
        if self.service.stuck_for_s < _STUCK_S:
            systemd.notify("WATCHDOG=1")


@unstoppable_output()
def serve(
    site: SiteFile,
    fall_back: Annotated[
        bool, typer.Option("--fall-back", help="If the file has a mistake, run its last version that worked.")
    ] = False,
) -> None:
    """Show what senders, an FPP player or WLED's clients send, and serve the page. A missing file is started."""
    from ..show.fall_back import FallBack

    spare = FallBack(site) if fall_back else None
    if not (site.exists() or (spare and spare.has_copy)):
        start_file(site, attached_boards())
        console.print(f"{site} is new. Add your strips on the page below.")
    with _stop_signal() as stop:
        server = spare.start(partial(_Server, fall_back=spare)) if spare else _Server(load_plan(site), None)
        with closing(server), _short_collections():
            server.run(stop)
    console.print("Stopped. The LEDs stay as they are.")


def _seconds(text: str) -> float:
    try:
        return float(sum(float(part) * 60**place for place, part in enumerate(reversed(text.split(":")))))
    except ValueError:
        raise Error(f"--start takes seconds, or minutes and seconds as in 1:30; not {text!r}.") from None


@unstoppable_output()
def play(
    site: SiteFile,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An FSEQ sequence, or a GIF, PNG or WebP animation.")],
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end, until stopped.")] = False,
    start: Annotated[str, typer.Option(metavar="TIME", help="Where to begin: seconds, or 1:30.")] = "0",
    offset: Annotated[
        int | None,
        typer.Option(
            min=0, help="How many of a sequence's channels come before the canvas. By default as start_channel says."
        ),
    ] = None,
) -> None:
    """Play a sequence or an animated image from disk."""
    from ..show.players import player

    start_s, plan = _seconds(start), load_plan(site)
    with closing(player.open_show(file, plan, plan.offset_or_own(offset))) as show, _stop_signal() as stop:
        console.print(f"{file}: {show.description}.")
        with _load(plan, missing_ok=False) as engine, progress_bar() as bar, _short_collections():
            task = bar.add_task(file.name, total=show.duration_s)
            # A simulated board is slower than the clock, and is given every frame all the same.
            real_time = engine.is_real_time

            def emit(canvas: "Canvas", position_s: float) -> None:
                engine.show(canvas.copy(), overtake=real_time)
                bar.update(task, completed=position_s)

            skipped = player.play(show, emit, stop, loop=loop, start_s=start_s, skip_late=real_time)
        status = engine.status()
    console.print(f"{status.frames_shown:,} frames shown, {skipped + status.frames_dropped:,} skipped to keep time.")
