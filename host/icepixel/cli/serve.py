"""`icepixel serve` and `icepixel play`."""

import _thread
import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import Error
from ..installation.engine import Engine
from ..link import usb
from ..plan.listeners import Web
from ..plan.loader import load_plan
from ..plan.recording import start_file
from .check import SiteFile
from .common import console, progress_bar, simulator_progress
from .output import unstoppable_output

if TYPE_CHECKING:
    from ..show.players.player import Canvas
    from ..show.service import Service
    from ..web.app import WebServer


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


def _load(path: Path, *, missing_ok: bool) -> closing[Engine]:
    with simulator_progress() as report:
        return closing(Engine.open(path, missing_ok=missing_ok, progress=report))


def _attached_boards() -> list[str | None]:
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
        closed += [f"[input.{name}]"] * (
            address.is_loopback and bool(getattr(plan.inputs, name) or not plan.inputs.wled)
        )
    if server is not None:
        # A token from the file stays out of the logs.
        made_up = server.guard.token and not (plan.web and plan.web.token)
        console.print(f"Web page: http://{server.address}/{f'#token={server.guard.token}' if made_up else ''}")
        if server.address.host in ("0.0.0.0", "::"):
            console.print(f"Open it with this computer's address in place of {server.address.host}.")
        closed += ["[web]"] * server.address.is_loopback
    if closed:
        console.print(
            f'Only this computer can reach {", ".join(closed)}. To open one to the network, give it listen = "0.0.0.0".'
        )


@unstoppable_output()
def serve(site: SiteFile) -> None:
    """Show what senders, an FPP player or WLED's clients send, and serve the page. A missing file is started."""
    from ..show.service import Service
    from ..web.app import WebServer

    def open_page(settings: Web | None) -> WebServer | None:
        try:
            return page.enter_context(closing(WebServer(service, settings or Web())))
        except Error as error:
            if settings is not None and not started:
                raise
            logging.getLogger("icepixel").warning("%s", error)
            return None

    if not site.exists():
        start_file(site, _attached_boards())
        console.print(f"{site} is new. Add your strips on the page below.")
    with _stop_signal() as stop, ExitStack() as stack:
        service = stack.enter_context(closing(Service(stack.enter_context(_load(site, missing_ok=True)))))
        page, started = stack.enter_context(ExitStack()), False
        server = open_page(settings := service.plan.web)
        _announce(service, server)
        inputs, started = service.inputs, True
        while not stop.wait(0.2):
            if service.failure is not None:
                raise service.failure
            if moved := service.plan.web != settings:
                page.close()
                server = open_page(settings := service.plan.web)
            if moved or service.inputs is not inputs:
                inputs = service.inputs
                _announce(service, server)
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
    offset: Annotated[int, typer.Option(min=0, help="How many of a sequence's channels come before the canvas.")] = 0,
) -> None:
    """Play a sequence or an animated image from disk."""
    from ..show.players import player

    start_s = _seconds(start)
    with closing(player.open_show(file, load_plan(site), offset)) as show, _stop_signal() as stop:
        console.print(f"{file}: {show.description}.")
        with _load(site, missing_ok=False) as engine, progress_bar() as bar:
            task = bar.add_task(file.name, total=show.duration_s)
            # A simulated board is slower than the clock, and is given every frame all the same.
            real_time = engine.is_real_time

            def emit(canvas: "Canvas", position_s: float) -> None:
                engine.show(canvas.copy(), overtake=real_time)
                bar.update(task, completed=position_s)

            skipped = player.play(show, emit, stop, loop=loop, start_s=start_s, skip_late=real_time)
        status = engine.status()
    console.print(f"{status.frames_shown:,} frames shown, {skipped + status.frames_dropped:,} skipped to keep time.")
