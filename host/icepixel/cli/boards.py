"""`icepixel boards` and `icepixel test`."""

import time
from typing import Annotated

import typer

from icepixel_gateware.protocol import PORTS

from ..link import usb
from ..show.patterns import TEST_PATTERNS, from_rgb
from .common import BoardUrl, console, open_board, print_table

_MEANINGS = {
    "red": "red: any other colour means the wrong --order",
    "green": "green",
    "blue": "blue",
    "count": "count: one red LED, then as many green ones as the port's number",
    "chase": "chase: it runs away from the controller, to the very end",
}
_FRAMES_PER_SECOND = 10


def boards() -> None:
    """List the attached boards."""
    found = usb.attached()
    if found:
        print_table(("Serial", "Product", "URL"), [(board.serial, board.product, board.url) for board in found])
    else:
        console.print("No board is attached. sim:// and model:// need none.")


def test(
    board: BoardUrl = None,
    chip: Annotated[str, typer.Option(help="The strips' chip.")] = "ws2812b",
    leds: Annotated[int, typer.Option(help="How many LEDs each strip has.")] = 60,
    port: Annotated[list[int] | None, typer.Option(help="Only this port. May be repeated.")] = None,
    order: Annotated[str | None, typer.Option(help="The colour order, if it is not the chip's own.")] = None,
    seconds: Annotated[float, typer.Option(min=0, max=3600, help="How long each pattern lasts.")] = 1.0,
) -> None:
    """Show dim patterns that check wiring and colour order, and then go dark."""
    with open_board(board) as opened:
        strips = [opened.strip(number, chip, leds, order=order) for number in port or range(PORTS)]
        try:
            for name, meaning in _MEANINGS.items():
                console.print(meaning)
                for frame in range(max(1, round(seconds * _FRAMES_PER_SECOND))):
                    for strip in strips:
                        rgb = TEST_PATTERNS[name](leds, strip.port, frame / _FRAMES_PER_SECOND)
                        strip.pixels[:] = from_rgb(rgb, strip.bpp)
                    opened.show()
                    time.sleep(1 / _FRAMES_PER_SECOND)
        finally:
            for strip in strips:
                strip.fill(0)
            opened.show()
