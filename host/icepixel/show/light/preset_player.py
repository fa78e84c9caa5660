"""Plays the light's preset, from its beginning."""

from ...errors import Error
from ...plan.plan import Plan
from ..players.loop import Loop
from ..players.player import Canvas, open_show
from ..standalone.library import Library
from ..standalone.reel import Reel
from .presets import Presets

_LOOK_EVERY_S = 0.5


class PresetPlayer:
    def __init__(self, presets: Presets, library: Library, offset: int | None) -> None:
        """`offset` is that of [input.wled], if the file gives one."""
        self._presets, self._library, self._offset = presets, library, offset
        #: For a file of the light's own folder; or for a show, with when it began.
        self._loop: Loop | None = None
        self._reel: tuple[Reel, float] | None = None

    def check(self, name: str, plan: Plan) -> None:
        """Raises `Error` if it cannot be played. Any thread may call it."""
        if path := self._presets.path_of(name):
            open_show(path, plan, plan.offset_or_own(self._offset)).close()
        elif file := self._library.catalogue.files.get(name):
            open_show(file.path, plan, plan.shows_offset).close()

    def frame(self, name: str, plan: Plan, now: float) -> tuple[Canvas, float, str | None]:
        """The frame that is due, when to ask again, and what a playlist lacks. It may raise `Error`."""
        if path := self._presets.path_of(name):
            offset = plan.offset_or_own(self._offset)
            if self._loop is None or (self._loop.path, self._loop.offset) != (path, offset):
                self.close()
                self._loop = Loop(path, offset, now)
            return *self._loop.frame(plan, now), None
        if name not in plan.playlists and name not in self._library.catalogue.files:
            raise Error(f"The preset {name!r} is gone. Upload it, or check `folder` in [input.wled].")
        if self._reel is None or self._reel[0].show != name:
            self.close()
            self._reel = Reel(name, seed=round(now * 1000)), now
        reel, began = self._reel
        frame = reel.frame(plan, self._library.catalogue, now - began)
        if frame.problem and name not in plan.playlists:
            raise Error(frame.problem)
        return frame.canvas, now + min(frame.left_s, _LOOK_EVERY_S), frame.problem

    def close(self) -> None:
        if self._loop is not None:
            self._loop.close()
        if self._reel is not None:
            self._reel[0].close()
        self._loop = self._reel = None
