"""Turns off the strips of an installation file, and names those that it could not reach."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ..driver.chips import Chip
from ..errors import Error
from ..installation import Installation
from ..installation.status import StripStatus
from ..plan.loader import load_plan
from .common import console, notices, simulator_progress


def turn_off_site(path: Path) -> bool:
    """Returns whether it reached every strip."""
    chips = load_plan(path).chips
    with _without_warnings():
        with simulator_progress() as report:
            site = Installation.load(path, missing_ok=True, progress=report)
        with site:
            # Asked before and after, since a board or a strip may come or go while the picture is on its way.
            obstacles = _obstacles(site, chips)
            site.canvas[:] = 0
            site.show()
            site.flush()
            obstacles |= _obstacles(site, chips)
            named = [strip.name for strip in site.status().strips if strip.name is not None]

    console.print(f"Turned off {len(named) - len(obstacles)} of {len(named)} strips.")
    for obstacle in dict.fromkeys(obstacles.values()):
        names = ", ".join(repr(name) for name in named if obstacles.get(name) == obstacle)
        notices.print(f"May still be lit: {names}. {obstacle}")
    return not obstacles


def _obstacles(site: Installation, chips: Mapping[str, Chip]) -> dict[str, str]:
    """By a strip's name, why black may not reach all of it or may not last."""
    status = site.status()
    problems, versions = {}, {}
    for board in status.boards:
        if board.problem or not board.connected:
            problems[board.name] = board.problem or "It was not ready. Try again."
            continue
        try:
            versions[board.name] = site.boards[board.name].status().gateware_version
        except Error as error:
            problems[board.name] = str(error)

    obstacles = {}
    for strip in status.strips:
        if strip.name is None:
            continue
        if strip.board in problems:
            obstacles[strip.name] = f"Board {strip.board!r}: {problems[strip.board]}"
        elif obstacle := _strip_obstacle(strip, chips[strip.chip], versions[strip.board]):
            obstacles[strip.name] = obstacle
    return obstacles


def _strip_obstacle(strip: StripStatus, chip: Chip, gateware_version: int) -> str | None:
    if strip.health in ("missing", "offline"):
        return "No answer came. Check the power and the data line, and compare the fixed ID with `icepixel scan`."
    if strip.health == "broken":
        return f"Only the first {strip.answering} of {strip.leds} LEDs answer, and those are off."
    if lack := lack_of_gateware(chip, gateware_version):
        return f"Board {strip.board!r} {lack}"
    return None


def lack_of_gateware(chip: Chip, gateware_version: int) -> str | None:
    """Why a board cannot keep that chip dark, as the rest of a sentence about the board."""
    if gateware_version > 1 or not (chip.inverted or chip.refresh_ms):
        return None
    task = "invert a port" if chip.inverted else "keep a chip from playing its own patterns"
    return f"has gateware version 1, which cannot {task}. Run `icepixel program`."


@contextmanager
def _without_warnings() -> Iterator[None]:
    """An installation logs that it will try an absent board again, which this command does not wait for."""
    log = logging.getLogger("icepixel")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
