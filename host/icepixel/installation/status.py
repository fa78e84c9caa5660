"""How an installation is doing, from what is already known: nothing here talks to a board."""

import time
from dataclasses import dataclass

from icepixel_gateware.protocol import STEP_NS, Sync

from ..board.port import StripState
from ..fleet.member import Member
from ..plan.plan import Output
from .engine import Engine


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
    #: The most that it draws with the last frame.
    draw_ma: float | None
    supply: str | None
    gain: tuple[int, int, int] | None
    pwm_hz: int | None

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
    fleet, pipeline = engine.fleet, engine.pipeline
    plan = pipeline.plan
    draws = pipeline.currents_ma()
    whereabouts = fleet.locator.whereabouts
    strips = []
    for output, draw in zip(plan.outputs, draws, strict=True):
        member, strip = whereabouts.get(output.name) or (fleet.members[output.board], None)
        strips.append(_strip(output, member, strip, draw))
    named = {strip for _, strip in whereabouts.values()}
    for member in fleet.members.values():
        if member.board is not None:
            strips += [_strip(None, member, s, None) for s in member.session.roster.present if s not in named]

    supplies = []
    for supply in plan.supplies:
        fed = [index for index, output in enumerate(plan.outputs) if output.supply == supply.name]
        scale = float(pipeline.scales[fed].min(initial=1))
        supplies.append(SupplyStatus(supply.name, supply.limit_ma, round(sum(draws[index] for index in fed), 1), scale))

    now = time.monotonic()
    recent = [sent for sent in list(engine.frame_times) if now - sent < 2]
    flowing = len(recent) > 1 and now - recent[-1] < 1
    return SiteStatus(
        frames_shown=engine.shown,
        frames_dropped=engine.dropped,
        frame_rate=round((len(recent) - 1) / (recent[-1] - recent[0]), 1) if flowing else 0.0,
        max_frame_rate=round(1e9 / (engine.frame_steps * STEP_NS), 1) if fleet.frame_steps else 0.0,
        boards=[_board(member) for member in fleet.members.values()],
        strips=strips,
        supplies=supplies,
    )


def _board(member: Member) -> BoardReport:
    session = None if member.board is None else member.session
    alone = session is not None and member.role == Sync.FOLLOW and session.queue.status.alone
    return BoardReport(
        name=member.name,
        url=session.connection.url if session else member.table.url,
        connected=member.problem is None,
        problem=member.problem,
        sync="alone" if alone else member.table.sync,
        frames=member.frames,
        skipped=member.skipped,
        link_errors=session.queue.link.errors if session else 0,
        restarts=session.restarts if session else 0,
        heals=member.heals,
        faults=[fault.message for fault in session.roster.faults] if session else [],
    )


def _strip(output: Output | None, member: Member, strip: StripState | None, draw_ma: float | None) -> StripStatus:
    if output is None:
        assert strip is not None
        port, chip, leds, fixed_id = strip.port, strip.chip, strip.leds, strip.fixed_id
    else:
        port, chip, leds, fixed_id = output.table.port, output.chip, output.table.leds, output.table.fixed_id
    answering = None
    if member.problem is not None:
        health = "offline"
    elif fixed_id is None:
        health = "unmonitored"
    elif strip is None or strip.id is None:
        health = "missing"
    else:
        answering = member.answering.get(strip, strip.leds)
        health = "ok" if answering >= leds else "broken" if answering else "missing"
    setup = strip.setup if strip is not None else None
    return StripStatus(
        name=None if output is None else output.name,
        board=member.name,
        port=port if strip is None else strip.port,
        chip=chip.name,
        gen2=chip.gen2,
        leds=leds,
        id=None if strip is None else strip.id,
        fixed_id=fixed_id,
        health=health,
        answering=answering,
        draw_ma=None if draw_ma is None else round(draw_ma, 1),
        supply=None if output is None else output.supply,
        gain=None if setup is None else setup.first_gain,
        pwm_hz=None if setup is None else setup.first_pwm_hz,
    )
