"""Whether a board's USB keeps time. One thread transfers, and any may ask."""

import time
from enum import IntEnum

#: What a transfer may take beyond its bytes, for USB and the host's scheduler.
_ALLOWANCE_S = 0.025
#: A third of the time after which a chip that is not refreshed starts patterns of its own.
_STALLED_AFTER_S = 0.15
_HUNG_AFTER_S = 1.5
#: Lateness adds up, and wears off at this share of the time in which transfers are punctual.
_FORGIVEN_SHARE = 0.25
_CRAWLING_S, _MOST_LATENESS_S = 0.3, 0.5


class LinkHealth(IntEnum):
    """From good to bad."""

    PUNCTUAL = 0
    #: A transfer has lately taken too long.
    LATE = 1
    #: This one is taking far too long, or the FPGA has not answered for as long.
    STALLED = 2
    #: They keep taking too long.
    CRAWLING = 3
    HUNG = 4


class Punctuality:
    def __init__(self) -> None:
        self._due: float | None = None
        self._ended = time.monotonic()
        self._lateness_s = 0.0
        self._unanswered_since: float | None = None

    def begin(self, expected_s: float) -> None:
        self._due = time.monotonic() + expected_s + _ALLOWANCE_S

    def end(self) -> None:
        now = time.monotonic()
        change = self._overdue_s or -_FORGIVEN_SHARE * (now - self._ended)
        self._lateness_s = min(_MOST_LATENESS_S, max(0.0, self._lateness_s + change))
        self._due, self._ended = None, now

    def note_answer(self, *, is_good: bool) -> None:
        """Of the FPGA. USB may be punctual while that boots."""
        self._unanswered_since = None if is_good else self._unanswered_since or time.monotonic()

    @property
    def health(self) -> LinkHealth:
        overdue_s, since = self._overdue_s, self._unanswered_since
        if overdue_s > _HUNG_AFTER_S:
            return LinkHealth.HUNG
        if self._lateness_s > _CRAWLING_S:
            return LinkHealth.CRAWLING
        if overdue_s > _STALLED_AFTER_S or (since is not None and time.monotonic() - since > _STALLED_AFTER_S):
            return LinkHealth.STALLED
        return LinkHealth.LATE if overdue_s or self._lateness_s else LinkHealth.PUNCTUAL

    @property
    def _overdue_s(self) -> float:
        due = self._due
        return 0.0 if due is None else max(0.0, time.monotonic() - due)
