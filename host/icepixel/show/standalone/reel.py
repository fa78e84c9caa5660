"""The pictures of a playlist or a file, for any time from its start."""

import math
from typing import NamedTuple

import numpy as np

from ...errors import Error
from ...plan.plan import Plan
from ..players.loop import PAST_THE_EDGE_S, OpenFile
from ..players.player import Canvas, open_show
from .library import Catalogue
from .running_order import Item, RunningOrder

_FADE_FRAME_S = 0.025


class Frame(NamedTuple):
    #: The next frame may overwrite it.
    canvas: Canvas
    #: How much longer it lasts.
    left_s: float
    #: The file, the position in that, and why it is dark if it is.
    file: str
    seconds: float
    problem: str | None


class Reel:
    """It has two files open at most, however long the playlist is."""

    def __init__(self, show: str, seed: int) -> None:
        self.show, self.seed = show, seed
        self._sources: tuple[Plan, Catalogue, RunningOrder] | None = None
        #: By name and version. One that cannot be played has its problem, until it comes round again.
        self._open: dict[tuple[str, object], OpenFile | str] = {}
        self._slot_start_s = math.nan

    def frame(self, plan: Plan, catalogue: Catalogue, position_s: float) -> Frame:
        if self._sources is None or self._sources[0] is not plan or self._sources[1] is not catalogue:
            if self._sources is not None and self._sources[0] is not plan:
                self.close()
            self._sources = plan, catalogue, RunningOrder(plan, catalogue, self.show, self.seed)
        order = self._sources[2]
        slot = order.at(position_s)
        if slot.start_s != self._slot_start_s:
            self._slot_start_s = slot.start_s
            self._open = {key: file for key, file in self._open.items() if not isinstance(file, str)}
        into_s, fade_s = max(0, position_s - slot.start_s), min(order.fade_s, slot.item.ms / 1000)
        old = self._old_canvas(plan, catalogue, slot.before, into_s) if into_s < fade_s else None
        canvas, left_s, problem = self._read(plan, catalogue, slot.item.file, into_s)
        if old is not None:
            share = np.float32(into_s / fade_s)
            canvas = np.rint(old * (1 - share) + canvas * share).astype(np.uint8)
            left_s = min(left_s, _FADE_FRAME_S - into_s % _FADE_FRAME_S)
        in_use = [slot.item.file, slot.before.file] if slot.before and old is not None else [slot.item.file]
        self._close_all_but([_key(catalogue, name) for name in in_use])
        left_s = min(left_s, slot.end_s - position_s) + PAST_THE_EDGE_S
        return Frame(canvas, left_s, slot.item.file, position_in(catalogue, slot.item.file, into_s), problem)

    def close(self) -> None:
        self._close_all_but([])

    def _old_canvas(self, plan: Plan, catalogue: Catalogue, item: Item | None, into_s: float) -> Canvas:
        """What was cut off plays on while it fades, and what has ended keeps its last frame."""
        if item is None:
            return np.zeros(plan.channels, np.uint8)
        position_s = item.ms / 1000 + into_s if item.is_timed else item.ms / 1000 - 0.001
        return self._read(plan, catalogue, item.file, position_s)[0].copy()

    def _read(self, plan: Plan, catalogue: Catalogue, name: str, into_s: float) -> tuple[Canvas, float, str | None]:
        key, problem = _key(catalogue, name), catalogue.problem_of(name)
        try:
            if problem is None and key not in self._open:
                self._open[key] = OpenFile(open_show(catalogue.files[name].path, plan, plan.shows_offset), plan)
            if isinstance(file := self._open.get(key, problem), OpenFile):
                is_still = catalogue.files[name].seconds is None
                canvas, left_s = file.frame_after(0 if is_still else into_s)
                return canvas, math.inf if is_still else left_s, None
            problem = file
        except (Error, OSError) as error:
            self._close_all_but([other for other in self._open if other != key])
            self._open[key] = problem = str(error)
        return np.zeros(plan.channels, np.uint8), math.inf, problem

    def _close_all_but(self, keys: list[tuple[str, object]]) -> None:
        for key in self._open.keys() - set(keys):
            if isinstance(file := self._open.pop(key), OpenFile):
                file.show.close()


def position_in(catalogue: Catalogue, name: str, into_s: float) -> float:
    """Within a file that loops."""
    file = catalogue.files.get(name)
    return round(into_s % file.seconds if file and file.seconds else into_s, 3)


def _key(catalogue: Catalogue, name: str) -> tuple[str, object]:
    return name, catalogue.files[name].version if name in catalogue.files else None
