"""`icepixel demo`."""

import tempfile
import time
from pathlib import Path
from typing import Annotated

import typer
from rich.live import Live

from icepixel_gateware.protocol import PORTS

from ..board import Board, Strip
from ..errors import Error
from ..link.connection import VIRTUAL_SCHEMES, split_url
from ..show.patterns import TEST_PATTERNS, Pattern, from_rgb, rainbow, to_rgb
from .common import console, open_board
from .demo_site import write_demo_site
from .pictures import Rows, as_text, save_gif
from .scan import print_scan
from .serve import serve

_FRAMES, _FRAME_MS = 40, 50
_REAL_LEDS = 60


def _open(url: str | None) -> Board:
    from icepixel_boards.virtual.sim.toolchain import NoCompiler

    try:
        return open_board(url or "sim://")
    except NoCompiler as error:
        if url is not None:
            raise
        console.print(f"{error}\nSo this runs on model://, a model of the gateware.")
        return open_board("model://")


def _set_up_virtual(board: Board) -> list[Strip]:
    # Plain strips cannot be found, so the rig has to say what they are.
    for entry in board.rig.file.strip:
        if not board.rig.cables[entry.port].strips[0].sheet.gen2 and entry.port not in (s.port for s in board.strips):
            board.strip(entry.port, entry.chip, entry.leds, order=entry.order)
    began = board.rig.time_ns
    found = board.scan()
    console.print(f"Scanned {board.url} in {(board.rig.time_ns - began) / 1e6:.0f} ms of device time:")
    print_scan(found, board.faults)
    if not board.strips:
        raise Error("The rig has no strip to draw on. Add a [[strip]] to it.")
    return board.strips


def demo(
    board: Annotated[str | None, typer.Option(metavar="URL", help="The board. By default sim://.")] = None,
    out: Annotated[Path, typer.Option(metavar="FILE.gif", help="Where the animation is saved.")] = Path("demo.gif"),
    web: Annotated[bool, typer.Option("--web", help="Serve a virtual installation and its page instead.")] = False,
    listen: Annotated[str, typer.Option(metavar="ADDRESS", help="Where --web listens.")] = "127.0.0.1:8080",
) -> None:
    """Scan a rig, play a short animation, and show what the LEDs displayed."""
    if web:
        if board is not None:
            raise Error("--web brings its own virtual board. For another, use `icepixel serve`.")
        with tempfile.TemporaryDirectory(prefix="icepixel-demo-") as folder:
            serve(write_demo_site(Path(folder), listen))
        return
    with _open(board) as opened:
        virtual = split_url(opened.url)[0] in VIRTUAL_SCHEMES
        pattern: Pattern
        if virtual:
            strips, pattern = _set_up_virtual(opened), rainbow
        else:
            console.print(f"Playing on {_REAL_LEDS} WS2812B LEDs of every port. This shows what is sent.")
            strips = [opened.strip(port, "ws2812b", _REAL_LEDS) for port in range(PORTS)]
            pattern = TEST_PATTERNS["rainbow"]

        frames: list[Rows] = []
        with Live(console=console, auto_refresh=False) as live:
            for frame in range(_FRAMES):
                due = time.monotonic() + _FRAME_MS / 1000
                for number, strip in enumerate(strips):
                    strip.pixels[:] = from_rgb(pattern(len(strip), number, frame * _FRAME_MS / 1000), strip.bpp)
                opened.show()
                opened.flush()
                seen = (
                    [(s.port, s.shown) for s in opened.rig.strips]
                    if virtual
                    else [(s.port, s.pixels.copy()) for s in strips]
                )
                frames.append([(f"port {port}, {len(pixels)} LEDs", to_rgb(pixels)) for port, pixels in seen])
                live.update(as_text(frames[-1], console.width), refresh=True)
                time.sleep(max(0, due - time.monotonic()))
        save_gif(out, frames, _FRAME_MS)
        console.print(f"{_FRAMES} frames saved as {out}.")
        if virtual and (violations := opened.rig.violations):
            raise Error(f"The strips saw {len(violations)} violations. The first: {violations[0]}")
        if virtual:
            console.print("The strips saw no timing violation and no driver fight.")
