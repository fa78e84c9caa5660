"""How an installation is doing, from what is already known: nothing here talks to a board."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from icepixel_gateware.protocol import STEP_NS, VERSION

from ..driver.chips import GEN2_CHIP
from ..fleet.controller import BoardSnapshot
from ..fleet.locator import detected_strips
from ..fleet.pacing import Boards
from ..fleet.wires import Reach, Wire
from ..gen2.setup import Setup
from ..plan.binding import DetectedStrip, replacements
from ..plan.plan import BoardKey
from ..plan.schema import Colour, SupplyTable
from ..render.budget import exact_currents
from ..render.power import Load
from .changes import is_alone
from .loop import Tally, frame_steps
from .planner import Outlook, StripMap
from .requests import RequestQueue

_USED_UP = (
    "Strips whose picture is not known, or cannot be changed, may use up this supply by themselves. "
    "The others stay dark while that lasts."
)
_MOST_NAMES = 5


@dataclass(frozen=True)
class StripStatus:
    #: None for a strip that a scan found and the file does not have.
    name: str | None
    board: str
    port: int
    chip: str
    gen2: bool
    leds: int
    id: int | None
    fixed_id: str | None
    #: "ok", "broken", "missing", "offline" with its board, or "unmonitored" if it is not listened to.
    health: str
    #: How many LEDs answered when they were last counted.
    answering: int | None
    #: The most that it may be drawing.
    draw_ma: float | None
    supply: str | None
    gain: tuple[int, int, int] | None
    pwm_hz: int | None
    #: For a strip without a name, the missing one that it probably is.
    replaces: str | None = None

    def __str__(self) -> str:
        name = self.name or f"{self.board} port {self.port} ID {self.id}"
        if self.answering is not None:
            return f"{name}: {self.answering} of {self.leds} LEDs answer"
        reasons = {"missing": "does not answer", "offline": "its board is out", "unmonitored": "not listened to"}
        return f"{name}: {reasons[self.health]}"


@dataclass(frozen=True)
class BoardReport:
    name: str
    url: str | None
    connected: bool
    problem: str | None
    #: "leader", "follower", "alone" for a follower that hears no leader, or None.
    sync: str | None
    frames: int
    #: Pictures that it missed while it was out or being mended.
    skipped: int
    link_errors: int
    restarts: int
    heals: int
    #: What a scan found wrong, and what its gateware cannot do for its strips.
    faults: list[str]


@dataclass(frozen=True)
class SupplyStatus:
    name: str
    limit_ma: float
    draw_ma: float
    #: What the last frame was scaled by to fit.
    scale: float
    #: The part of `draw_ma` that is kept for strips whose picture is not known, or cannot be changed.
    unknown_ma: float = 0
    problem: str | None = None


@dataclass(frozen=True)
class SiteStatus:
    frames_shown: int
    frames_dropped: int
    #: Frames sent in the last second or so, and what the wires could carry.
    frame_rate: float
    max_frame_rate: float
    boards: list[BoardReport]
    strips: list[StripStatus]
    supplies: list[SupplyStatus]


def take_status(outlook: Outlook, boards: Boards, requests: RequestQueue, tally: Tally) -> SiteStatus:
    wires, colour = outlook.strip_map.wires, requests.latest.colour
    draws, loads = outlook.limiter.loads(outlook.ledger, exact_currents(outlook.limiter, outlook.pictures))
    setups = {handle: setup for board in boards.values() for handle, setup in board.readings.setups.items()}
    online = {key for key, view in outlook.strip_map.views.items() if view.inventory}
    online &= {key for key, board in boards.items() if board.state.is_online}
    names = {key: wiring.table.name for key, wiring in outlook.strip_map.wirings.items()}

    strips = [
        _planned_strip(wire, names[wire.board], wire.board in online, setups, _rounded_up(draw))
        for wire, draw in zip(wires.planned, draws, strict=False)
    ]
    unnamed = unnamed_strips(outlook.strip_map)
    offers = replacements({w.output: (names[w.board], w.port) for w in missing_wires(outlook.strip_map)}, unnamed)
    strips += [_unnamed_strip(s, setups.get(s.handle), offers[s].name if s in offers else None) for s in unnamed]

    has_strips = any(board.readings.frame_steps for board in boards.values())
    max_rate = round(1e9 / (frame_steps(boards, colour) * STEP_NS), 1) if has_strips else 0.0
    is_dithering = any(board.state.is_online and board.readings.is_dithering for board in boards.values())
    return SiteStatus(
        frames_shown=requests.shown,
        frames_dropped=requests.dropped,
        frame_rate=max_rate if is_dithering else _sending_rate(tally),
        max_frame_rate=max_rate,
        boards=[
            _board(name, key, boards, tally, [wire for wire in wires.planned if wire.board == key], colour)
            for name, key in wires.plan.board_keys.items()
            if key in boards
        ],
        strips=strips,
        supplies=[_supply(supply, load, outlook) for supply, load in zip(wires.plan.supplies, loads, strict=True)],
    )


def missing_wires(strips: StripMap) -> list[Wire]:
    return [wire for wire in strips.wires.planned if wire.port_strip is None and not wire.answers]


def unnamed_strips(strips: StripMap) -> list[DetectedStrip]:
    named, planned = {wire.handle for wire in strips.wires.planned}, strips.wires.plan.board_keys.values()
    return [
        strip for strip, key in detected_strips(strips.views).items() if strip.handle not in named and key in planned
    ]


def _sending_rate(tally: Tally) -> float:
    now = time.monotonic()
    recent = [sent for sent in list(tally.frame_times) if now - sent < 2]
    flowing = len(recent) > 1 and now - recent[-1] < 1
    return round((len(recent) - 1) / (recent[-1] - recent[0]), 1) if flowing else 0.0


def _rounded_up(current_ma: float) -> float:
    return math.ceil(round(10 * current_ma, 3)) / 10


def _board(
    name: str, key: BoardKey, boards: Boards, tally: Tally, wires: Sequence[Wire], colour: Colour
) -> BoardReport:
    board = boards[key]
    counters = board.readings.counters
    return BoardReport(
        name=name,
        url=board.readings.url or board.wiring.table.url,
        connected=board.state.is_online,
        problem=board.problem,
        sync="alone" if is_alone(key, boards) else board.wiring.table.sync,
        frames=counters.frames,
        skipped=tally.missed[key] + board.pictures_skipped,
        link_errors=counters.link_errors,
        restarts=counters.restarts,
        heals=counters.rescans,
        faults=[*(board.inventory.faults if board.inventory else ()), *_gateware_faults(board, wires, colour)],
    )


def _gateware_faults(board: BoardSnapshot, wires: Sequence[Wire], colour: Colour) -> list[str]:
    version, lacks = board.readings.gateware_version or VERSION, []
    if version < 2:
        if inverted := [wire for wire in wires if wire.output.chip.inverted]:
            lacks.append(f"cannot drive {_listed(inverted)}, whose line rests high")
        if refreshed := [wire for wire in wires if wire.output.chip.refresh_ms and wire not in inverted]:
            lacks.append(f"cannot refresh {_listed(refreshed)}, whose own patterns start when icepixel stops")
        if colour.dither:
            lacks.append("cannot dither, so levels are rounded")
    if version < VERSION and board.wiring.table.sync == "follower":
        lacks.append("takes a spike on the sync wire for the start of a frame")
    return [f"Its gateware, version {version}, {lack}. Run `icepixel program`." for lack in lacks]


def _supply(supply: SupplyTable, load: Load, outlook: Outlook) -> SupplyStatus:
    facts = outlook.limiter.facts
    is_on_it = np.array([wire.supply == supply.name for wire in facts], bool)
    scale = float(outlook.scales[is_on_it].min(initial=1))
    problem = None
    if load.is_used_up or scale < 1:
        wires = zip(outlook.strip_map.wires.all, is_on_it, outlook.ledger.has_latched, strict=True)
        lost = {wire: has_latched for wire, is_fed, has_latched in wires if is_fed and wire.reach is Reach.LOST}
        problem = " ".join([_USED_UP] * load.is_used_up + _causes_of_dimming(supply, lost)) or None
    return SupplyStatus(
        supply.name, supply.limit_ma, _rounded_up(load.draw_ma), scale, round(load.unknown_ma, 1), problem
    )


def _causes_of_dimming(supply: SupplyTable, lost: dict[Wire, bool]) -> list[str]:
    """Those that the user can do something about. `lost` says of each such wire whether it has had a picture."""
    causes = []
    # One that was only changed is both removed and new, and its board's problem says all.
    names = Counter(wire.output.name for wire in lost)
    lost = {wire: has_latched for wire, has_latched in lost.items() if names[wire.output.name] == 1}
    if removed := [wire for wire in lost if wire.is_removed]:
        causes.append(f"Removed from the file, but out of reach and perhaps still lit: {_listed(removed)}.")
        causes.append("If they are dark or gone, restart icepixel.")
    if starving := [wire for wire in lost if wire.may_starve and not wire.is_removed]:
        causes.append(f"Out of reach, and playing their own patterns, which count as full white: {_listed(starving)}.")
    never = [wire for wire, has_latched in lost.items() if not (has_latched or wire in removed or wire in starving)]
    if never and supply.unknown == "white":
        causes.append(f"Not reached since the start, and counted as full white: {_listed(never)}.")
        causes.append('If such strips are dark, set `unknown = "dark"` in this [[supply]].')
    return causes


def _listed(wires: Sequence[Wire]) -> str:
    names = ", ".join(repr(wire.output.name) for wire in wires[:_MOST_NAMES])
    return names if len(wires) <= _MOST_NAMES else f"{names} and {len(wires) - _MOST_NAMES} more"


def _planned_strip(wire: Wire, board: str, is_online: bool, setups: dict[int, Setup], draw_ma: float) -> StripStatus:
    output, found = wire.output, wire.detected if wire.answers else None
    if not is_online:
        health, found = "offline", None
    elif output.table.fixed_id is None:
        health = "unmonitored"
    elif found is None:
        health = "missing"
    else:
        health = "ok" if found.answering >= output.real_leds else "broken"
    setup = None if wire.handle is None else setups.get(wire.handle)
    return StripStatus(
        name=output.name,
        board=board,
        port=wire.port,
        chip=output.chip.name,
        gen2=output.chip.gen2,
        leds=output.real_leds,
        id=None if found is None else found.id,
        fixed_id=output.table.fixed_id,
        health=health,
        answering=None if found is None else found.answering,
        draw_ma=draw_ma,
        supply=output.supply,
        gain=None if setup is None else setup.first_gain,
        pwm_hz=None if setup is None else setup.first_pwm_hz,
    )


def _unnamed_strip(found: DetectedStrip, setup: Setup | None, replaces: str | None) -> StripStatus:
    return StripStatus(
        name=None,
        board=found.board,
        port=found.port,
        chip=GEN2_CHIP.name,
        gen2=True,
        leds=found.leds,
        id=found.id,
        fixed_id=found.fixed_id or None,
        health="ok" if found.answering >= found.leds else "broken",
        answering=found.answering,
        draw_ma=None,
        supply=None,
        gain=None if setup is None else setup.first_gain,
        pwm_hz=None if setup is None else setup.first_pwm_hz,
        replaces=replaces,
    )
