"""Which strips one board has, and what each of them stands for."""

import numpy as np

from icepixel_gateware.protocol import PORTS

from ..board.port import StripState
from ..board.session import BoardSession
from ..driver.job import frame_jobs
from ..driver.levels import joined
from ..gen2.setup import Setup
from ..plan.binding import DetectedStrip
from ..plan.plan import PlannedStrip
from .messages import Assignment, BoardAssignment, Inventory, Wiring
from .presence import PresenceMonitor


class BoardStrips:
    """Only the board's thread calls it, and from within `session.attempt`, which may repeat a call after a reset."""

    def __init__(self, session: BoardSession, wiring: Wiring) -> None:
        self._session = session
        #: What it has followed so far.
        self.wiring = Wiring(wiring.table.model_copy(update={"watchdog_s": None}), {})
        self.presence = PresenceMonitor(session)
        self.rescans = 0
        #: The engine's answer to an inventory, and its strips.
        self.assignment: BoardAssignment | None = None
        self.assigned: dict[StripState, Assignment] = {}
        #: How long a frame takes on the wire, and how many bytes it has.
        self.frame_steps = self.frame_bytes = 0
        self._inventory: Inventory | None = None
        #: The ports on which a new wiring expects strips.
        self._new_ports: set[int] = set()
        #: Of the strips that were found broken when their LEDs were counted, how many answered.
        self._answering: dict[StripState, int] = {}

    @property
    def inventory(self) -> Inventory | None:
        """None while it is out of date."""
        inventory, session = self._inventory, self._session
        is_current = inventory is not None and inventory.epoch == session.epoch
        return inventory if is_current and not self.presence.wants_scan else None

    @property
    def is_assigned(self) -> bool:
        """Whether the strips' pictures are still meant for them, and no scan must come first."""
        return (
            self.inventory is not None and self.assignment is not None and self.assignment.epoch == self._session.epoch
        )

    @property
    def is_polled(self) -> bool:
        return self._session.listens or any(strip.setup is not None for strip in self.all())

    def all(self) -> list[StripState]:
        return [strip for port in self._session.ports for strip in port.strips]

    def setups(self) -> dict[int, Setup]:
        return {strip.handle: strip.setup for strip in self._session.roster.known if strip.setup is not None}

    def take_inventory(self, wiring: Wiring) -> None:
        session, presence = self._session, self.presence
        if wiring is not self.wiring:
            self._follow(wiring)
        self.feed()
        if session.unscanned:
            self.scan()
        if ports := (presence.suspects | self._new_ports).intersection(session.watched):
            session.scan(ports, partial=True, distrust=presence.shuffled)
            self.rescans += bool(presence.suspects)
            self._answering = {strip: count for strip, count in self._answering.items() if not strip.setup_due}
        presence.suspects, presence.shuffled, self._new_ports = set(), set(), set()
        if self.inventory is None:
            self._inventory = self._inventory_now()
            self._measure()

    def scan(self) -> None:
        """Read every strip on the ports that no plain strip has, and listen from now on."""
        self._session.listens = True
        self._session.scan(self._session.watched)
        self._answering, self._new_ports = {}, set()
        self.presence.suspects, self.presence.shuffled = set(), set()

    def count_leds(self) -> None:
        counted = self._session.count_leds(self._session.roster.present) if self._session.listens else {}
        for strip, count in counted.items():
            if not 0 < count <= strip.leds:  # it has gone, or a chain has been mended and must be read again
                self.presence.suspects.add(strip.port)
                self.presence.shuffled.add(strip.port)
        answering = {strip: count for strip, count in counted.items() if 0 < count < strip.leds}
        if answering != self._answering:
            self._session.outdate_inventory()
        self._answering = answering

    def feed(self) -> None:
        """A chip that needs refreshing gets black, unless it has a picture or the board repeats an earlier one."""
        if not self._session.queue.repeats_inherited_job:
            self._session.feed()

    def adopt(self, assignment: BoardAssignment) -> None:
        known = {strip.handle: strip for strip in self._session.roster.known}
        assigned = {known[handle]: role for handle, role in assignment.by_handle.items() if handle in known}
        arrived = assigned.keys() - self.assigned.keys()
        for strip in self.assigned.keys() - assigned.keys():
            strip.on_canvas, strip.expected_leds, strip.picture = False, 0, None
            if strip.sleepers is not None:
                _pass_on_sleepers(strip, arrived)
        has_grown = False
        for strip, role in assigned.items():
            strip.on_canvas = True
            if role.output is not None:
                expected = 0 if strip.declared else role.output.table.leds
                has_grown |= expected > max(strip.leds, strip.expected_leds)
                strip.expected_leds = expected
                _set_up(strip, role.output, gain_needs_budget=role.gain_needs_budget)
        if has_grown:
            self._session.update_blackout()
        if assignment.is_searching and not (self.assignment and self.assignment.is_searching):
            self.presence.begin_search()
        self.assignment, self.assigned = assignment, assigned
        self._measure()

    def _follow(self, wiring: Wiring) -> None:
        session, before = self._session, self.wiring
        for number, port in enumerate(session.ports):
            port.shared = number in wiring.addressed_ports
        session.roster.holds_gains = wiring.holds_gains
        self.presence.is_synced = wiring.table.sync is not None

        changed = [number for number in range(PORTS) if before.plain.get(number) != wiring.plain.get(number)]
        replaced = {number: session.ports[number].strips for number in changed}
        for number, strips in replaced.items():
            session.ports[number].strips = []
            for strip in strips:
                strip.id = None
        for number in changed:
            if number in wiring.plain:
                _take_over(session.declare(number, *wiring.plain[number]), replaced[number])

        self._new_ports.update(changed if wiring.fixed_ids <= before.fixed_ids else range(PORTS))
        if (wiring.listens or wiring.fixed_ids) and not session.listens:  # once it has, it goes on doing so
            session.listens = True
            session.unscanned = set(session.watched)
        self.wiring = wiring
        session.outdate_inventory()

        # Only now is the board talked to, which may fail. The session then restores these by itself.
        if wiring.table.watchdog_s != before.table.watchdog_s:
            session.set_watchdog(round(1000 * (wiring.table.watchdog_s or 0)))
        elif changed:
            session.update_blackout()
        if self._inventory is not None and any(session.ports[number].refresh_ms for number in changed):
            session.feed()  # what the board may be repeating is not for a strip that has just been added

    def _inventory_now(self) -> Inventory:
        session = self._session
        plain = {n: port.strips[0] for n, port in enumerate(session.ports) if n in self.wiring.plain and port.strips}
        detected = [
            DetectedStrip(
                board=self.wiring.table.name,
                port=strip.port,
                fixed_id=strip.fixed_id or "",
                handle=strip.handle,
                leds=strip.leds,
                answering=self._answering.get(strip, strip.leds),
                id=strip.id,
                is_addressed=session.ports[strip.port].addressed,
                current_ma=strip.current_ma,
            )
            for strip in session.roster.present
            if not strip.declared
        ]
        handles = {n: strip.handle for n, strip in plain.items() if session.refresh.can_drive(session.ports[n])}
        faults = [fault.message for fault in session.roster.faults]
        return Inventory(session.epoch, self.wiring, handles, detected, faults, session.refresh.is_supported)

    def _measure(self) -> None:
        strips = self.all()
        blank = [strip for strip in strips if strip.picture is None]
        for strip in blank:
            strip.picture = bytes(strip.byte_count)
        pictures = {n: segments for n, port in enumerate(self._session.ports) if (segments := port.picture())}
        for strip in blank:
            strip.picture = None
        self.frame_steps = sum(job.least_steps for job in frame_jobs(pictures))
        self.frame_bytes = sum(strip.byte_count for strip in strips)


def _take_over(strip: StripState, replaced: list[StripState]) -> None:
    """From the strips that its port had before, so that the LEDs which stay do not change meanwhile."""
    for old in replaced:
        is_alike = old.declared and (old.chip.ticks, old.chip.bits) == (strip.chip.ticks, strip.chip.bits)
        if is_alike and old.picture is not None:
            strip.picture = joined([old.picture], strip.byte_count)
        strip.has_file_setup |= old.has_file_setup and strip.chip.gen2


def _pass_on_sleepers(gone: StripState, arrived: set[StripState]) -> None:
    """A moved strip that is found at its new port before it is missed at the old has a second state."""
    for strip in arrived:
        if (strip.fixed_id, strip.leds) == (gone.fixed_id, gone.leds):
            strip.sleepers = gone.sleepers


def _set_up(strip: StripState, output: PlannedStrip, *, gain_needs_budget: bool) -> None:
    """Give it the file's setup, or the default if the file no longer has one."""
    keys = output.table.setup
    if keys or strip.has_file_setup:
        setup = Setup.default(strip.leds, output.chip.order).changed(**keys)
        if strip.setup is None or not np.array_equal(strip.setup.words, setup.words):
            strip.change_setup(setup)
    strip.has_file_setup = bool(keys)
    if not gain_needs_budget:
        strip.release_gain()
