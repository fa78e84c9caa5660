"""Plays FSEQ sequences and animated images from disk, on time."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from typing import IO, Protocol

import numpy as np
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError

from icepixel_common.sandbox import cure

from ...errors import Error
from ...plan.plan import Plan
from ..patterns import from_rgb
from .fseq import MAGICS, Fseq

Canvas = NDArray[np.uint8]

#: What browsers use for frames that state no time.
_DEFAULT_FRAME_MS = 100
_MAX_IMAGE_PIXELS = 2**25
_IMAGE_FORMATS = ("GIF", "PNG", "WEBP", "JPEG", "BMP")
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
            raise Error(f"{name} has no channel on this canvas: its channels start at {first}. Set the offset.")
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
    return first if sequence.is_sparse and inside < min(plan.channels, sequence.channels) else offset


class _ImageShow:
    """The image is stretched over the whole installation, and each pixel takes the colour at its place."""

    def __init__(self, file: IO[bytes], name: str, plan: Plan) -> None:
        self.close, self._name, self._plan = file.close, name, plan
        with self._decoding():
            self._image = image = Image.open(file, formats=_IMAGE_FORMATS)
            self._ends_s = list(accumulate(map(self._duration_s, range(getattr(image, "n_frames", 1)))))
        self.duration_s = self._ends_s[-1]
        self.description = f"{len(self._ends_s):,} frames of {image.width} × {image.height}"

        corner, size = plan.bounds
        # Never more samples than the image has.
        columns, rows = self._size = tuple(
            min(math.ceil(side), own) for side, own in zip(size, image.size, strict=True)
        )
        self._samples = []
        for area in plan.areas:
            x, y = np.nan_to_num((area.positions - corner + 0.5) / size * self._size).astype(int).T
            self._samples.append(np.minimum(y, rows - 1) * columns + np.minimum(x, columns - 1))

    def frames(self, start_s: float) -> Iterator[tuple[float, float, Canvas]]:
        canvas = np.zeros(self._plan.channels, np.uint8)
        for number, (begin_s, end_s) in enumerate(zip([0, *self._ends_s], self._ends_s, strict=False)):
            if end_s <= start_s:
                continue
            with self._decoding():
                self._image.seek(number)
                # Premultiplied, so that what is transparent is dark.
                small = self._image.convert("RGBA").convert("RGBa").resize(self._size, Image.Resampling.BOX)
            colours = np.frombuffer(small.tobytes(), np.uint8).reshape(-1, 4)[:, :3]
            for area, samples in zip(self._plan.areas, self._samples, strict=True):
                canvas[area.start : area.stop] = from_rgb(colours[samples], area.columns).ravel()
            yield begin_s, end_s, canvas

    def _duration_s(self, number: int) -> float:
        self._image.seek(number)
        if self._image.width * self._image.height > _MAX_IMAGE_PIXELS:
            raise Error(f"{self._name} has more than {_MAX_IMAGE_PIXELS:,} pixels. Scale it down.")
        self._image.load()  # WebP tells a frame's time only then
        return float(self._image.info.get("duration") or _DEFAULT_FRAME_MS) / 1000

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except UnidentifiedImageError as error:
            raise Error(f"{self._name} is neither an FSEQ sequence nor a GIF, PNG, WebP, JPEG or BMP image.") from error
        except Error:
            raise
        except Exception as error:  # Pillow raises many kinds for damaged files
            raise Error(f"Cannot play {self._name}: it is damaged ({error}). Export or copy it again.") from error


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
    try:
        file = path.open("rb")
    except OSError as error:
        raise Error(f"Cannot read {path}: {error.strerror}. {cure(path, error, 'Check the path.')}") from error
    try:
        if file.read(4) in MAGICS or path.suffix.lower() == ".fseq":
            return SequenceShow(file, str(path), plan, offset)
        return _ImageShow(file, str(path), plan)
    except BaseException:
        file.close()
        raise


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
