"""From the canvas to each strip's wire bytes, or levels to dither: colour, interpolation and scaling for power."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..driver.chips import Chip
from ..driver.levels import LevelPicture
from ..plan.plan import Plan, PlannedStrip
from ..plan.schema import Colour
from . import dither
from .budget import PowerBudget
from .colour import FULL, Block, Levels
from .ledger import Flags, Floats

_BLOCK_BYTES = 48_000
#: A frame that comes after a longer pause is a new scene, and is shown at once.
_LONGEST_BLEND_NS = 1_000_000_000
_UNCHANGED = Colour()
_NO_CHANNELS = np.zeros(0, np.uint8)


@dataclass
class _Stage:
    block: Block
    outputs: slice
    #: The level of each byte value, under the colour settings.
    table: Levels
    #: The levels that a blend comes from and goes to, and those of the last frame.
    origin: Levels
    target: Levels
    levels: Levels
    #: The current of a level of 1: for each output if its channels simply add up, and otherwise for each byte.
    weights: Floats

    def weigh(self, weights: Sequence[Floats]) -> None:
        """`weights` has one LED's for each output."""
        adds_up = not (self.block.outputs[0].chip.shared_current or any(np.ptp(row) for row in weights))
        self.weights = np.array([row[0] for row in weights]) if adds_up else self.block.per_byte(weights)

    def peaks(self, *, dithered: bool) -> Levels:
        """The highest levels that the LEDs get: the nearest step, or with dithering the one above."""
        if self.block.is_wide:
            return self.levels
        peaks: Levels = self.levels + np.uint16(0xFF if dithered else 0x80)
        peaks &= FULL
        return peaks

    def currents(self, peaks: Levels) -> Floats:
        """What each output draws above idle."""
        chip, starts = self.block.outputs[0].chip, self.block.starts
        if chip.shared_current:
            by_byte, size = peaks * self.weights, len(chip.order)
            by_led = np.maximum.reduce([by_byte[place::size] for place in range(size)])
            return np.asarray(np.add.reduceat(by_led, starts // size))
        if len(self.weights) == len(peaks):
            return np.asarray(np.add.reduceat(peaks * self.weights, starts))
        return np.asarray(np.add.reduceat(peaks, starts, dtype=np.uint32) * self.weights)

    def pictures(self, levels: Levels, scales: Floats, round_down: Flags, *, dithered: bool) -> list[bytes]:
        if scales.min() < 1:
            wide = levels.astype(np.uint32)
            wide *= self.block.spread((scales * 0x10000).astype(np.uint32))
            wide >>= 16
            levels = wide.astype(np.uint16)
        if self.block.is_wide:  # stretched, so that a whole step is 257
            return self.block.split((levels + (levels >> 8)).astype(">u2"))
        if not dithered:
            return self.block.split((levels >> 8).astype(np.uint8))
        if round_down.any():  # dithering never lifts a whole step
            levels = levels & self.block.spread(np.where(round_down, FULL, 0xFFFF).astype(np.uint16))
        return self.block.split(levels.astype("<u2", copy=False), LevelPicture)


class Pipeline:
    """Renders for one plan. It knows nothing of earlier plans, nor of what the LEDs show."""

    def __init__(self, plan: Plan, colour: Colour, canvas: NDArray[np.uint8] = _NO_CHANNELS) -> None:
        self.plan, self.colour = plan, colour
        #: Whether the last frame was part of a blend, so that another must follow.
        self.is_blending = False
        #: With one more channel, which is always 0.
        self._canvas = np.append(fitted(canvas, plan.channels), np.uint8(0))
        self._pushed_ns: int | None = None
        self._blend_ns = 0
        self._stages = []
        for part in _split(plan.outputs):
            block = Block(plan.outputs[part], plan.channels)
            dark = np.zeros(block.sizes.sum(), np.uint16)
            self._stages.append(_Stage(block, part, block.table(colour), dark, dark, dark, np.zeros(0)))
        self._passes_through = self._changes_nothing()
        self._convert()

    @property
    def canvas(self) -> NDArray[np.uint8]:
        """The last one pushed. It is replaced, never changed."""
        return self._canvas[:-1]

    def set_colour(self, colour: Colour) -> None:
        self.colour = colour
        self._passes_through = self._changes_nothing()
        self._pushed_ns, self._blend_ns = None, 0  # levels of other settings are not blended
        for stage in self._stages:
            stage.table = stage.block.table(colour)
        self._convert()

    def weigh(self, weights: Sequence[Floats]) -> None:
        """Take the limiter's weights, which change with what is known of the strips."""
        for stage in self._stages:
            stage.weigh(weights[stage.outputs])

    def push(self, canvas: NDArray[np.uint8], now_ns: int) -> None:
        """Take a new picture. With interpolation, it is reached after as long as it took to come."""
        self._canvas = np.append(fitted(canvas, self.plan.channels), np.uint8(0))
        pause_ns = _LONGEST_BLEND_NS + 1 if self._pushed_ns is None else now_ns - self._pushed_ns
        self._pushed_ns = now_ns
        self._blend_ns = pause_ns if self.colour.interpolate and pause_ns <= _LONGEST_BLEND_NS else 0
        for stage in self._stages:
            stage.origin = stage.levels
        self._convert()

    def end_blend(self) -> None:
        self._blend_ns = 0

    def dither_bits(self, frame_ns: int) -> int:
        return dither.depth(1e9 / max(1, frame_ns), self.colour.dither_hz) if self.colour.dither else 0

    def render(self, now_ns: int, frame_ns: int, budget: PowerBudget) -> list[bytes]:
        """Each output's picture for the next frame, which takes `frame_ns` on the wire and is booked in `budget`."""
        stages = self._stages
        if self._passes_through:
            self.is_blending = False
            return [part for stage in stages for part in stage.block.split(stage.block.gather(self._canvas))]

        progress = min(1.0, (now_ns + frame_ns - (self._pushed_ns or 0)) / self._blend_ns) if self._blend_ns else 1.0
        self.is_blending, dithered = progress < 1, self.dither_bits(frame_ns) > 0
        wanted, unscaled = np.zeros(len(self.plan.outputs)), []
        for stage in stages:
            stage.levels = stage.target if progress == 1 else _blend(stage.origin, stage.target, progress)
            peaks = stage.peaks(dithered=dithered)
            if self.plan.supplies:
                wanted[stage.outputs] = stage.currents(peaks)
            unscaled.append(stage.levels if dithered else peaks)
        scales, round_down = budget.grant(wanted, dithered=dithered)

        pictures = []
        for stage, levels in zip(stages, unscaled, strict=True):
            pictures += stage.pictures(levels, scales[stage.outputs], round_down[stage.outputs], dithered=dithered)
        return pictures

    def _changes_nothing(self) -> bool:
        changes_bytes = any(stage.block.changes_bytes for stage in self._stages)
        return self.colour == _UNCHANGED and not (self.plan.supplies or changes_bytes)

    def _convert(self) -> None:
        if not self._passes_through:
            for stage in self._stages:
                stage.target = stage.block.levels(self._canvas, stage.table)


def fitted(picture: NDArray[np.uint8], channels: int) -> NDArray[np.uint8]:
    """A picture from before a strip was added leaves that strip dark."""
    return picture[:channels] if len(picture) >= channels else np.pad(picture, (0, channels - len(picture)))


def _blend(origin: Levels, target: Levels, progress: float) -> Levels:
    weight = np.uint32(progress * 0x10000)
    mixed, towards = origin.astype(np.uint32), target.astype(np.uint32)
    # In place, so that it all stays in the CPU's cache.
    mixed *= np.uint32(0x10000) - weight
    towards *= weight
    mixed += towards
    mixed >>= 16
    return mixed.astype(np.uint16)


def _split(outputs: Sequence[PlannedStrip]) -> list[slice]:
    """Runs of outputs that can be worked on as one array."""

    def kind(chip: Chip) -> tuple[int, int]:
        return chip.bits, len(chip.order) if chip.shared_current else 0

    parts, first, size = [], 0, 0
    for index, output in enumerate(outputs):
        needed = output.table.leds * len(output.chip.order)
        if size and (size + needed > _BLOCK_BYTES or kind(output.chip) != kind(outputs[first].chip)):
            parts.append(slice(first, index))
            first, size = index, 0
        size += needed
    return [*parts, slice(first, len(outputs))] if outputs else []
