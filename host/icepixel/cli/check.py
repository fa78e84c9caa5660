"""`icepixel check`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ..board.session import MAX_FRAME_BYTES
from ..driver.chips import colours_of
from ..plan.listeners import UniverseInput
from ..plan.loader import load_plan
from ..plan.plan import Plan, PlannedStrip
from ..render import dither
from .common import console, print_table

SiteFile = Annotated[Path, typer.Argument(metavar="SITE.toml", help="The installation file.")]


def _worst_ma(plan: Plan, output: PlannedStrip) -> float:
    channel_ma = output.channel_ma(trust_gain=plan.shares_its_port(output))
    led_ma = output.chip.led_ma(channel_ma)
    if output.table.white_from_rgb and "R" in output.chip.order:
        # Extraction leaves one of R, G and B dark, and W gets only what the others lose.
        by_colour = dict(zip(output.chip.order, channel_ma, strict=True))
        led_ma = max(output.chip.led_ma(sorted(by_colour[colour] for colour in "RGB")[1:]), by_colour["W"])
    return output.idle_ma + output.table.brightness * led_ma * int((output.pixels >= 0).sum())


def _wiring_columns(plan: Plan) -> dict[str, Callable[[PlannedStrip], str | None]]:
    """By their titles, those that only some files need."""

    def address(settings: UniverseInput, output: PlannedStrip) -> str:
        universe = settings.universe_at(output.area.start)
        return f"{universe}/{output.area.start - settings.span(universe)[0] + 1}"

    columns: dict[str, Callable[[PlannedStrip], str | None]] = {}
    if len(plan.supplies) > 1:
        columns["Supply"] = lambda output: output.supply
    if settings := plan.inputs.sacn or plan.inputs.artnet:
        columns["sACN" if plan.inputs.sacn else "Art-Net"] = partial(address, settings)
    return columns


def check(site: SiteFile) -> None:
    """Check an installation file without a board, and print its channel map, frame rate and current."""
    plan = load_plan(site)
    worst = {output: _worst_ma(plan, output) for output in plan.outputs}
    more = _wiring_columns(plan)
    rows = [
        (
            f"{o.area.start + 1}-{o.area.stop}" if o.area.stop > o.area.start else "none",
            o.name if o.name == o.area.name else f"{o.area.name}: {o.name}",
            o.board,
            o.table.port,
            o.chip.name,
            o.table.leds,
            colours_of(o.area.columns),
            *(cell(o) for cell in more.values()),
            f"{worst[o] / 1000:.2f} A",
        )
        for o in plan.outputs
    ]
    print_table(("Channels", "Strip", "Board", "Port", "Chip", "LEDs", "Pixel", *more, "Worst case"), rows)
    console.print(f"\nCanvas: {plan.channels} channels, counted from 1 above, as show programs do.")
    for name in ("sacn", "artnet"):
        if settings := getattr(plan.inputs, name):
            universes = settings.universes(plan.channels)
            sizes = " or ".join(map(str, sorted(set(settings.channels) - {0})))
            console.print(f"{name}: universes {universes.start} to {universes.stop - 1}, {sizes} channels each.")

    rates = {board.name: rate for board in plan.boards if (rate := plan.frame_rate(board.name))}
    if rates:
        slowest = min(rates, key=lambda name: rates[name])
        console.print(f"Frame rate: up to {rates[slowest]:.1f} frames/s, set by board {slowest!r}.")
        if plan.colour.dither:
            bits = dither.depth(min(rates[slowest], dither.MAX_RATE_HZ), plan.colour.dither_hz)
            console.print(f"Dithering: {bits} extra bits at that rate.")
            for name in rates if bits else ():
                if 2 * sum(o.table.leds * len(o.chip.order) for o in plan.outputs if o.board == name) > MAX_FRAME_BYTES:
                    console.print(f"Board {name!r} has too many LEDs to dither.")
    console.print(f"Worst-case current: {sum(worst.values()) / 1000:.2f} A{'' if plan.supplies else ', not limited'}.")
    for supply in plan.supplies:
        total = sum(ma for output, ma in worst.items() if output.supply == supply.name)
        verdict = "bright pictures are dimmed to fit" if total > supply.limit_ma else "never dimmed"
        console.print(f"Supply {supply.name!r}: {total / 1000:.2f} A of {supply.limit_ma / 1000:g} A; {verdict}.")
    for warning in plan.warnings:
        console.print(warning)
