"""What a board makes of the pulses on its sync input."""

from collections import deque
from typing import NamedTuple

from icepixel_gateware.protocol import SYNC_TIMEOUT_STEPS


class SyncPulse(NamedTuple):
    step: int
    #: Whether it is that of a job's first play, rather than of a repeat.
    first: bool


class Follower:
    """Version 1 takes every pulse for a first play's. Before version 3, any pulse ends being alone.

    `again` says that a play is a repeat.
    """

    def __init__(self, version: int) -> None:
        self._version = version
        #: Pulses that have been sent, and not yet dealt with.
        self.pulses: deque[SyncPulse] = deque()
        self.missed = 0
        self._last_pulse_step = 0
        self._alone_until_any_pulse = self._alone_until_first_pulse = False

    @property
    def alone(self) -> bool:
        return self._alone_until_any_pulse or self._alone_until_first_pulse

    def gives_up_at(self, step: int, *, again: bool) -> int:
        """When a play that begins to wait in `step` starts without a pulse."""
        if not self.alone:
            return step + SYNC_TIMEOUT_STEPS
        if again and self._alone_until_first_pulse:
            return max(step, self._last_pulse_step + 1 + SYNC_TIMEOUT_STEPS)
        return step

    def start_without_pulse(self, *, again: bool, waited: bool) -> None:
        if self._version >= 3 and not again:
            self._alone_until_first_pulse = True
        elif waited:
            self._alone_until_any_pulse = True

    def take_cue(self, until: int, *, again: bool) -> int | None:
        """The step of the pulse that starts a waiting play, if one has come by `until`."""
        while self.pulses and self.pulses[0].step <= until:
            step, first = self._hear()
            self.missed += first and again
            if first or again:
                return step
        return None

    def miss_pulses_before(self, step: int) -> None:
        while self.pulses and self.pulses[0].step < step:
            self.missed += self._hear().first

    def _hear(self) -> SyncPulse:
        step, first = self.pulses.popleft()
        first = first or self._version == 1
        self._last_pulse_step, self._alone_until_any_pulse = step, False
        if first:
            self._alone_until_first_pulse = False
        return SyncPulse(step, first)
