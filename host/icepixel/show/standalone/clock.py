"""The time of day that the schedule goes by, and whether it is known to be right."""

import ctypes
import math
import sys
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

#: 2024 began then. A clock that shows less has never been set.
_EARLIEST = 1_704_067_200
#: A larger step of the computer's clock is jumped. A smaller one is worked off, by running a tenth faster or slower.
_JUMP_S, _SLEW = 0.5, 0.1
#: A clock that was right has no reason to step by more than this. Such a step must stand for a while to be believed.
_DRIFT_S, _DOUBT_S = 0.05, 300
_TIME_ERROR = 5
_libc = ctypes.CDLL(None) if sys.platform == "linux" else None


def is_synchronised() -> bool:
    """Linux knows whether a time service has set its clock. Other systems run on computers that keep their time."""
    # A `struct timex` of zeros changes nothing.
    return _libc is None or _libc.adjtimex(ctypes.create_string_buffer(512)) not in (-1, _TIME_ERROR)


class Reading(NamedTuple):
    #: In Unix time.
    time: float
    is_trusted: bool

    @property
    def was_never_set(self) -> bool:
        return not self.is_trusted and self.time < _EARLIEST


class Clock:
    """It follows the computer's clock smoothly. Any thread may use it, and `now` is always the monotonic time."""

    def __init__(self, lead: Callable[[], float] | None = None, is_right: Callable[[], bool] | None = None) -> None:
        """`lead` gives how far the computer's clock is ahead of the monotonic one."""
        self._system_lead = lead or (lambda: time.time() - time.monotonic())
        self._is_right = is_right or is_synchronised
        self._lock = threading.Lock()
        self._lead, self._read_at = self._system_lead(), -math.inf
        #: Whether a time service has ever set the computer's, and whether a user has set ours.
        self._was_synchronised = False
        self._is_set_by_hand = False
        #: When we last agreed with a clock that was right.
        self._agreed_at = -math.inf

    def read(self, now: float) -> Reading:
        with self._lock:
            self._was_synchronised = self._was_synchronised or self._is_right()
            is_given = self._is_set_by_hand and not self._was_synchronised
            if not is_given:
                self._follow(self._system_lead() - self._lead, now)
            self._read_at = max(now, self._read_at)
            return Reading(now + self._lead, is_given or self._was_synchronised)

    def set(self, unix_time: float, now: float) -> bool:
        """For a computer without a time service, whose own clock only root may set. Returns whether it was taken."""
        with self._lock:
            if not self._was_synchronised:
                self._lead, self._is_set_by_hand = unix_time - now, True
            return not self._was_synchronised

    def _follow(self, error_s: float, now: float) -> None:
        if abs(error_s) > _JUMP_S:
            self._lead += error_s
        elif abs(error_s) <= _DRIFT_S or now - self._agreed_at > _DOUBT_S:
            most_s = _SLEW * max(0, now - self._read_at)
            self._lead += max(-most_s, min(most_s, error_s))
        if self._was_synchronised and abs(error_s) <= _DRIFT_S:
            self._agreed_at = now
