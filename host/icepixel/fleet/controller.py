"""Decides what one board does next. It has no thread, reads no clock and talks to no board."""

import math
from typing import NamedTuple

from icepixel_gateware.protocol import STEP_NS

from ..errors import Error, LinkError
from ..link.punctuality import LinkHealth
from .inbox import LONGEST_LAG_S, Inbox, Task
from .messages import Frame, Inventory, Readings, Wiring
from .states import TRANSITIONS, Event, State

_RECONNECT_S = 0.5
#: Well within the shortest watchdog, and longer than a show's frames are apart.
UPKEEP_S = 0.04
#: For a board that has no strip to poll or to refresh.
_IDLE_S = 0.125
_AWAITED_S = 0.002
_HANGS = "Its USB does not answer. Check the cable and the hub, and plug the board in again."
_CRAWLS = "Its USB is slow, so it skips frames. Check the cable and the hub, and the load on this computer."


class Open(NamedTuple):
    """Connect, assume nothing, and take an inventory."""

    wiring: Wiring


class TakeInventory(NamedTuple):
    """Follow the wiring, and do the scans that are due."""

    wiring: Wiring


class Wait(NamedTuple):
    """Until then, or until something happens."""

    until: float


class Upkeep:
    """Do what must go on while no frames come."""


class Close:
    """Let go of the board."""


#: A frame is drawn, and a task is run.
Action = Open | TakeInventory | Frame | Task | Upkeep | Wait | Close


class BoardSnapshot(NamedTuple):
    """All that other threads know of a board."""

    state: State
    wiring: Wiring
    #: The last one, even if it is out of date.
    inventory: Inventory | None
    readings: Readings
    link: LinkHealth
    #: Why it is lost.
    failure: Error | None
    #: From when it wants the next frame. Never, while it has one waiting or cannot tell yet.
    wants_frame_at: float
    pictures_skipped: int

    @property
    def is_in_step(self) -> bool:
        """Whether it is worth waiting for. A simulated board's time waits with us."""
        return self.state is State.RUNNING or (self.state.is_online and not self.readings.is_real_time)

    @property
    def problem(self) -> str | None:
        if self.failure is not None:
            return str(self.failure)
        return _CRAWLS if self.link is LinkHealth.CRAWLING else None


class BoardController:
    """Tell it what happens, and ask it for the `next_action` whenever the last is over. Times are in seconds."""

    def __init__(self, wiring: Wiring) -> None:
        self.state = State.OPENING
        self._wiring = wiring
        self._inbox = Inbox()
        self._readings = Readings()
        self._inventory: Inventory | None = None
        self._link = LinkHealth.PUNCTUAL
        self._failure: Error | None = None
        #: When the board's queue runs empty.
        self._idle_at = 0.0
        #: When it has room for the next frame: -inf for at once, and inf while that depends on the present action.
        self._room_at = math.inf
        #: While it is lost, when to open it again.
        self._retry_at = -math.inf
        #: While it has nothing to do, when the next upkeep is due.
        self._upkeep_at: float | None = None
        self._last_frame: Frame | None = None
        self._is_stopping = False

    def snapshot(self) -> BoardSnapshot:
        return BoardSnapshot(
            state=self.state,
            wiring=self._wiring,
            inventory=self._inventory,
            readings=self._readings,
            link=self._link,
            failure=self._failure,
            wants_frame_at=self.wants_frame_at,
            pictures_skipped=self._inbox.pictures_skipped,
        )

    @property
    def wants_frame_at(self) -> float:
        return math.inf if self._inbox.has_frames else self._room_at

    @property
    def is_awaited(self) -> bool:
        """Whether the engine waits to hear of the last frame."""
        return self._last_frame is not None and self._last_frame.is_awaited

    @property
    def has_work(self) -> bool:
        return bool(self._inbox) or self._is_stopping

    def set_wiring(self, wiring: Wiring) -> bool:
        """Returns whether it is new. An equal one is not kept, so that `is` can compare them at every frame."""
        is_new = wiring != self._wiring
        if is_new:
            self._wiring = wiring
        return is_new

    def post(self, item: Frame | Task, now: float) -> None:
        if not self.state.is_online:
            self._inbox.give_up(item)
            return
        self._inbox.put(item, now)
        self._check_lag(now)

    def stop(self) -> None:
        """Close the board once its inbox is empty."""
        self._is_stopping = True

    def link_is(self, health: LinkHealth, now: float) -> None:
        if health is self._link:
            return
        self._link = health
        if health is LinkHealth.HUNG:
            self._lose(Event.HUNG, LinkError(_HANGS))
            self._retry_at = now
        self._check_lag(now)

    def opened(self, readings: Readings, now: float) -> None:
        if self.state is not State.HUNG:
            self._failure = self._upkeep_at = None
            self.report(readings, now)
            self._enter(Event.OPENED)

    def report(self, readings: Readings, now: float) -> None:
        self._readings, self._idle_at = readings, now + readings.backlog_ns / 1e9
        self._inventory = readings.inventory or self._inventory

    def skipped(self, frame: Frame) -> None:
        """It was not drawn, since the board failed or its strips have changed."""
        self._inbox.give_up(frame)

    def failed(self, error: Error, now: float) -> None:
        self._lose(Event.FAILED, error)
        self._retry_at = now + _RECONNECT_S

    def next_action(self, now: float) -> Action:
        self._enter(Event.FINISHED)
        self._check_lag(now)
        if self._is_stopping and not self._inbox:
            return Close()
        if not self.state.is_online:
            return Wait(self._retry_at) if now < self._retry_at else Open(self._wiring)

        inventory = self._readings.inventory
        if inventory is None or inventory.wiring is not self._wiring:
            return self._begin_work(TakeInventory(self._wiring))
        # Queues stay short, so that the boards stay together and a new picture does not wait.
        if self._last_frame is not None and self._readings.is_real_time:
            self._room_at = self._idle_at - self._last_frame.lead_ns / 1e9
        else:
            self._room_at = -math.inf
        if self._inbox and now >= self._room_at:
            came, item = self._inbox.take()
            return self._begin_work(item) if isinstance(item, Task) else self._draw(item, now - came, now)

        if self._upkeep_at is None:
            self._upkeep_at = now + self._patience_s()
        if now < self._upkeep_at:
            return Wait(min(self._upkeep_at, self._room_at) if self._inbox else self._upkeep_at)
        self._upkeep_at = None
        return Upkeep()

    def _draw(self, frame: Frame, waited_s: float, now: float) -> Frame:
        readings = self._readings
        if readings.is_real_time and frame.rendezvous is not None and waited_s > LONGEST_LAG_S:
            frame.rendezvous.arrive()
            frame = frame._replace(rendezvous=None)  # the others have long gone on
        # If the next frame will be due before this one has been sent, it must not wait for this transfer.
        spare_ns = max(0, self._idle_at - now) * 1e9 + frame.steps * STEP_NS - readings.transfer_ns
        wants_next = readings.is_real_time and frame.rendezvous is None and spare_ns <= frame.lead_ns
        self._room_at = now if wants_next else math.inf
        self._last_frame, self._upkeep_at = frame, None
        self._check_lag(now)
        return frame

    def _begin_work(self, work: TakeInventory | Task) -> Action:
        self._enter(Event.BEGAN_WORK)
        self._room_at, self._upkeep_at = math.inf, None
        return work

    def _patience_s(self) -> float:
        """How long to wait for a frame before the next upkeep."""
        readings = self._readings
        # Repeats wait a moment too, since a frame that is about to come would make them needless.
        if readings.owes_repeats or (self.is_awaited and readings.owes_acks and readings.is_real_time):
            return _AWAITED_S
        if readings.is_real_time and not (readings.is_polled or readings.is_refreshed_by_us):
            return min(_IDLE_S, max(UPKEEP_S, (self._wiring.table.watchdog_s or math.inf) / 4))
        return UPKEEP_S

    def _check_lag(self, now: float) -> None:
        if self._readings.is_real_time:
            self._inbox.catch_up(now)
            is_lagging = self._inbox.is_behind or self._link is not LinkHealth.PUNCTUAL
            self._enter(Event.FELL_BEHIND if is_lagging else Event.CAUGHT_UP)

    def _lose(self, event: Event, error: Error) -> None:
        self._enter(event)
        self._failure, self._room_at = error, math.inf
        self._inbox.clear()

    def _enter(self, event: Event) -> None:
        self.state = TRANSITIONS[self.state].get(event, self.state)
