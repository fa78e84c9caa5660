"""The schedule, against an oracle that looks at every minute of a year, with the sun of PyEphem."""

import json
import math
from bisect import bisect_right
from datetime import UTC, date, datetime, timedelta
from functools import cache
from random import Random
from zoneinfo import ZoneInfo

import ephem
import numpy as np
import pytest

import icepixel
from icepixel.show.standalone.schedule import Schedule
from tests.support.cli import run
from tests.support.rigs import plain
from tests.support.sequences import numbered
from tests.support.sites import plan_of

PLACES = {
    "Europe/Berlin": [52.52, 13.405],
    "Pacific/Auckland": [-36.8509, 174.7645],
    "Atlantic/Reykjavik": [64.1466, -21.9426],
    "Europe/Oslo": [69.6492, 18.9553],  # Tromsø
}
DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
HALVES = {"dawn": "morning", "sunrise": "morning", "sunset": "evening", "dusk": "evening"}
#: A year, and some days on either side. Minutes are counted from here.
FIRST = round(datetime(2026, 12, 26, tzinfo=UTC).timestamp())
MINUTES, YEAR = 378 * 1440, slice(6 * 1440, 371 * 1440)


def schedule_of(folder, zone, *entries):
    entries = [{"show": f"{n}.fseq"} | entry for n, entry in enumerate(entries)]
    return Schedule(
        plan_of(folder, [plain(0, 1)], player={"timezone": zone, "location": PLACES[zone]}, schedule=entries)
    )


def windows(schedule, start, days=1):
    when = datetime.fromisoformat(start).replace(tzinfo=schedule.zone).timestamp()
    return [(schedule.local(a), schedule.local(b)) for a, b, _ in schedule.spans(when, when + days * 86400)]


@cache
def clock_face(zone):
    """For each minute, the furthest that the clock on the wall has got, in minutes since 1970."""
    hours = (datetime.fromtimestamp(FIRST + 3600 * hour, ZoneInfo(zone)) for hour in range(MINUTES // 60))
    offsets = np.repeat([hour.utcoffset() // timedelta(minutes=1) for hour in hours], 60)
    return np.maximum.accumulate(FIRST // 60 + np.arange(MINUTES) + offsets)


@cache
def sun_heights(zone):
    """For each minute, in degrees."""
    observer, sun, heights = ephem.Observer(), ephem.Sun(), []
    observer.lat, observer.lon = map(math.radians, PLACES[zone])
    observer.pressure = 0
    for minute in range(0, MINUTES, 10):
        observer.date = datetime.fromtimestamp(FIRST + 60 * minute, UTC)
        sun.compute(observer)
        heights.append(math.degrees(sun.alt))
    return np.interp(np.arange(MINUTES), range(0, MINUTES, 10), heights)


def minute_of(zone, day, text):
    """The minute; whether it ever comes; and whether the sun only skims that height, so that nobody could say."""
    midnight = (day - date(1970, 1, 1)).days * 1440
    if text[0].isdigit():
        return int(np.searchsorted(clock_face(zone), midnight + 60 * int(text[:2]) + int(text[3:]))), True, False
    event, offset = text[:-5], int(text[-5] + "1") * (60 * int(text[-4]) + int(text[-2:]))
    heights = sun_heights(zone) - (-6 if event in ("dawn", "dusk") else -0.833)
    twelve, rises = int(np.searchsorted(clock_face(zone), midnight + 720)), event in ("dawn", "sunrise")
    # Between the samples, the sun is highest where its heights three hours before and after are the same.
    noon = min(range(twelve - 150, twelve + 150), key=lambda at: abs(heights[at - 180] - heights[at + 180]))
    half_day = range(noon - 720, noon) if rises else range(noon, noon + 720)
    passed = np.flatnonzero((heights[half_day.start : half_day.stop] > 0) == rises)
    skims = min(abs(heights[half_day[0]]), abs(heights[half_day[-1]])) < 0.5
    return (half_day[passed[0]] if len(passed) else half_day.stop) + offset, bool(len(passed)), skims


def oracle(zone, entries):
    """For each minute the entry that wins, or 0; and whether the sun leaves that in doubt."""
    winners, doubtful = np.zeros(MINUTES, int), np.zeros(MINUTES, bool)
    days = [date(2026, 12, 29) + timedelta(n) for n in range(372)]
    for number, entry in reversed(list(enumerate(entries, 1))):
        ends = [minute_of(zone, day, entry["to"]) for day in days]
        kinds = [HALVES.get(entry[key][:-5]) for key in ("from", "to")]
        first, last = entry.get("dates", ["01-01", "12-31"])
        for day in days[1:-3]:
            is_on = first <= f"{day:%m-%d}" <= last if first <= last else not last < f"{day:%m-%d}" < first
            if not is_on or DAYS[day.weekday()] not in entry.get("days", DAYS):
                continue
            start, comes, skims = minute_of(zone, day, entry["from"])
            at = bisect_right(ends, start, key=lambda end: end[0])
            if kinds in (["evening", "morning"], ["morning", "evening"]):
                at = days.index(day) + (kinds[0] == "evening")
            if entry["from"][0].isdigit() and entry["to"][0].isdigit():
                at = days.index(day) + (entry["to"] <= entry["from"])
            end = ends[at][0]
            if comes:
                winners[start:end] = number
            if any(kinds):
                doubtful[start - 2 : start + 3] = doubtful[end - 2 : end + 3] = True
                is_close = None in kinds and min(end - start, start - ends[at - 1][0]) < 3
                if skims or ends[at][2] or ends[at - 1][2] or is_close:
                    doubtful[start - 90 : start + 1530] = True
    return winners, doubtful


def random_entry(random):
    def time():
        if random.random() < 0.5:
            return f"{random.choice([0, 2, 2, 3, 6, 17, 23]):02}:{random.choice([0, 0, 30, 59]):02}"
        return random.choice(["dawn", "sunrise", "sunset", "dusk"]) + random.choice(["+0:00", "-0:30", "+1:15"])

    entry = {"from": time(), "to": time()}
    if random.random() < 0.6:
        entry["days"] = random.sample(DAYS, random.randint(1, 4))
    if random.random() < 0.5:
        entry["dates"] = [f"{random.randint(1, 12):02}-{random.randint(1, 28):02}" for _ in range(2)]
    return entry


@pytest.mark.slow
@pytest.mark.parametrize("zone", PLACES)
def test_a_year_of_random_schedules(tmp_path, zone):
    for seed in range(2):
        random = Random(f"{zone} {seed}")
        entries = [random_entry(random) for _ in range(4)]
        schedule, (wanted, doubtful) = schedule_of(tmp_path, zone, *entries), oracle(zone, entries)
        found = np.zeros(MINUTES, int)
        for start, end, window in schedule.spans(FIRST + 60 * YEAR.start, FIRST + 60 * YEAR.stop):
            found[math.ceil((start - FIRST) / 60) : math.ceil((end - FIRST) / 60)] = window.number
        wrong = np.flatnonzero(((found != wanted) & ~doubtful)[YEAR]) + YEAR.start
        assert not len(wrong), (entries, schedule.local(FIRST + 60 * int(wrong[0])), len(wrong))
        assert doubtful[YEAR].mean() < 0.2
        for minute in random.sample(range(YEAR.start, YEAR.stop), 30):  # as after a power cut
            assert getattr(schedule.at(FIRST + 60 * minute), "number", 0) == found[minute]


@pytest.mark.parametrize(
    ("zone", "sunrise", "sunset"),
    [
        ("Atlantic/Reykjavik", "2019-12-22T11:22", "2019-12-22T15:31"),  # Morgunblaðið of that day
        ("Atlantic/Reykjavik", "2026-06-21T02:55", "2026-06-22T00:04"),  # icelandinsider.is, for the solstice
        ("Pacific/Auckland", "2015-06-22T07:34", "2015-06-22T17:11"),  # timeanddate.com, in WeatherWatch.co.nz
        ("Pacific/Auckland", "2015-08-01T07:20", "2015-08-01T17:35"),
        ("Pacific/Auckland", "2017-12-22T05:58", "2017-12-22T20:40"),
    ],
)
def test_the_sun_keeps_its_published_times(tmp_path, zone, sunrise, sunset):
    found = windows(schedule_of(tmp_path, zone, {"from": "sunrise", "to": "sunset"}), f"{sunrise[:10]}T01:00", 0.5)[0]
    for ours, published in zip(found, (sunrise, sunset), strict=True):
        assert abs(ours.replace(tzinfo=None) - datetime.fromisoformat(published)) <= timedelta(minutes=2)


@pytest.mark.parametrize(
    ("start", "to", "december_h", "june_h"),
    [("sunset", "sunrise", 72, 0), ("sunrise", "sunset", 0, 72), ("sunset-0:30", "sunrise+0:30", None, 0)],
)
def test_polar_night_and_midnight_sun(tmp_path, start, to, december_h, june_h):
    schedule = schedule_of(tmp_path, "Europe/Oslo", {"from": start, "to": to})
    for month, hours in ((12, december_h), (6, june_h)):
        first = datetime(2027, month, 18, tzinfo=UTC).timestamp()
        lit_h = sum(schedule.at(first + 600 * n) is not None for n in range(6 * 72)) / 6
        assert lit_h == (72 if hours is None else hours)


@pytest.mark.parametrize(
    ("day", "first", "last"),
    [("2027-03-28", "03:00:00+02:00", "04:00:00+02:00"), ("2027-10-31", "02:30:00+02:00", "04:00:00+01:00")],
)
def test_a_time_that_summer_time_skips_or_repeats(tmp_path, day, first, last):
    ((start, end),) = windows(schedule_of(tmp_path, "Europe/Berlin", {"from": "02:30", "to": "04:00"}), day)
    assert (start.isoformat(), end.isoformat()) == (f"{day}T{first}", f"{day}T{last}")


def test_a_window_that_summer_time_skips_does_not_open(tmp_path):
    assert windows(schedule_of(tmp_path, "Europe/Berlin", {"from": "02:00", "to": "03:00"}), "2027-03-28") == []


def test_a_window_that_the_sun_turns_inside_out_is_warned_of_months_before(tmp_path):
    sound = [{"from": "sunset", "to": "01:00"}, {"from": "06:00", "to": "sunrise", "dates": ["11-01", "02-28"]}]
    assert schedule_of(tmp_path, "Europe/Berlin", *sound).warning(FIRST) is None
    warning = schedule_of(tmp_path, "Europe/Berlin", *sound, {"from": "06:00", "to": "sunrise"}).warning(FIRST)
    assert "2027-03-26, sunrise comes before 06:00, so entry 3" in warning  # Berlin's sun is up by six from 25 March


def test_the_command_lists_a_week_and_says_what_plays(tmp_path, capsys):
    (tmp_path / "sequences").mkdir()
    (tmp_path / "sequences" / "a.fseq").write_bytes(numbered(400))
    playlist = {"name": "evening", "items": ["a.fseq", {"file": "gone.png", "seconds": 50}]}
    entry = {"show": "evening", "from": "18:00", "to": "01:00", "days": ["Friday", "sat"], "dates": ["11-25", "01-06"]}
    path = plan_of(
        tmp_path, [plain(0, 1)], player={"timezone": "europe/berlin"}, playlist=[playlist], schedule=[entry]
    ).path

    def playing(time):
        return tuple(json.loads(run(capsys, "schedule", path, "--at", time, "--json").out).values())

    assert playing("2027-01-03T00:01:04") == playing("2027-01-02T23:01:04Z") == ("evening", "a.fseq", 4)
    assert playing("2027-01-01T18:00:30") == ("evening", "gone.png", 20)
    assert playing("2027-01-03T18:30") == playing("2027-01-08T18:30") == (None, None, None)
    out = run(capsys, "schedule", path, "--at", "2026-12-28").out
    assert "Sat  2027-01-02T18:00:00+01:00  2027-01-03T01:00:00+01:00" in out and out.count("evening") == 2
    assert "it is dark" in out and "'gone.png' is not in" in out and not (tmp_path / "site-history").exists()
    assert "--at takes" in run(capsys, "schedule", path, "--at", "friday").err


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ({"schedule": [{"show": "a.fseq", "from": "25:00"}]}, 'from: write "18:30"'),
        ({"schedule": [{"show": "a.fseq", "form": "18:00"}]}, "Did you mean 'from'"),
        ({"schedule": [{"show": "a.fseq", "to": "dusk"}]}, "need the player's location"),
        ({"schedule": [{"show": "a.fseq", "days": ["fr"]}]}, "'fr' is no day"),
        ({"schedule": [{"show": "a.fseq", "dates": ["25-11", "06-01"]}]}, "'25-11' is no date"),
        (
            {"schedule": [{"show": "evenin"}], "playlist": [{"name": "evening", "items": ["a.gif"]}]},
            "Did you mean 'evening'",
        ),
        ({"playlist": [{"name": "x", "items": ["../a.fseq"]}]}, "not the name of a file"),
        ({"playlist": [{"name": "x", "items": []}]}, "at least 1 item"),
        ({"player": {"timezone": "Europe/Berlim"}}, "Did you mean 'Europe/Berlin'"),
        ({"player": {"location": [174.8, -36.9]}}, "latitude first"),
        ({"player": {"folder": "a"}, "input": {"fpp": {"folder": "b"}}}, "the two share one"),
    ],
)
def test_mistakes(tmp_path, tables, complaint):
    with pytest.raises(icepixel.Error, match=complaint):
        plan_of(tmp_path, [plain(0, 1)], **tables)
