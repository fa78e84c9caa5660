"""Puts one RGB colour for each pixel on the canvas, whatever channels the pixels have."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import BadValue
from ..plan.plan import Area


class _Run(NamedTuple):
    """Areas of one kind that follow each other, and so take one copy."""

    rows: slice
    channels: slice
    columns: int


class Brush:
    def __init__(self, areas: Sequence[Area]) -> None:
        self._runs: list[_Run] = []
        self._count = 0
        for area in areas:
            first, start, self._count = self._count, area.start, self._count + len(area.points)
            if self._runs and (self._runs[-1].channels.stop, self._runs[-1].columns) == (area.start, area.columns):
                before = self._runs.pop()
                first, start = before.rows.start, before.channels.start
            self._runs.append(_Run(slice(first, self._count), slice(start, area.stop), area.columns))
        # Those with gaps go first, since another strip may have a place for a gap's channels.
        is_gap = np.concatenate([np.zeros(0, bool), *(np.isnan(area.points[:, 0]) for area in areas)])
        self._runs.sort(key=lambda run: not is_gap[run.rows].any())

    def paint(self, canvas: NDArray[np.uint8], colours: ArrayLike) -> None:
        rgb = self._checked(colours)
        for rows, channels, columns in self._runs:
            pixels = canvas[channels].reshape(-1, columns)
            if columns == 1:
                pixels[:, 0] = rgb[rows].max(axis=1)
            else:
                pixels[:, :3], pixels[:, 3:] = rgb[rows], 0

    def _checked(self, colours: ArrayLike) -> NDArray[np.generic]:
        try:
            rgb = np.asarray(colours)
        except ValueError:
            rgb = np.asarray(None)
        if rgb.dtype.kind not in "iuf" or rgb.shape not in ((self._count, 3), (self._count, 1), (3,)):
            found = (
                f"numbers in the shape {rgb.shape}" if rgb.dtype.kind in "iuf" else f"values of the type {rgb.dtype}"
            )
            raise BadValue(f"Give a row of R, G and B for each of the {self._count} positions, not {found}.")
        if rgb.dtype != np.uint8 and rgb.size:
            if np.isnan(lowest := rgb.min()):  # as comes of a pixel without a place
                lowest = (rgb := np.nan_to_num(rgb)).min()
            if lowest <= -1 or rgb.max() >= 256:
                raise BadValue(f"Colours run from 0 to 255, and these from {lowest:g} to {rgb.max():g}. Use np.clip.")
        return np.broadcast_to(rgb, (self._count, 3))
