"""The [player], [[playlist]] and [[schedule]] tables of an installation file."""

import datetime
import re
import zoneinfo
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field

from icepixel_common.userfile import Name, Place, Table, TomlFile, normal_name, suggest

from .keys import key
from .listeners import Folder

SHOW_SUFFIXES = (".fseq", ".gif", ".png", ".apng", ".webp", ".jpg", ".jpeg", ".bmp")
DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SUN_TIME = re.compile(r"(dawn|sunrise|sunset|dusk)(?:([+-])(\d\d?):([0-5]\d))?", re.ASCII)
_CLOCK_TIME = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?", re.ASCII)
_DAY_S = 24 * 3600


class TimeOfDay(NamedTuple):
    #: "dawn", "sunrise", "sunset" or "dusk". Without one, `seconds` is a time on the clock.
    event: str | None
    seconds: int


def parse_time(text: str) -> TimeOfDay:
    text = "".join(text.lower().replace("−", "-").replace("–", "-").split())
    if found := _SUN_TIME.fullmatch(text):
        seconds = 3600 * int(found[3] or 0) + 60 * int(found[4] or 0)
        if seconds <= _DAY_S / 2:
            return TimeOfDay(found[1], -seconds if found[2] == "-" else seconds)
    elif found := _CLOCK_TIME.fullmatch(text):
        seconds = 3600 * int(found[1]) + 60 * int(found[2]) + int(found[3] or 0)
        if seconds <= _DAY_S:
            return TimeOfDay(None, seconds)
    raise ValueError('write "18:30", or dawn, sunrise, sunset or dusk, with up to 12 hours added as in "sunset-0:30".')


def parse_date(text: str) -> tuple[int, ...]:
    """Month and day, or year, month and day."""
    try:
        parts = tuple(map(int, text.split("-")))
        datetime.date(*(parts if len(parts) == 3 and parts[0] > 1000 else (2000, *parts)))  # a leap year
    except (ValueError, TypeError, OverflowError):
        raise ValueError(f'{text[:20]!r} is no date. Write month and day, as in "12-24", or "2027-12-24".') from None
    return parts


def _time(text: str) -> str:
    parse_time(text)
    return text


def _as_text(value: object) -> object:
    """TOML has times and dates of its own, without quotes."""
    return value.isoformat() if isinstance(value, datetime.time | datetime.date) else value


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | datetime.date) else value


def _dates(texts: list[str]) -> list[str]:
    first, last = parse_date(texts[0]), parse_date(texts[-1])
    if len(first) != len(last) or (len(first) == 3 and first > last):
        raise ValueError("give the first day and then the last, both with a year or both without.")
    return texts


def _day(text: str) -> str:
    for day in DAYS:
        if len(text.strip()) >= 3 and day.startswith(text.strip().lower()):
            return day[:3]
    raise ValueError(f"{text[:20]!r} is no day. Write mon, tue, wed, thu, fri, sat or sun.")


def _timezone(name: str) -> str:
    names = {each.lower(): each for each in zoneinfo.available_timezones()}
    if (found := names.get(name.strip().replace(" ", "_").lower())) is None:
        raise ValueError(f'is no time zone, such as "Europe/Berlin". {suggest(name, names.values())}')
    return found


def _location(pair: list[float]) -> list[float]:
    if abs(pair[0]) > 90 or abs(pair[1]) > 180:
        raise ValueError("give the latitude first, from -90 to 90, and then the longitude, from -180 to 180.")
    return pair


def _file_name(name: str) -> str:
    if not is_file_name(name):
        raise ValueError(f'{name[:100]!r} is not the name of a file in the shows\' folder, such as "song.fseq".')
    return name


def is_file_name(name: str) -> bool:
    return name[1:].lower().endswith(SHOW_SUFFIXES) and not re.search(r"[/\\\0]", name)


Time = Annotated[str, BeforeValidator(_as_text), AfterValidator(_time)]
Days = Annotated[list[Annotated[str, AfterValidator(_day)]], BeforeValidator(_as_list), Field(min_length=1)]
Dates = Annotated[
    list[Annotated[str, BeforeValidator(_as_text)]],
    Field(min_length=1, max_length=2),
    BeforeValidator(_as_list),
    AfterValidator(_dates),
]


class PlayerTable(Table):
    timezone: Annotated[str, AfterValidator(_timezone)] | None = key(
        "Time zone", "If empty, the computer's.", default=None, control="timezone"
    )
    location: Annotated[list[float], Field(min_length=2, max_length=2), AfterValidator(_location)] | None = key(
        "Location, for the sun's times",
        "In degrees. South and west are negative.",
        default=None,
        parts={"Latitude": 0, "Longitude": 0},
    )
    folder: Folder | None = key("Folder", "Where the shows are kept.", default=None, group="More")


class PlaylistItem(Table):
    file: Annotated[Name, AfterValidator(_file_name)]
    seconds: float | None = Field(default=None, ge=0.01, le=7 * _DAY_S)


class PlaylistTable(Table):
    name: Name = key("Name")
    items: list[Annotated[PlaylistItem, BeforeValidator(lambda v: {"file": v} if isinstance(v, str) else v)]] = key(
        "Files", "With seconds, a file is looped or cut to that length.", min_length=1, control="items"
    )
    fade_s: float = key("Seconds of each fade", default=0, ge=0, le=3600)
    shuffle: bool = key("Shuffle", default=False)


class ScheduleTable(Table):
    show: Name = key("Play", control="show")
    start: Time = key("From", "Such as 18:30, dusk or sunset-0:30.", default="00:00", alias="from")
    to: Time = key("To", "The first such time after that.", default="00:00")
    days: Days | None = key("On", "If none is ticked, every day.", default=None, control="days")
    dates: Dates | None = key("First and last date", "Month and day, as in: 11-25, 01-06", default=None, group="More")
    brightness: float = key("Brightness, 0 to 1", default=1, ge=0, le=1, group="More")


def check_schedule(
    file: TomlFile, entries: Sequence[tuple[Place, ScheduleTable]], playlists: Sequence[str], player: PlayerTable
) -> None:
    for place, entry in entries:
        if normal_name(entry.show) not in playlists and not is_file_name(entry.show):
            advice = file.suggest(entry.show, playlists) if playlists else ""
            file.note((*place, "show"), f"there is no playlist {entry.show!r}, and a file needs its ending. {advice}")
        for name, text in (("from", entry.start), ("to", entry.to)):
            if parse_time(text).event and player.location is None:
                file.note((*place, name), "the sun's times need the player's location. Set that first.")
