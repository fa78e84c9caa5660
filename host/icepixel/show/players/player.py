"""Plays FSEQ sequences and animated images from disk, on time."""

import threading
import time
from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise
from pathlib import Path
from typing import IO, Protocol

import numpy as np
from numpy.typing import NDArray

from icepixel_common.sandbox import cure

from ...errors import Error
from ...plan.plan import Plan
from .fseq import MAGICS, Fseq
from .images import Animation
from .sampler import Sampler

Canvas = NDArray[np.uint8]

#: A playhead waits out a step back that is smaller than the first, and seeks beyond the second.
_WAIT_S, _READ_ON_S = 0.1, 1


class Show(Protocol):
    duration_s: float
    description: str

    def frames(self, start_s: float) -> Iterator[tuple[float, float, Canvas]]:
        """From the frame that is due at `start_s`: when each begins and ends, and its canvas."""

    def close(self) -> None: ...


class SequenceShow:
    def __init__(self, file: IO[bytes], name: str, plan: Plan, offset: int | None) -> None:
        self.close = file.close
        self._sequence = sequence = Fseq(file, name)
        self._channels = plan.channels
        offset = _offset_in(sequence, plan) if offset is None else offset
        self.step_s = sequence.step_ms / 1000
        self.duration_s = sequence.frames * sequence.step_ms / 1000
        #: Where in a frame, where on the canvas, and how many.
        self._copies = []
        for (first, count), end in zip(sequence.ranges, accumulate(count for _, count in sequence.ranges), strict=True):
            start, stop = max(first, offset), min(first + count, offset + plan.channels)
            if start < stop:
                self._copies.append((end - count + start - first, start - offset, stop - start))
        used = sum(count for _, _, count in self._copies)
        self.first_channel = first = min(first for first, _ in sequence.ranges)
        if not used:
            advice = "Set the offset, or `start_channel`."
            raise Error(f"{name} has no channel on this canvas: its channels start at {first}. {advice}")
        #: Whether it has channels beside the canvas, and would fill more of it with another offset.
        self.is_shifted = first != offset and used < sequence.channels <= plan.channels
        self.description = f"{sequence.frames:,} frames of {sequence.step_ms} ms"
        if not used == sequence.channels == plan.channels:
            self.description += (
                f"; {used:,} of its {sequence.channels:,} channels fall on the canvas's {plan.channels:,}"
            )

    def frames(self, start_s: float) -> Iterator[tuple[float, float, Canvas]]:
        first = round(start_s * 1000) // self._sequence.step_ms
        canvas = np.zeros(self._channels, np.uint8)
        for number, frame in enumerate(self._sequence.read(min(first, self._sequence.frames - 1)), first):
            for source, target, count in self._copies:
                canvas[target : target + count] = np.frombuffer(frame, np.uint8, count, source)
            yield number * self.step_s, (number + 1) * self.step_s, canvas


def _offset_in(sequence: Fseq, plan: Plan) -> int:
    """xLights cuts a sparse file by its layout of that day, so such a one begins where the canvas does."""
    offset, first = (plan.start_channel or 1) - 1, min(first for first, _ in sequence.ranges)
    inside = sum(max(0, min(at + count, offset + plan.channels) - max(at, offset)) for at, count in sequence.ranges)
    if not sequence.is_sparse:
        return 0 if sequence.channels == plan.channels else offset  # made for this canvas alone
    fits = inside >= min(plan.channels, sequence.channels) or any(at == offset for at, _ in sequence.ranges)
    return offset if fits else first


class _ImageShow:
    """The image is stretched over the whole installation."""

    def __init__(self, file: IO[bytes], name: str, plan: Plan) -> None:
        self.close = file.close
        self._animation = animation = Animation(file, name)
        self._sampler = Sampler(plan, animation.size)
        self.duration_s = animation.ends_s[-1]
        self.description = f"{len(animation.ends_s):,} frames of {animation.size[0]} × {animation.size[1]}"

    def frames(self, start_s: float) -> Iterator[tuple[float, float, Canvas]]:
        for index, (begin_s, end_s) in enumerate(pairwise([0, *self._animation.ends_s])):
            if end_s > start_s:
                yield begin_s, end_s, self._sampler.sample(self._animation.frame(index))


class Playhead:
    """A show's frames by their time, for one who keeps the time elsewhere. It is quickest going forwards."""

    def __init__(self, show: Show) -> None:
        self._show = show
        self._frames: Iterator[tuple[float, float, Canvas]] = iter(())
        self._frame: tuple[float, float, Canvas] | None = None

    def frame_at(self, position_s: float) -> tuple[Canvas, float]:
        """The frame that is due, and when it ends. The position must be short of the show's end."""
        if self._frame is None or not self._frame[0] - _WAIT_S <= position_s < self._frame[1] + _READ_ON_S:
            self._frames = self._show.frames(position_s)
            self._frame = next(self._frames)
        while position_s >= self._frame[1] and (following := next(self._frames, None)):
            self._frame = following
        return self._frame[2], self._frame[1]


def open_show(path: Path, plan: Plan, offset: int | None = 0) -> Show:
    """`offset` is how many of a sequence's channels come before the canvas. With None, that is worked out."""
    if not plan.channels:
        raise Error(f"{plan.path} has no pixels to play on. Add a [[strip]].")
    file = open_file(path)
    try:
        if _is_sequence(file, path):
            return SequenceShow(file, str(path), plan, offset)
        return _ImageShow(file, str(path), plan)
    except BaseException:
        file.close()
        raise


def length_of(path: Path) -> float | None:
    """In seconds. None for a still picture."""
    with open_file(path) as file:
        if _is_sequence(file, path):
            sequence = Fseq(file, path.name)
            return sequence.frames * sequence.step_ms / 1000
        ends_s = Animation(file, path.name).ends_s
        return round(ends_s[-1], 3) if len(ends_s) > 1 else None


def open_file(path: Path) -> IO[bytes]:
    try:
        return path.open("rb")
    except OSError as error:
        raise Error(f"Cannot read {path}: {error.strerror}. {cure(path, error, 'Check the path.')}") from error


def _is_sequence(file: IO[bytes], path: Path) -> bool:
    return file.read(4) in MAGICS or path.suffix.lower() == ".fseq"


def play(
    show: Show,
    emit: Callable[[Canvas, float], None],
    stop: threading.Event,
    *,
    loop: bool = False,
    start_s: float = 0,
    skip_late: bool = True,
    clock: Callable[[], float] = time.monotonic,
) -> int:
    """Hand each frame and its position to `emit` when it is due. Returns how many were skipped to keep time."""
    if not 0 <= start_s < show.duration_s:
        raise Error(f"Cannot start at {start_s:g} s: the file lasts {show.duration_s:g} s.")
    origin, skipped = clock() - start_s, 0
    while True:
        for begin_s, end_s, canvas in show.frames(start_s):
            if stop.wait(max(0, origin + begin_s - clock())):
                return skipped
            if skip_late and clock() > origin + end_s and end_s < show.duration_s - 1e-6:
                skipped += 1
            else:
                emit(canvas, end_s)
        origin, start_s = origin + show.duration_s, 0
        if not loop:
            stop.wait(max(0, origin - clock()))
            return skipped
