"""`when_idle = "play"`: a file loops while no input sends."""

import logging
from pathlib import Path

from icepixel_common.userfile import beside

from ...errors import Error
from ...plan.plan import Plan
from ..source import NO_CLAIM, Claim, OnAir, Picture, Rank, Source, Step
from .loop import LOOK_EVERY_S, Loop
from .player import open_show

_CLAIM = Claim(Rank.IDLE, "file")

_log = logging.getLogger("icepixel")


def _path(plan: Plan) -> Path:
    return beside(plan.path, str(plan.inputs.file))


def _offset(plan: Plan) -> int | None:
    return plan.offset_or_own(plan.inputs.file_offset if "file_offset" in plan.inputs.model_fields_set else None)


def check_idle_file(plan: Plan) -> None:
    """So that a bad one stops a start or an edit, instead of being logged."""
    if plan.inputs.when_idle == "play":
        open_show(_path(plan), plan, _offset(plan)).close()


class IdleFile(Source):
    """It starts from the beginning each time that it takes over. A file that cannot be played is waited for."""

    name = "file"

    def __init__(self) -> None:
        super().__init__()
        self._loop: Loop | None = None
        self._logged: str | None = None

    def step(self, now: float, on_air: OnAir) -> Step:
        plan = on_air.plan
        if plan.inputs.when_idle != "play":
            self.close()
            return Step(NO_CLAIM)
        if on_air.winner != self.name:
            self.close()
            return Step(_CLAIM)

        path, offset = _path(plan), _offset(plan)
        if self._loop is None or (self._loop.path, self._loop.offset) != (path, offset):
            self.close()
            self._loop = Loop(path, offset, now)
        try:
            canvas, due = self._loop.frame(plan, now)
        except (Error, OSError) as error:
            self.close()
            if str(error) != self._logged:
                self._logged = str(error)
                _log.warning("%s", error)
            return Step(_CLAIM, due=now + LOOK_EVERY_S)
        self._logged = None
        return Step(_CLAIM, Picture(canvas.copy()), due)

    def close(self) -> None:
        if self._loop is not None:
            self._loop.close()
        self._loop = None
