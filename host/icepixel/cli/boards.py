"""`icepixel boards`, `icepixel test` and `icepixel off`."""

import time
from dataclasses import replace
from typing import Annotated

import typer

from icepixel_gateware.protocol import PORTS

from ..board.session import MAX_FRAME_BYTES
from ..driver.chips import find_chip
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


def off(
    board: BoardUrl = None,
    chip: Annotated[str | None, typer.Option(help="Only needed for chips with unusual timing or framing.")] = None,
    leds: Annotated[int | None, typer.Option(help="LEDs on each port. By default as many as fit in a frame.")] = None,
) -> None:
    """Turn every LED off."""
    # Zero bits at this timing suit nearly every chip, and Gen2's wake-up and broadcast show nothing on the others.
    kind = find_chip(chip) if chip else replace(find_chip("ws2812b"), gen2=True)
    # A whole number of pixels, whether they have three bytes or four.
    most = (MAX_FRAME_BYTES // PORTS - kind.frame_bytes(0)) // 12 * 12 // kind.led_bytes
    with open_board(board) as opened:
        for port in range(PORTS):
            opened.strip(port, kind, most if leds is None else leds)
        opened.show()
    console.print("All ports are dark.")
