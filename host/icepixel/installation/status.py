"""How an installation is doing, from what is already known: nothing here talks to a board."""

import math
import time
from collections.abc import Collection
from dataclasses import dataclass, replace

from icepixel_gateware.protocol import STEP_NS

from ..fleet.locator import Place
from ..fleet.worker import BoardWorker
from ..plan.plan import Output
from .engine import Engine

_USED_UP = (
    "Strips whose picture is not known, or cannot be changed, may use up this supply by themselves. "
    "The others stay dark while that lasts."
)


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


def take_status(engine: Engine) -> SiteStatus:
    fleet, (pipeline, whereabouts) = engine.fleet, engine.view
    plan, scales = whereabouts.plan, pipeline.last.scales
    draws, loads = pipeline.loads()
    online = {name for name, worker in fleet.workers.items() if name in whereabouts.stocks and not worker.is_out}
    strips = [
        _strip(output, place, online, _rounded_up(draw))
        for output, place, draw in zip(plan.outputs, whereabouts.places, draws, strict=True)
    ]
    for sighting, seen in whereabouts.strangers.items():
        offer = whereabouts.offers.get(sighting)
        status = _strip(None, Place(sighting.board, seen, present=True), online, None)
        strips.append(replace(status, replaces=offer.name if offer else None))

    supplies = []
    for supply, (draw_ma, unknown_ma, used_up) in zip(plan.supplies, loads, strict=True):
        scale = float(scales[[output.supply == supply.name for output in plan.outputs]].min(initial=1))
        draw_ma, unknown_ma, problem = _rounded_up(draw_ma), round(unknown_ma, 1), _USED_UP if used_up else None
        supplies.append(SupplyStatus(supply.name, supply.limit_ma, draw_ma, scale, unknown_ma, problem))

    max_rate = round(1e9 / (engine.frame_steps * STEP_NS), 1) if fleet.frame_steps else 0.0
    return SiteStatus(
        frames_shown=engine.shown,
        frames_dropped=engine.dropped,
        frame_rate=max_rate if fleet.is_dithering else _sending_rate(engine),
        max_frame_rate=max_rate,
        boards=[_board(worker, engine.missed[name]) for name, worker in fleet.workers.items()],
        strips=strips,
        supplies=supplies,
    )


def _sending_rate(engine: Engine) -> float:
    now = time.monotonic()
    recent = [sent for sent in list(engine.frame_times) if now - sent < 2]
    flowing = len(recent) > 1 and now - recent[-1] < 1
    return round((len(recent) - 1) / (recent[-1] - recent[0]), 1) if flowing else 0.0


def _rounded_up(current_ma: float) -> float:
    return math.ceil(round(10 * current_ma, 3)) / 10


def _board(worker: BoardWorker, missed: int) -> BoardReport:
    keeper, table = worker.keeper, worker.wiring.table
    return BoardReport(
        name=worker.name,
        url=keeper.board.url if keeper else table.url,
        connected=worker.is_ready,
        problem=worker.problem,
        sync="alone" if worker.is_alone else table.sync,
        frames=keeper.frames if keeper else 0,
        skipped=missed + worker.mailbox.pictures_skipped,
        link_errors=keeper.session.queue.link.errors if keeper else 0,
        restarts=keeper.session.restarts if keeper else 0,
        heals=keeper.heals if keeper else 0,
        faults=list(worker.stock.faults) if worker.stock else [],
    )


def _strip(output: Output | None, place: Place | None, online: Collection[str], draw_ma: float | None) -> StripStatus:
    if output is None:
        assert place is not None
        board, port, chip = place.board, place.seen.port, place.seen.strip.chip
        leds, fixed_id = place.seen.strip.leds, place.seen.fixed_id
    else:
        board, port = (place.board, place.seen.port) if place else (output.board, output.table.port)
        chip, leds, fixed_id = output.chip, output.real_leds, output.table.fixed_id
    seen = place.seen if place and place.present else None
    answering = None
    if board not in online:
        health = "offline"
    elif output is not None and fixed_id is None:
        health = "unmonitored"
    elif seen is None:
        health = "missing"
    else:
        answering, health = seen.leds, "ok" if seen.leds >= leds else "broken"
    setup = place.seen.strip.setup if place else None
    return StripStatus(
        name=None if output is None else output.name,
        board=board,
        port=port,
        chip=chip.name,
        gen2=chip.gen2,
        leds=leds,
        id=None if seen is None else seen.id,
        fixed_id=fixed_id,
        health=health,
        answering=answering,
        draw_ma=draw_ma,
        supply=None if output is None else output.supply,
        gain=None if setup is None else setup.first_gain,
        pwm_hz=None if setup is None else setup.first_pwm_hz,
    )
