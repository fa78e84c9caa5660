"""From the canvas to each strip's wire bytes, or levels to dither: colour, interpolation and power."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..driver.chips import Chip
from ..driver.levels import LevelPicture
from ..plan.plan import Output, Plan
from ..plan.schema import Colour
from . import dither
from .colour import FULL, Block, Levels
from .ledger import Flags, Floats, Indexes, Ledger
from .power import Gate, Load, Placement

_BLOCK_BYTES = 48_000
#: A frame that comes after a longer pause is a new scene, and is shown at once.
_LONGEST_BLEND_NS = 1_000_000_000
_UNCHANGED = Colour()


class Rendered(NamedTuple):
    """A frame: each output's bytes or levels, and what the power limit scaled them by."""

    number: int
    pictures: Sequence[bytes]
    scales: Floats


@dataclass
class _Stage:
    block: Block
    outputs: slice
    #: The current of a level of 1: for each output if its channels are all alike, and otherwise for each byte.
    weights: Floats
    #: The levels that a blend comes from and goes to, and those of the last frame.
    origin: Levels
    target: Levels
    levels: Levels

    def currents(self) -> Floats:
        if len(self.weights) == len(self.levels):
            return np.asarray(np.add.reduceat(self.levels * self.weights, self.block.starts))
        return np.asarray(np.add.reduceat(self.levels, self.block.starts, dtype=np.uint32) * self.weights)

    def pictures(self, scales: Floats, round_down: Flags, *, dithered: bool) -> list[bytes]:
        levels, sizes = self.levels, self.block.sizes
        if scales.min() < 1:
            wide = (scales * 0x10000).astype(np.uint32).repeat(sizes)
            wide *= levels
            wide >>= 16
            levels = wide.astype(np.uint16)
        if self.block.is_wide:  # stretched, so that a whole step is 257
            return self.block.split((levels + (levels >> 8)).astype(">u2"))
        if round_down.all() and not dithered:
            return self.block.split((levels >> 8).astype(np.uint8))
        if round_down.any():  # neither rounding nor dithering lifts a whole step
            levels = levels & np.where(round_down, FULL, 0xFFFF).astype(np.uint16).repeat(sizes)
        if dithered:
            return self.block.split(levels.astype("<u2", copy=False), LevelPicture)
        return self.block.split((levels + 0x80 >> 8).astype(np.uint8))


class Pipeline:
    """One thread drives it. Others may read `canvas`, `last` and `loads`."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._ledger = Ledger.unknown_at_first(len(plan.outputs))
        self._canvas = np.zeros(plan.channels + 1, np.uint8)
        self._stages = []
        for part in _split(plan.outputs):
            block = Block(plan.outputs[part], plan.channels)
            dark = np.zeros(block.sizes.sum(), np.uint16)
            self._stages.append(_Stage(block, part, np.zeros(0), dark, dark, dark))
        self._pushed_ns: int | None = None
        self._blend_ns = 0
        #: Whether the last frame was part of a blend, and whether it waits for other strips to go darker.
        self.blending = self.held_back = False
        #: What each output was last given.
        self.last = Rendered(0, [b""] * len(plan.outputs), np.ones(len(plan.outputs)))
        self._placements = [Placement(o.board, True, shared := plan.shares_its_port(o), shared) for o in plan.outputs]
        self.place(self._placements)
        self.set_colour(plan.colour)

    @property
    def canvas(self) -> NDArray[np.uint8]:
        """The last one pushed."""
        return self._canvas[:-1]

    def set_colour(self, colour: Colour) -> None:
        self.colour, self._tables = colour, [stage.block.table(colour) for stage in self._stages]
        changes_bytes = any(stage.block.changes_bytes for stage in self._stages)
        self._passes_through = colour == _UNCHANGED and not (self.plan.supplies or changes_bytes)
        self._pushed_ns, self._blend_ns = None, 0  # levels of other settings are not blended
        self._convert()

    def place(self, placements: Sequence[Placement]) -> None:
        strange = [
            new.strip not in (None, old.strip) or new.leds_beyond_break < old.leds_beyond_break
            for old, new in zip(self._placements, placements, strict=True)
        ]
        self._ledger = self._ledger.doubted(np.array(strange, bool))
        self._placements, self._gate = list(placements), Gate(self.plan, placements)
        for stage in self._stages:
            weights = self._gate.weights[stage.outputs]
            alike = not any(np.ptp(row) for row in weights)
            stage.weights = np.array([row[0] for row in weights]) if alike else stage.block.per_byte(weights)

    @classmethod
    def following(cls, other: Self, plan: Plan) -> Self:
        """One that goes on from what the strips were given under another plan."""
        places = {identity: index for index, identity in enumerate(other.plan.identities)}
        old = [places.get(identity, -1) for identity in plan.identities]
        self = cls(plan)
        # Without supplies no ledger is kept, so nothing is known.
        known = np.array(old, np.intp) if other.plan.supplies else np.full(len(old), -1)
        self._ledger = replace(other._ledger, last_frame=other.last.number).rearranged(known)
        self._placements = [other._placements[n] if n >= 0 else p for n, p in zip(old, self._placements, strict=True)]
        pictures = [other.last.pictures[n] if n >= 0 else b"" for n in old]
        self.last = self.last._replace(number=other.last.number, pictures=pictures)
        self.set_colour(other.colour)
        self.push(fitted(other.canvas, plan.channels), 0)
        return self

    @property
    def awaits_receipts(self) -> bool:
        """Whether it matters that the strips say soon what they have latched."""
        return self.held_back or bool(self.plan.supplies and (self._ledger.unknown & self._gate.gets_frames).any())

    def confirm(self, latched: Indexes) -> bool:
        """Take the number of a frame that each output has latched, or 0. Returns whether that freed any budget."""
        before, self._ledger = self._ledger, self._ledger.confirmed(latched)
        return self._ledger is not before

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

    def render(self, now_ns: int, frame_ns: int) -> Rendered:
        """The next frame, which takes `frame_ns` on the wire. From here on, the LEDs may be showing it."""
        scales = self.last.scales
        if self._passes_through:
            pictures = [part for stage in self._stages for part in stage.block.split(stage.block.gather(self._canvas))]
            self.blending = False
        else:
            pictures, scales = self._process(now_ns, frame_ns)
        if not self._gate.gets_frames.all():
            choices = zip(self.last.pictures, pictures, self._gate.gets_frames, strict=True)
            pictures = [new if gets_it else old for old, new, gets_it in choices]
        self.last = Rendered(self.last.number + 1, pictures, scales)
        return self.last

    def loads(self) -> tuple[Floats, list[Load]]:
        """The most that each output and each supply may be drawing."""
        # In this order: a frame is in the ledger before it is `last`.
        last, ledger, gate = self.last, self._ledger, self._gate
        pictures = zip(self.plan.outputs, gate.weights, last.pictures, strict=True)
        exact = [256 * _totals(picture, output.chip) @ weights for output, weights, picture in pictures]
        return gate.loads(ledger, np.array(exact) if last.number >= ledger.last_frame else ledger.latest)

    def _process(self, now_ns: int, frame_ns: int) -> tuple[list[bytes], Floats]:
        progress = min(1.0, (now_ns + frame_ns - (self._pushed_ns or 0)) / self._blend_ns) if self._blend_ns else 1.0
        bits = self.dither_bits(frame_ns)
        wanted = np.zeros(len(self.plan.outputs))
        for stage in self._stages:
            stage.levels = stage.target if progress == 1 else _blend(stage.origin, stage.target, progress)
            if self.plan.supplies:
                wanted[stage.outputs] = stage.currents()
        verdict = self._gate.judge(self._ledger, wanted, dithering=bits > 0)
        if self.plan.supplies:
            self._ledger = self._ledger.granted(self.last.number + 1, verdict.draws, self._gate.gets_frames)
        self.blending, self.held_back = progress < 1, verdict.held_back

        pictures = []
        for stage in self._stages:
            part = stage.outputs
            pictures += stage.pictures(verdict.scales[part], verdict.round_down[part], dithered=bits > 0)
        return pictures, verdict.scales

    def _convert(self) -> None:
        if self._passes_through:
            return
        for stage, table in zip(self._stages, self._tables, strict=True):
            stage.target = stage.block.levels(self._canvas, table)


def fitted(picture: NDArray[np.uint8], channels: int) -> NDArray[np.uint8]:
    """A picture from before a strip was added leaves that strip dark."""
    return picture[:channels] if len(picture) >= channels else np.pad(picture, (0, channels - len(picture)))


def _totals(picture: bytes, chip: Chip) -> Floats:
    """For each value of an LED, the most that it adds up to over all LEDs, in steps."""
    values: NDArray[Any] = np.frombuffer(picture, np.uint8)
    if isinstance(picture, LevelPicture):
        values = np.frombuffer(picture, "<u2") + 0xFF >> 8
    elif chip.bits == 16:
        values = np.frombuffer(picture, ">u2") / 257
    return np.array([values[place :: len(chip.order)].sum() for place in range(len(chip.order))], float)


def _blend(origin: Levels, target: Levels, progress: float) -> Levels:
    weight = np.uint32(progress * 0x10000)
    return ((origin * (np.uint32(0x10000) - weight) + target * weight) >> 16).astype(np.uint16)


def _split(outputs: Sequence[Output]) -> list[slice]:
    parts, first, size = [], 0, 0
    for index, output in enumerate(outputs):
        needed = output.table.leds * len(output.chip.order)
        if size and (size + needed > _BLOCK_BYTES or output.chip.bits != outputs[first].chip.bits):
            parts.append(slice(first, index))
            first, size = index, 0
        size += needed
    return [*parts, slice(first, len(outputs))] if outputs else []
