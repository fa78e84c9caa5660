"""Joins the folder, the clock, the player and the recorder, and tells the page of them."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any

from icepixel_common.userfile import suggest

from ...errors import BadValue, Error
from ...plan.plan import Plan
from ..players.player import open_show
from ..ticker import Ticker
from .clock import Clock
from .library import Library, missing_files
from .player import Player
from .recorder import Recorder
from .running_order import RunningOrder
from .schedule import WEEK_S, Schedule
from .take import UNFINISHED

_SCAN_EVERY_S = 1


class Deck:
    """Any thread may call its methods."""

    def __init__(self, plan: Callable[[], Plan], recorder: Recorder) -> None:
        """`plan` gives the file's."""
        self._plan, self.recorder = plan, recorder
        self.library, self.clock = Library(plan()), Clock()
        self.player = Player(plan(), self.library, self.clock, time.monotonic())
        with ExitStack() as stack:
            stack.callback(recorder.close)
            self.tickers = [
                stack.enter_context(closing(Ticker("recorder", recorder.step, recorder.wakeup))),
                stack.enter_context(closing(Ticker("shows", self._scan))),
            ]
            self.close = stack.pop_all().close

    def play(self, show: str | None) -> None:
        plan = self._plan()
        if show is not None and show not in plan.playlists:
            self.library.scan(plan)
            files = self.library.catalogue.files
            if show not in files:
                raise BadValue(f"There is no playlist or file {show!r}. {suggest(show, [*plan.playlists, *files])}")
            open_show(files[show].path, plan, plan.shows_offset).close()
        self.player.request(show, time.monotonic())

    def record(self, name: str | None, step_ms: int) -> None:
        if name is None:
            self.recorder.stop()
            self.rescan()
        else:
            self.recorder.start(self._plan(), name, step_ms)

    def delete(self, name: str) -> None:
        if (file := self.library.catalogue.files.get(name)) is None:
            raise BadValue(f"There is no file {name!r}.")
        if self._is_being_recorded(name):
            raise BadValue("It is being recorded. End that first.")
        try:
            file.path.unlink(missing_ok=True)
        except OSError as error:
            raise Error(f"Cannot delete {file.path}: {error.strerror}.") from error
        if (playing := self.player.playing) and (playing.show, playing.reason) == (name, "request"):
            self.play(None)
        self.rescan()

    def set_clock(self, unix_time: float) -> None:
        if not self.clock.set(unix_time, time.monotonic()):
            raise BadValue("This computer keeps its own time. If that is wrong, set it there.")
        self.player.wakeup.set()

    def rescan(self) -> None:
        self.library.scan(self._plan())

    def status(self) -> dict[str, Any]:
        playing, recording, reading = self.player.playing, self.recorder.recording, self.clock.read(time.monotonic())
        keys = ("show", "file", "seconds", "reason", "entry")
        local = Schedule(self._plan()).local(reading.time)
        return {
            "player": {key: getattr(playing, key, None) for key in keys} | {"hints": self.player.hints.sentences},
            "recording": recording and recording._asdict(),
            "clock": {"time": local.isoformat(timespec="milliseconds"), "is_trusted": reading.is_trusted},
        }

    def shows(self) -> dict[str, Any]:
        plan, catalogue = self._plan(), self.library.catalogue
        files = [
            {"name": name, "seconds": file.seconds, "bytes": file.size, "problem": file.problem}
            for name, file in catalogue.files.items()
            if not self._is_being_recorded(name)
        ]
        playlists = [
            {"name": name, "seconds": RunningOrder(plan, catalogue, name, 0).seconds}
            | {"problem": missing_files(plan, catalogue, [name])}
            for name in plan.playlists
        ]
        return {"files": files, "playlists": playlists}

    def week(self) -> list[dict[str, Any]]:
        schedule, now = Schedule(self._plan()), self.clock.read(time.monotonic()).time
        return [
            {"show": window.show, "entry": window.number}
            | {key: schedule.local(when).isoformat(timespec="seconds") for key, when in (("from", start), ("to", end))}
            for start, end, window in schedule.spans(now, now + WEEK_S)
        ]

    def _is_being_recorded(self, name: str) -> bool:
        recording = self.recorder.recording
        return bool(recording and recording.is_running and name.startswith(recording.name + UNFINISHED))

    def _scan(self, now: float) -> float:
        self.rescan()
        return time.monotonic() + _SCAN_EVERY_S
