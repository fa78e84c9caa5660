"""Lays a picture over the installation: each pixel takes the mean of the area around its place."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageFilter

from ...plan.plan import Area, Plan
from ..patterns import from_rgb

#: "stretch" ignores the picture's proportions, "fit" shows all of it, and "fill" covers all LEDs.
Scaling = Literal["stretch", "fit", "fill"]
#: Samples to an LED pitch, where the LEDs do not lie on a grid.
_FINE = 3


class Sampler:
    def __init__(self, plan: Plan, picture_size: tuple[int, int], scaling: Scaling = "stretch") -> None:
        self._plan = plan
        corner, size = plan.bounds
        #: The picture's width and height in LED pitches. Its middle is the installation's.
        covered = size.astype(float)
        if scaling != "stretch":
            covered = np.multiply(picture_size, (min if scaling == "fit" else max)(size / picture_size))
        places = [area.positions - corner + 0.5 + (covered - size) / 2 for area in plan.areas]
        is_grid = all((np.abs(np.nan_to_num(each - 0.5) % 1) < 1e-3).all() for each in places)
        # Never more samples than the picture has.
        columns, rows = np.minimum(np.ceil(covered * (1 if is_grid else _FINE) - 1e-3), picture_size).astype(int)
        self._size = max(1, int(columns)), max(1, int(rows))
        per_pitch = self._size / covered
        #: For each area the blur that spans its LEDs' pitch, and each pixel's sample. The one behind the last is black.
        self._areas = [
            (
                tuple(np.maximum(0, (per_pitch * _pitches(area) - 1) / 2).round(2).tolist()),
                self._indexes(each * per_pitch),
            )
            for area, each in zip(plan.areas, places, strict=True)
        ]

    def sample(self, picture: Image.Image) -> NDArray[np.uint8]:
        """`picture` is RGB. Returns the canvas."""
        small, canvas = picture.resize(self._size, Image.Resampling.BOX), np.zeros(self._plan.channels, np.uint8)
        colours: dict[tuple[float, ...], NDArray[np.uint8]] = {}
        for area, (radius, indexes) in zip(self._plan.areas, self._areas, strict=True):
            if radius not in colours:
                blurred = small.filter(ImageFilter.BoxBlur(radius)) if any(radius) else small
                colours[radius] = np.frombuffer(blurred.tobytes() + bytes(3), np.uint8).reshape(-1, 3)
            pixels = canvas[area.start : area.stop].reshape(-1, area.columns)
            # Another strip may have a place for the channels of a gap.
            np.copyto(pixels, from_rgb(colours[radius][indexes], area.columns), where=~np.isnan(area.points[:, :1]))
        return canvas

    def _indexes(self, places: NDArray[np.float64]) -> NDArray[np.intp]:
        (columns, rows), (x, y) = self._size, np.floor(np.nan_to_num(places, nan=-1)).astype(np.intp).T
        return np.where((x >= 0) & (x < columns) & (y >= 0) & (y < rows), y * columns + x, columns * rows)


def _pitches(area: Area) -> NDArray[np.float64]:
    """Across and down. 1, unless `size` has spread its LEDs out. A single line is as wide as its pitch."""
    steps = np.abs(np.diff(area.positions, axis=0)).T
    usual = [np.median(along[along > 0]) if (along > 0).any() else 0 for along in steps]
    return np.asarray(np.maximum(1, np.floor([(pitch or max(usual)) + 0.01 for pitch in usual])))
