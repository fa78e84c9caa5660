"""Whether a board's USB keeps time. One thread transfers, and any may ask."""

import time
from enum import IntEnum

#: What a transfer may take beyond its bytes, for USB and the host's scheduler.
_ALLOWANCE_S = 0.025
#: Less than half the time after which a chip that is not refreshed starts patterns of its own.
_STALLED_AFTER_S = 0.2
_HUNG_AFTER_S = 1.5
#: Lateness adds up, and wears off at this share of the time in which transfers are punctual.
_FORGIVEN_SHARE = 0.25
_CRAWLING_S, _MOST_LATENESS_S = 0.3, 0.5


class LinkHealth(IntEnum):
    """From good to bad."""

    PUNCTUAL = 0
    #: A transfer has lately taken too long.
    LATE = 1
    #: This one is taking far too long.
    STALLED = 2
    #: They keep taking too long.
    CRAWLING = 3
    HUNG = 4


class Punctuality:
    def __init__(self) -> None:
        self._due: float | None = None
        self._ended = time.monotonic()
        self._lateness_s = 0.0

    def begin(self, expected_s: float) -> None:
        self._due = time.monotonic() + expected_s + _ALLOWANCE_S

    def end(self) -> None:
        now = time.monotonic()
        change = self._overdue_s or -_FORGIVEN_SHARE * (now - self._ended)
        self._lateness_s = min(_MOST_LATENESS_S, max(0.0, self._lateness_s + change))
        self._due, self._ended = None, now

    @property
    def health(self) -> LinkHealth:
        overdue_s = self._overdue_s
        if not (overdue_s or self._lateness_s):
            return LinkHealth.PUNCTUAL
        if overdue_s > _HUNG_AFTER_S:
            return LinkHealth.HUNG
        if self._lateness_s > _CRAWLING_S:
            return LinkHealth.CRAWLING
        return LinkHealth.STALLED if overdue_s > _STALLED_AFTER_S else LinkHealth.LATE

    @property
    def _overdue_s(self) -> float:
        due = self._due
        return 0.0 if due is None else max(0.0, time.monotonic() - due)
