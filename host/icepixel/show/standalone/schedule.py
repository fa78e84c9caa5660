"""What plays when, as a function of the time. There are no events, so none can be missed. All times are Unix times."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ...plan.plan import Plan
from ...plan.player_tables import DAYS, ScheduleTable, TimeOfDay, parse_date, parse_time
from .sun import RISING, SunEvent, sun_event

WEEK_S = 7 * 24 * 3600
#: The days, from today, whose windows may be open now. An offset can move a window by half a day.
_NEAR_DAYS = (1, 0, -1, -2)


class Window(NamedTuple):
    #: Its entry's number in the file, from 1.
    number: int
    show: str
    brightness: float
    start: int
    end: int


class Span(NamedTuple):
    """A time for which one window wins."""

    start: float
    end: float
    window: Window


class Schedule:
    def __init__(self, plan: Plan) -> None:
        self._entries, self._location = plan.schedule, plan.player.location or [0.0, 0.0]
        #: None is the computer's own.
        self.zone = ZoneInfo(plan.player.timezone) if plan.player.timezone else None
        self._windows_of = lru_cache(maxsize=16)(self._work_out_windows)

    def local(self, when: float) -> datetime:
        return datetime.fromtimestamp(when, self.zone).astimezone(self.zone)

    def at(self, when: float) -> Window | None:
        """The first entry that holds wins."""
        open_now = (window for window in self._windows_near(when) if window.start <= when < window.end)
        return min(open_now, key=lambda window: window.number, default=None)

    def next_change(self, when: float) -> float:
        """Until then, `at` gives the same."""
        edges = (edge for window in self._windows_near(when) for edge in (window.start, window.end) if edge > when)
        return min([*edges, when + 3600])

    def spans(self, start: float, end: float) -> list[Span]:
        """All that plays between those times."""
        edges, spans = [start], list[Span]()
        while edges[-1] < end:
            edges.append(self.next_change(edges[-1]))
        for since, until in pairwise(edges):
            if (window := self.at(since)) is None:
                continue
            if spans and (spans[-1].window, spans[-1].end) == (window, since):
                since = spans.pop().start
            spans.append(Span(since, until if until < end else window.end, window))
        return spans

    def warning(self, when: float) -> str | None:
        """Of an entry whose end the sun moves past its start within a year, which no week's list would show."""
        today, hours = self.local(when).date(), defaultdict[int, dict[date, float]](dict)
        for day in (today + timedelta(days) for days in range(0, 366, 5)):
            for window in self._work_out_windows(day):
                hours[window.number][day] = (window.end - window.start) / 3600
        for number, by_day in sorted(hours.items()):
            entry, long_days = self._entries[number - 1], [day for day, length in by_day.items() if length > 20]
            has_one_sun_time = (parse_time(entry.start).event is None) != (parse_time(entry.to).event is None)
            if has_one_sun_time and long_days and min(by_day.values()) < 4:
                return (
                    f"Around {long_days[0]}, {entry.to} comes before {entry.start}, so entry {number} of the schedule "
                    "will be on for almost the whole day. Limit it with `dates`, or choose other times."
                )
        return None

    def _windows_near(self, when: float) -> Iterator[Window]:
        today = self.local(when).date()
        return (window for days in _NEAR_DAYS for window in self._windows_of(today + timedelta(days)))

    def _work_out_windows(self, day: date) -> list[Window]:
        windows = []
        for number, entry in enumerate(self._entries, 1):
            opens, closes = parse_time(entry.start), parse_time(entry.to)
            if not _is_on(entry, day) or (start := self._moment(opens, day)).never_comes:
                continue
            ends = (self._moment(closes, day + timedelta(days)).at for days in _days_to_the_end(opens, closes))
            if end := next((end for end in ends if end > start.at), None):
                windows.append(Window(number, entry.show, entry.brightness, start.at, end))
        return windows

    def _moment(self, wanted: TimeOfDay, day: date) -> SunEvent:
        if wanted.event is None:
            return SunEvent(self._clock_time(day, wanted.seconds), never_comes=False)
        event = sun_event(wanted.event, *self._location, self._clock_time(day, 12 * 3600))
        return event._replace(at=event.at + wanted.seconds)

    def _clock_time(self, day: date, seconds: int) -> int:
        """The first moment at which the clock has reached that time, which decides both changes of summer time."""
        shown = datetime.combine(day, time()) + timedelta(seconds=seconds)
        first, second = (round(shown.replace(tzinfo=self.zone, fold=fold).timestamp()) for fold in (0, 1))
        if first <= second:
            return first
        skipped = range(second, first)
        return second + bisect_left(skipped, shown, key=lambda when: self.local(when).replace(tzinfo=None))


def _days_to_the_end(opens: TimeOfDay, closes: TimeOfDay) -> Sequence[int]:
    """A night ends the next morning and a day in its evening, even if offsets or summer time leave nothing of it."""
    if not opens.event and not closes.event:
        return [0 if closes.seconds > opens.seconds else 1]
    if opens.event and closes.event and (opens.event in RISING) != (closes.event in RISING):
        return [0 if opens.event in RISING else 1]
    return range(-1, 4)


def _is_on(entry: ScheduleTable, day: date) -> bool:
    if entry.days is not None and DAYS[day.weekday()][:3] not in entry.days:
        return False
    if entry.dates is None:
        return True
    first, last = parse_date(entry.dates[0]), parse_date(entry.dates[-1])
    today = (day.year, day.month, day.day)[-len(first) :]
    return first <= today <= last if first <= last else today >= first or today <= last
