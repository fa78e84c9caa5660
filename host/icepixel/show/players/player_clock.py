"""Where another computer's player is in its sequence, worked out from packets that come late or not at all."""

from collections import deque

#: How much faster or slower than the clock a sequence runs while an error is worked off.
_SLEW = 0.1
#: A larger error is jumped.
_JUMP_S = 0.5
#: No packet is this late, so the player has gone back.
_MAX_DELAY_S = 2
_AGREEMENT_S = 0.05
_MEMORY_S, _REMEMBERED = 2, 4
#: The first syncs are taken as they are, since there is nothing yet to be smooth with.
_FIRST_SYNCS = 2


class PlayerClock:
    """An origin is the time on our clock at which the sequence began.

    A delay can only make it seem later, so the earliest of the last few is the best.
    """

    def __init__(self, position_s: float, now: float) -> None:
        self._origin = self._target = now - position_s
        self._corrected_at = now
        #: When each sync came, and the origin that it implies.
        self._heard: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED)
        self._syncs = 0
        self._doubted: float | None = None

    def position_s(self, now: float) -> float:
        most = _SLEW * max(0.0, now - self._corrected_at)
        return now - self._origin - max(-most, min(most, self._target - self._origin))

    def time_of(self, position_s: float) -> float:
        """When it gets there, if no sync comes first."""
        rate = 1 + _SLEW if self._target < self._origin else 1 - _SLEW
        slewing = self._corrected_at + (position_s - (self._corrected_at - self._origin)) / rate
        return (max if rate > 1 else min)(slewing, self._target + position_s)

    def sync(self, position_s: float, now: float) -> None:
        origin, ours = now - position_s, now - self.position_s(now)
        doubted, self._doubted = self._doubted, None
        # Either the player went back, or this packet was held up. The next one tells.
        is_confirmed = doubted is not None and abs(origin - doubted) <= _AGREEMENT_S
        if self._syncs and _JUMP_S < origin - ours < _MAX_DELAY_S and not is_confirmed:
            self._doubted = origin
            return
        if jumps := abs(origin - ours) > _JUMP_S:
            self._heard.clear()
        self._heard.append((now, origin))
        self._syncs += 1
        self._target = min(implied for when, implied in self._heard if now - when <= _MEMORY_S)
        self._origin = self._target if jumps or self._syncs <= _FIRST_SYNCS else ours
        self._corrected_at = now
