"""What a board's thread does with the board. Nothing here decides when."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

from icepixel_gateware.protocol import Sync

from ..board import Board
from ..board.session import BoardSession
from ..errors import Error
from .controller import UPKEEP_S
from .messages import Counters, Frame, LatchAck, Readings, Wiring
from .sender import FrameSender
from .strips import BoardStrips

_UPKEEP_NS = round(UPKEEP_S * 1e9)
_IDLE_DEVICE_NS = 10_000_000
#: A simulated board is never late. This only guards against one whose thread has died.
_SIMULATED_TIMEOUT_S = 60


class OpenBoard:
    def __init__(self, session: BoardSession, wiring: Wiring, acknowledge: Callable[[LatchAck], None]) -> None:
        self.session = session
        #: As programs see it.
        self.public = Board(session)
        self.strips = BoardStrips(session, wiring)
        self.sender = FrameSender(session, self.strips, acknowledge)
        self._sending_s = 0.0
        #: The board's count of missed sync pulses when it was last in line with its leader.
        self._pulses_missed: int | None = None

    def readings(self) -> Readings:
        """This talks to no board."""
        session, strips, sender = self.session, self.strips, self.sender
        with session.queue.lock:
            queue, setups = session.queue, strips.setups()
            is_follower = strips.wiring.table.sync == "follower"
            if self._pulses_missed is None:
                self._pulses_missed = queue.status.sync_missed
            return Readings(
                inventory=strips.inventory,
                url=session.connection.url,
                is_real_time=session.connection.real_time,
                gateware_version=queue.status.version,
                frame_steps=strips.frame_steps,
                transfer_ns=sender.transfer_ns,
                sending_s=self._sending_s,
                backlog_ns=queue.backlog_ns(),
                is_refreshed_by_us=sender.host_refresh_ms is not None,
                is_dithering=queue.repeats and session.refresh.dithering.dither_bits > 0,
                is_polled=session.listens or bool(setups),
                poll_is_due=strips.presence.is_due,
                owes_acks=sender.owes_acks,
                owes_repeats=sender.owes_repeats,
                is_alone=is_follower and bool(queue.status.alone),
                missed_a_pulse=is_follower and queue.status.sync_missed != self._pulses_missed,
                setups=setups,
                counters=Counters(sender.frames, queue.link.errors, session.restarts, strips.rescans),
            )

    def take_inventory(self, wiring: Wiring) -> None:
        self.session.attempt(lambda: self.strips.take_inventory(wiring))

    def draw(self, frame: Frame) -> bool:
        """Queue a frame, at the right moment for the sync wire. Returns False if it was made for an older inventory."""
        session, rendezvous, began = self.session, frame.rendezvous, time.monotonic()
        if rendezvous is not None and rendezvous.meeting.realigns:
            session.attempt(session.queue.drain)
            self._pulses_missed = None
        if rendezvous is not None and rendezvous.role == Sync.LEAD:
            self._await(rendezvous.meeting.followers_ready, rendezvous.meeting.timeout_s)
        drawn = session.attempt(lambda: self.sender.draw(frame))
        if drawn is None:
            return False
        self._sending_s = time.monotonic() - began
        if rendezvous is not None:
            rendezvous.arrive(drawn.steps_before)
            if rendezvous.role == Sync.FOLLOW and not session.connection.real_time:
                # Simulated boards on one wire share their time. Ours must stand still until the leader has its frame.
                self._await(rendezvous.meeting.leader_done, rendezvous.meeting.timeout_s)
        session.attempt(self.sender.follow_up)
        return True

    def wait_for_room(self, lead_ns: int) -> None:
        """For a simulated board, whose queue empties only while it is waited for."""
        session = self.session
        while (spare_ns := session.backlog_ns() - lead_ns) > 0:
            session.connection.sleep(min(spare_ns, _UPKEEP_NS))
            if spare_ns > _UPKEEP_NS:
                session.attempt(session.queue.poll)  # for the watchdog

    def upkeep(self, is_interrupted: Callable[[], bool]) -> None:
        session, clock = self.session, self.session.connection
        session.attempt(self.sender.upkeep)
        if clock.real_time or is_interrupted():
            return
        # A simulated board's time stands still unless it is waited for.
        session.attempt(session.queue.drain)
        if session.queue.repeats:
            until_ns = clock.now_ns() + _UPKEEP_NS
            while clock.now_ns() < until_ns and not is_interrupted():
                clock.sleep(_IDLE_DEVICE_NS // 10)
        elif self.strips.is_polled or self.sender.host_refresh_ms:
            clock.sleep(_IDLE_DEVICE_NS)

    def close(self) -> None:
        """The board goes on repeating whatever needs it."""
        with suppress(Error):
            self.session.attempt(self.strips.feed)
        self.session.close()

    def _await(self, event: threading.Event, timeout_s: float) -> None:
        if not self.session.connection.real_time:
            event.wait(_SIMULATED_TIMEOUT_S)
            return
        deadline = time.monotonic() + timeout_s
        while not event.wait(min(UPKEEP_S, deadline - time.monotonic())) and time.monotonic() < deadline:
            self.session.attempt(self.session.queue.poll)  # for the watchdog
