"""An installation's boards: works them in parallel, and mends those in trouble while the rest go on."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, TypeVar

from icepixel_boards.cache import Progress
from icepixel_gateware.protocol import STEP_NS, Sync

from ..errors import Error, LinkError
from ..link.connection import VIRTUAL_SCHEMES, split_url
from ..plan.plan import Plan
from .locator import Locator
from .member import Member, Order

_RECONNECT_S = 0.5
#: Well within the shortest watchdog.
_FEED_NS = 40_000_000
#: A board that is this late with a frame is left to it, and the others go on.
_PATIENCE_S = 1.0

_log = logging.getLogger("icepixel")
T = TypeVar("T")


class Fleet:
    """Only the engine's thread may call these methods, once it runs."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.members = {
            table.name: Member(table, [o for outputs in plan.wiring[table.name].values() for o in outputs])
            for table in plan.boards
        }
        self.locator = Locator(self.members)
        #: The boards that failed since this was last cleared.
        self.casualties: list[str] = []
        self._retry_at: dict[str, float] = {}
        self._sync_seen: dict[str, tuple[int, int]] = {}

    def open(self, progress: Progress, *, missing_ok: bool) -> None:
        # One after another where they are virtual: they are quick, and boards on a sync wire join in order.
        attempts = {}
        for member in self.members.values():
            attempts[member] = member.start(member.connect, progress)
            if split_url(member.table.url or "")[0] in VIRTUAL_SCHEMES:
                wait([attempts[member]])
        wait(attempts.values())
        for member, attempt in attempts.items():
            try:
                attempt.result()
            except Error as error:
                if not (missing_ok and isinstance(error, LinkError)):
                    raise type(error)(f"Board {member.name!r}: {error}") from error
                self._lose(member, error)
        self.rebind()

    def close(self) -> None:
        def close(member: Member) -> None:
            with suppress(LinkError):  # it has been reported when it went
                member.close()

        with ExitStack() as stack:
            for member in self.members.values():
                stack.callback(close, member)

    @property
    def ready(self) -> list[Member]:
        return [member for member in self.members.values() if member.is_ready]

    @property
    def frame_steps(self) -> int:
        return max(member.frame_steps for member in self.members.values())

    @property
    def is_real_time(self) -> bool:
        """False if a board is simulated, and so slower than the clock."""
        return all(member.session.connection.real_time for member in self.members.values() if member.board is not None)

    def now_ns(self) -> int:
        """The time that the picture goes by: the first board's if that is simulated."""
        first = next(iter(self.members.values()))
        simulated = first.board is not None and not first.session.connection.real_time
        return first.session.connection.now_ns() if simulated else time.monotonic_ns()

    def each(self, members: Iterable[Member], work: Callable[[Member], T], patience_s: float | None = None) -> list[T]:
        """Do `work` on all at once. Returns the results of those that did it."""
        if len(self.members) == 1:
            return self._alone(members, work)
        futures = {member: member.start(work, member) for member in members}
        # A simulated board is only slow, never stuck.
        self._wait(futures, patience_s if self.is_real_time else None)
        results = []
        for member, future in futures.items():
            if not future.done():
                member.repair = future
                self.casualties.append(member.name)
            elif self._succeeded(member, future):
                results.append(future.result())
        return results

    def draw(self, members: Sequence[Member], pictures: Sequence[bytes], frame_steps: int) -> None:
        leader = next((member for member in self.members.values() if member.role == Sync.LEAD), None)
        everyone = len(members) == len(self.ready)
        # Followers find out for themselves that a leader has gone, but need not wait for one that is busy.
        synced = everyone and leader is not None and (leader in members or leader.problem is not None)
        order = Order(pictures, frame_steps, everyone and self._sweep_is_due(), self.locator.searching, synced)
        last = [leader] if synced and leader in members and leader is not None else []
        patience_s = _PATIENCE_S + 3 * frame_steps * STEP_NS / 1e9

        def draw(member: Member) -> int:
            return member.draw(order) * (member.role == Sync.FOLLOW)

        # The leader's pulse must find every follower with its frame in hand.
        busy_steps = self.each((member for member in members if member not in last), draw, patience_s)
        order = order._replace(followers_steps=max(busy_steps, default=0))
        self.each(last, draw, patience_s)
        self._keep_in_step()

    def idle(self) -> None:
        self.each(
            self.ready, partial(Member.idle, sweep=self._sweep_is_due(), searching=self.locator.searching), _PATIENCE_S
        )
        self._keep_in_step()

    def flush(self) -> None:
        self.each(self.ready, Member.flush)
        self._keep_in_step()

    def pace(self, margin_ns: int) -> None:
        """Wait until the next frame is needed, so that queues stay short and the boards stay together."""
        ready = self.ready
        synced = any(member.role == Sync.LEAD for member in ready)
        lead_ns = margin_ns + max((member.transfer_ns for member in ready), default=0) * (1 + synced)
        for member in ready:
            # In slices, for the sake of a watchdog.
            while member.is_ready and (spare_ns := member.backlog_ns() - lead_ns) > 0:
                member.session.connection.sleep(min(spare_ns, _FEED_NS))
                if spare_ns > _FEED_NS:
                    self.each(self.ready, Member.poll, _PATIENCE_S)
        if not ready:
            time.sleep(max(0.005, self.frame_steps * STEP_NS / 1e9))

    def mend(self, *, wait_for_heals: bool = False) -> bool:
        """Start the repairs that are due, and take in those that are done. Returns whether strips may have moved."""
        for member in self.members.values():
            if member.repair is None and member.problem is not None:
                if time.monotonic() >= self._retry_at[member.name]:
                    member.repair = member.start(member.connect)
            elif member.is_ready and member.watch is not None and member.watch.wants_scan:
                member.repair = member.start(member.heal)
        changed = False
        for member in self.members.values():
            if member.repair is None:
                continue
            if member.problem is None and (wait_for_heals or not self.ready or not member.session.connection.real_time):
                self._wait({member: member.repair})
            if member.repair.done():
                repair, member.repair = member.repair, None
                if self._succeeded(member, repair):
                    if member.problem is not None:
                        _log.warning("board %r is back", member.name)
                    member.problem, member.stale, changed = None, True, True
        if changed:
            self.rebind()
        return changed

    def rebind(self) -> None:
        self.locator.update(self.plan.outputs)

    def _alone(self, members: Iterable[Member], work: Callable[[Member], T]) -> list[T]:
        """The only board holds nobody up, and is spared the way through another thread."""
        for member in members:
            try:
                return [work(member)]
            except Error as error:
                self._lose(member, error)
        return []

    def _wait(self, futures: Mapping[Member, "Future[Any]"], timeout_s: float | None = None) -> None:
        """Meanwhile, the watchdogs of the boards that have nothing to do are fed."""
        deadline = time.monotonic() + (timeout_s or math.inf)
        while wait(futures.values(), _FEED_NS / 1e9).not_done and time.monotonic() < deadline:
            for member in self.ready:
                if member.table.watchdog_s and (member not in futures or futures[member].done()):
                    member.start(member.poll)  # a failure shows again with the next frame

    def _sweep_is_due(self) -> bool:
        # All together, so that all pause together.
        watches = [member.watch for member in self.ready if member.is_watched and member.watch is not None]
        return bool(watches) and all(watch.is_due() for watch in watches)

    def _keep_in_step(self) -> None:
        synced = [member for member in self.ready if member.role != Sync.NONE]
        slipped = False
        for member in synced:
            status = member.session.queue.status
            missed, alone = self._sync_seen.get(member.name, (status.sync_missed, 0))
            self._sync_seen[member.name] = status.sync_missed, status.alone
            if member.role == Sync.FOLLOW:
                slipped |= status.sync_missed != missed
                if status.alone != alone:
                    change = "hears no leader, and carries on alone" if status.alone else "follows its leader again"
                    _log.warning("board %r %s", member.name, change)
        if slipped:
            # A follower that missed a pulse would stay a frame behind. Empty queues put that right.
            self.each(synced, Member.flush)

    def _succeeded(self, member: Member, future: "Future[Any]") -> bool:
        try:
            future.result()
        except Error as error:
            self._lose(member, error)
            return False
        return True

    def _lose(self, member: Member, error: Error) -> None:
        if member.problem is None:
            _log.warning("board %r is out, and will be retried: %s", member.name, error)
            self.casualties.append(member.name)
        member.problem = str(error)
        self._retry_at[member.name] = time.monotonic() + _RECONNECT_S
