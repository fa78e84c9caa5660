"""From the canvas to each strip's wire bytes: colour, interpolation, power and dithering."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..plan.plan import Output, Plan
from ..plan.schema import Colour
from . import dither
from .colour import FULL, Block, Levels, curves
from .power import Floats, Limiter

_BLOCK_BYTES = 48_000
#: The part that the Gen2 chip's currents are for. Weaker ones get no credit, since no sheet gives their maximum.
_GEN2_NOMINAL_MA = 12
#: A frame that comes after a longer pause is a new scene, and is shown at once.
_LONGEST_BLEND_NS = 1_000_000_000
_UNCHANGED = Colour()


class Placement(NamedTuple):
    """Where an output's strip really is."""

    board: str
    #: Whether it gets its data by ID. Only then does it take none after a reboot, so that its gain can be trusted.
    addressed: bool
    trust_gain: bool
    #: The nominal current that it reports.
    current_ma: int | None = None


@dataclass
class _Stage:
    block: Block
    outputs: slice
    phases: NDArray[np.uint8]
    #: For each byte, the current of a level of 1.
    weights: Floats
    #: The levels that a blend comes from and goes to, and those of the last frame.
    origin: Levels
    target: Levels
    levels: Levels


class Pipeline:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.limiter = Limiter(plan)
        self._canvas = np.zeros(plan.channels + 1, np.uint8)
        self._stages = []
        for part in _split(plan.outputs):
            outputs = plan.outputs[part]
            phases = dither.phases(outputs)
            dark = np.zeros(len(phases), np.uint16)
            self._stages.append(_Stage(Block(outputs, plan.channels), part, phases, np.zeros(0), dark, dark, dark))
        self._pushed_ns: int | None = None
        self._blend_ns = 0
        self._frame = 0
        #: Whether the last frame has not yet reached the canvas's picture.
        self.unfinished = False
        #: The last frame: each output's bytes, and what the power limit scaled it by.
        self.pictures = [b""] * len(plan.outputs)
        self.scales = np.ones(len(plan.outputs))
        self.place([Placement(o.board, shared := plan.shares_its_port(o), shared) for o in plan.outputs])
        self.set_colour(plan.colour)

    @property
    def canvas(self) -> NDArray[np.uint8]:
        """The last one pushed."""
        return self._canvas[:-1]

    def set_colour(self, colour: Colour) -> None:
        self.colour, self._curves = colour, curves(colour)
        derives_white = any(stage.block.derives_white for stage in self._stages)
        self._passes_through = colour == _UNCHANGED and not (self.plan.supplies or derives_white)
        self._pushed_ns, self._blend_ns = None, 0  # levels of other settings are not blended
        self._convert()

    def place(self, placements: Sequence[Placement]) -> None:
        outputs = self.plan.outputs
        self._boards = np.array([placement.board for placement in placements])
        rows = [
            output.channel_ma(trust_gain=place.trust_gain) * max(1, (place.current_ma or 0) / _GEN2_NOMINAL_MA) / FULL
            for output, place in zip(outputs, placements, strict=True)
        ]
        for stage in self._stages:
            stage.weights = stage.block.per_byte(rows[stage.outputs])
        self._rows = rows
        self._one_step = np.array([256 * row.sum() * o.table.leds for row, o in zip(rows, outputs, strict=True)])
        # A board's ports end together, but the strips of a Y-cable take turns.
        keys = [index if p.addressed else p.board for index, p in enumerate(placements)]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        self._groups = np.array([numbers[key] for key in keys], int)

    def push(self, canvas: NDArray[np.uint8], now_ns: int) -> None:
        """Take a new picture. With interpolation, it is reached after as long as it took to come."""
        self._canvas = np.append(canvas, np.uint8(0))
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

    def render(self, now_ns: int, frame_ns: int, held_boards: Collection[str] = ()) -> list[bytes]:
        """The next frame, which takes `frame_ns` on the wire. `held_boards` will not get it."""
        held = np.isin(self._boards, list(held_boards)) if held_boards else np.zeros(len(self.scales), bool)
        if self._passes_through:
            pictures = [part for stage in self._stages for part in stage.block.split(stage.block.gather(self._canvas))]
            self.unfinished = False
        else:
            pictures = self._process(now_ns, frame_ns, held)
        self.pictures = [old if keep else new for old, new, keep in zip(self.pictures, pictures, held, strict=True)]
        return pictures

    def on_board(self, board: str) -> NDArray[np.bool_]:
        return np.asarray(self._boards == board)

    def currents_ma(self) -> list[float]:
        """What each output draws at most with the last frame."""
        return [
            output.idle_ma + 256 * sum(row[place] * _total(picture, place, len(row)) for place in range(len(row)))
            for output, row, picture in zip(self.plan.outputs, self._rows, self.pictures, strict=True)
        ]

    def _process(self, now_ns: int, frame_ns: int, held: NDArray[np.bool_]) -> list[bytes]:
        progress = min(1.0, (now_ns + frame_ns - (self._pushed_ns or 0)) / self._blend_ns) if self._blend_ns else 1.0
        bits = self.dither_bits(frame_ns)
        wanted = np.zeros(len(self.scales))
        for stage in self._stages:
            stage.levels = stage.target if progress == 1 else _blend(stage.origin, stage.target, progress)
            if self.plan.supplies:
                wanted[stage.outputs] = np.add.reduceat(stage.levels * stage.weights, stage.block.starts)
        verdict = self.limiter.judge(wanted, self._one_step, self._groups, held, dithering=bits > 0)
        self.scales, self.unfinished = verdict.scales, verdict.unfinished or progress < 1

        pictures = []
        for stage in self._stages:
            levels, sizes = stage.levels, stage.block.sizes
            if (scales := verdict.scales[stage.outputs]).min() < 1:
                levels = (levels * (scales * 0x10000).astype(np.uint32).repeat(sizes) >> 16).astype(np.uint16)
            down = verdict.round_down[stage.outputs]
            if not down.all():
                added = dither.thresholds(stage.phases, self._frame, bits) if bits else np.uint8(0x80)
                levels = levels + (added * ~down.repeat(sizes) if down.any() else added)
            pictures += stage.block.split((levels >> 8).astype(np.uint8))
        self._frame += 1
        return pictures

    def _convert(self) -> None:
        if self._passes_through:
            return
        for stage in self._stages:
            stage.target = stage.block.levels(self._canvas, self._curves)


def _total(picture: bytes, place: int, stride: int) -> int:
    return int(np.frombuffer(picture, np.uint8)[place::stride].sum())


def _blend(origin: Levels, target: Levels, progress: float) -> Levels:
    weight = np.uint32(progress * 0x10000)
    return ((origin * (np.uint32(0x10000) - weight) + target * weight) >> 16).astype(np.uint16)


def _split(outputs: Sequence[Output]) -> list[slice]:
    parts, first, size = [], 0, 0
    for index, output in enumerate(outputs):
        needed = output.table.leds * len(output.chip.order)
        if size and size + needed > _BLOCK_BYTES:
            parts.append(slice(first, index))
            first, size = index, 0
        size += needed
    return [*parts, slice(first, len(outputs))] if outputs else []
