"""A file that plays over and over, for a source that is told the time."""

import math
from pathlib import Path

from icepixel_common.userfile import file_version

from ...plan.plan import Plan
from .player import Canvas, Playhead, Show, open_show

#: How often the file is looked at, for a new version or for another try.
LOOK_EVERY_S = 0.5
#: So that a step never wakes just before its frame.
PAST_THE_EDGE_S = 1e-4


class Loop:
    """It keeps its time under an edited plan. A new version of the file starts from its beginning."""

    def __init__(self, path: Path, offset: int | None, now: float) -> None:
        #: `offset` is how many of a sequence's channels come before the canvas.
        self.path, self.offset = path, offset
        self._began, self._version, self._look_at = now, file_version(path), now + LOOK_EVERY_S
        self._open: OpenFile | None = None

    def frame(self, plan: Plan, now: float) -> tuple[Canvas, float]:
        """The frame that is due, and when to ask again. The next call overwrites the canvas. It may raise `Error`."""
        if now >= self._look_at:
            self._look_at = now + LOOK_EVERY_S
            # A file that has been removed plays on, for as long as it is open.
            if (version := file_version(self.path)) not in (self._version, None):
                self.close()
                self._began, self._version = now, version
        if self._open is None or self._open.plan is not plan:
            self.close()
            self._open = OpenFile(open_show(self.path, plan, self.offset), plan)
        canvas, left_s = self._open.frame_after(now - self._began)
        return canvas, now + left_s + PAST_THE_EDGE_S

    def close(self) -> None:
        if self._open is not None:
            self._open.show.close()
        self._open = None


class OpenFile:
    def __init__(self, show: Show, plan: Plan) -> None:
        self.show, self.plan = show, plan
        self._lap, self._playhead = -math.inf, Playhead(show)

    def frame_after(self, played_s: float) -> tuple[Canvas, float]:
        """With how much longer it lasts."""
        lap, position_s = divmod(max(0, played_s), self.show.duration_s)
        if lap != self._lap:
            self._lap, self._playhead = lap, Playhead(self.show)
        canvas, until_s = self._playhead.frame_at(position_s)
        return canvas, until_s - position_s
