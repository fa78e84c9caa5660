"""From canvas bytes to 16-bit levels in wire order. A byte of 255 is the level 0xFF00, so 256 is one step."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..driver.chips import COLOURS
from ..plan.plan import PlannedStrip
from ..plan.schema import Colour

Levels = NDArray[np.uint16]
_Index = slice | NDArray[np.intp]
_T = TypeVar("_T", bound=np.generic)

FULL = 0xFF00
_LOOK_SIZE = 256 * len(COLOURS)
# Rec. 709's shares of luminance, in 65,536ths.
_LUMINANCE = (13933, 46871, 4732)


def curves(colour: Colour) -> Levels:
    """The level of each byte value for R, then G, B, W and C. The curve is Fadecandy's."""
    value = np.outer([*colour.white_point, 1, 1], np.arange(256) / 255)
    slope, cutoff = colour.linear_slope, colour.linear_cutoff
    curved = cutoff + (np.maximum(0, value - slope * cutoff) / (1 - cutoff)) ** colour.gamma * (1 - cutoff)
    level = np.where((value * slope <= cutoff) & (cutoff > 0), value * slope, curved)
    return np.rint(np.clip(level, 0, 1) * colour.brightness * FULL).astype(np.uint16).ravel()


class _Lane(NamedTuple):
    """The bytes of a block that share a curve."""

    places: _Index
    #: Where they come from in the canvas, and where their curve is in the table.
    sources: _Index
    curve: slice

    def read(self, canvas: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return canvas[self.sources] if isinstance(self.sources, slice) else canvas.take(self.sources, mode="clip")


def _index(positions: NDArray[np.intp]) -> _Index:
    """A slice where that says the same, as for most strips. It is quicker, and takes no memory."""
    first, steps = int(positions[0]), np.diff(positions)
    if len(steps) and steps[0] > 0 and (steps == steps[0]).all():
        return slice(first, int(positions[-1]) + 1, int(steps[0]))
    return positions


def _lanes(sources: NDArray[np.intp], curve_starts: NDArray[np.intp]) -> list[_Lane]:
    """Both have an entry for each byte."""
    places = {start: np.flatnonzero(curve_starts == start) for start in set(curve_starts.tolist())}
    return [_Lane(_index(own), _index(sources[own]), slice(start, start + 256)) for start, own in places.items()]


class Block:
    """Neighbouring outputs as one array of wire bytes: few NumPy calls, and small enough for the CPU's cache."""

    def __init__(self, outputs: Sequence[PlannedStrip], dark_channel: int) -> None:
        """`dark_channel` is where the canvas that `levels` gets has a zero."""
        self.outputs = outputs
        #: Whether its chips take 16 bits. They all do, or none.
        self.is_wide = outputs[0].chip.bits == 16
        self.sizes = np.array([output.table.leds * len(output.chip.order) for output in outputs])
        self.starts = np.cumsum(self.sizes) - self.sizes
        self._spans = list(zip(self.starts.tolist(), np.cumsum(self.sizes).tolist(), strict=True))
        #: The different gammas and brightnesses of its strips. Each has five curves in the table.
        self._looks = list(dict.fromkeys((output.table.gamma, output.table.brightness) for output in outputs))
        sources, curve_starts = [], []
        extracted, mixed, mixed_from = [], [], []
        for output, start in zip(outputs, self.starts, strict=True):
            area, order = output.area, output.chip.order
            colours = "RGB" if output.table.white_from_rgb else output.chip.colours
            first = area.start + area.columns * output.pixels
            source = {
                colour: np.where((output.pixels >= 0) & (colour in colours), first + colours.find(colour), dark_channel)
                for colour in {*order, *"RGB"}
            }
            sources.append(np.column_stack([source[colour] for colour in order]).ravel())
            look = _LOOK_SIZE * self._looks.index((output.table.gamma, output.table.brightness))
            # X is always dark, so any curve will do for it.
            curve_starts.append(np.tile([look + 256 * max(0, COLOURS.find(c)) for c in order], output.table.leds))
            places = start + np.arange(output.table.leds * len(order)).reshape(-1, len(order))
            if output.table.white_from_rgb and "R" in order:
                extracted.append(places[:, [order.index(colour) for colour in "RGBW"]].T)
            elif output.table.white_from_rgb:
                mixed.append(places.ravel())
                mixed_from.append([*(source[c].repeat(len(order)) for c in "RGB"), np.full(places.size, look)])
        self._size = int(self.sizes.sum())
        self._lanes = _lanes(np.concatenate(sources), np.concatenate(curve_starts))
        self._extracted = [_index(places) for places in np.concatenate(extracted, axis=1)] if extracted else None
        self._mixed: tuple[NDArray[np.intp], NDArray[np.intp]] | None = None
        if mixed:
            self._mixed = np.concatenate(mixed), np.concatenate(mixed_from, axis=1)

    @property
    def changes_bytes(self) -> bool:
        """Whether it does so even without any [colour] settings."""
        return self.is_wide or self._extracted is not None or self._mixed is not None or self._looks != [(None, 1)]

    def table(self, colour: Colour) -> Levels:
        """What `levels` needs for those settings."""
        looks = ({"gamma": gamma or colour.gamma, "brightness": own * colour.brightness} for gamma, own in self._looks)
        return np.concatenate([curves(colour.model_copy(update=look)) for look in looks])

    def gather(self, canvas: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """The canvas's bytes in wire order."""
        wire = np.empty(self._size, np.uint8)
        for lane in self._lanes:
            wire[lane.places] = lane.read(canvas)
        return wire

    def levels(self, canvas: NDArray[np.uint8], table: Levels) -> Levels:
        levels = np.empty(self._size, np.uint16)
        for lane in self._lanes:
            # Clipping spares a check of every index.
            levels[lane.places] = table[lane.curve].take(lane.read(canvas), mode="clip")
        if self._extracted is not None:
            red, green, blue, white = self._extracted
            common = levels[white] = np.minimum(np.minimum(levels[red], levels[green]), levels[blue])
            for places in (red, green, blue):
                levels[places] -= common
        if self._mixed is not None:
            places, (*sources, looks) = self._mixed
            parts = (table.take(canvas.take(source) + looks + 256 * index) for index, source in enumerate(sources))
            levels[places] = sum(part * np.uint32(share) for part, share in zip(parts, _LUMINANCE, strict=True)) >> 16
        return levels

    def split(self, wire: NDArray[np.uint8] | Levels, kind: type[bytes] = bytes) -> list[bytes]:
        """Each output's part of the block."""
        data = wire.data
        return [kind(data[start:stop]) for start, stop in self._spans]

    def spread(self, values: NDArray[_T]) -> NDArray[_T]:
        """Each output's value for all its bytes. Mostly they are equal, and then one stands for all."""
        return values[:1] if (values == values[0]).all() else values.repeat(self.sizes)

    def per_byte(self, values: Sequence[NDArray[np.float64]]) -> NDArray[np.float64]:
        """One LED's values for each output, repeated for all its LEDs."""
        return np.concatenate(
            [np.tile(row, output.table.leds) for row, output in zip(values, self.outputs, strict=True)]
        )
