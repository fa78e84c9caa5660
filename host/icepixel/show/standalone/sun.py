"""When the sun passes a height. All times are Unix times."""

from bisect import bisect_left
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from astral import Observer, sun

#: Of the sun's middle, in degrees. Sunrise allows for its radius and for refraction, and dawn is the civil one.
_HEIGHTS = {"dawn": -6.0, "sunrise": -0.833, "sunset": -0.833, "dusk": -6.0}
RISING = ("dawn", "sunrise")


class SunEvent(NamedTuple):
    #: Where the sun does not pass that height, the noon or midnight at which it comes nearest.
    at: int
    #: True for a sunset while the sun stays up, and for a sunrise while it stays down.
    never_comes: bool


@lru_cache(maxsize=256)
def sun_event(event: str, latitude: float, longitude: float, clock_noon: int) -> SunEvent:
    """It is searched for from that day's noon, so an evening's sunset is found even if it is after midnight."""
    observer, rises = Observer(latitude, longitude), event in RISING
    noon = _solar_noon(observer, clock_noon)
    other_noon = _solar_noon(observer, noon + 24 * 3600 * (-1 if rises else 1))
    first, last = sorted((noon, (noon + other_noon) // 2))

    def has_passed(when: int) -> bool:
        is_up = sun.elevation(observer, datetime.fromtimestamp(when, UTC), with_refraction=False) > _HEIGHTS[event]
        return is_up == rises

    if not has_passed(last):
        return SunEvent(last, never_comes=True)
    return SunEvent(first + bisect_left(range(first, last), True, key=has_passed), never_comes=False)


def _solar_noon(observer: Observer, near: int) -> int:
    day = datetime.fromtimestamp(near, UTC).date()
    noons = (round(sun.noon(observer, day + timedelta(days)).timestamp()) for days in (-1, 0, 1))
    return min(noons, key=lambda noon: abs(noon - near))
