"""Whether a board's USB keeps time. One thread transfers, and any may ask."""

import time

#: What a transfer may take beyond its bytes, for USB and the host's scheduler.
_ALLOWANCE_S = 0.025
_HUNG_AFTER_S = 1.5
#: Lateness adds up, and wears off at this share of the time in which transfers are punctual.
_FORGIVEN_SHARE = 0.25
_CRAWLING_S, _MOST_LATENESS_S = 0.3, 0.5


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
    def late(self) -> bool:
        return bool(self._lateness_s or self._overdue_s)

    @property
    def crawls(self) -> bool:
        return self._lateness_s > _CRAWLING_S

    @property
    def hangs(self) -> bool:
        return self._overdue_s > _HUNG_AFTER_S

    @property
    def _overdue_s(self) -> float:
        due = self._due
        return 0.0 if due is None else max(0.0, time.monotonic() - due)
