"""The pictures of a video or an animated image, one at a time, with their times."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import IO, Any, NamedTuple

from PIL import Image

from ...errors import Error
from .images import Animation, NotAnImage, over_black
from .player import open_file

_USUAL_FRAME_S = 1 / 25


class Shot(NamedTuple):
    #: Upright, in RGB and with square pixels.
    picture: Image.Image
    #: From the first picture's start.
    start_s: float
    #: A guess, which matters only for the last one.
    end_s: float


class Film(NamedTuple):
    shots: Iterator[Shot]
    #: None if the file does not say.
    seconds: float | None


@contextmanager
def open_film(path: Path) -> Iterator[Film]:
    with open_file(path) as file:
        try:
            animation = Animation(file, str(path))
        except NotAnImage:
            animation = None
        if animation is None:
            with _open_video(file, str(path)) as film:
                yield film
        else:
            times = enumerate(pairwise([0, *animation.ends_s]))
            yield Film((Shot(animation.frame(n), start, end) for n, (start, end) in times), animation.ends_s[-1])


@contextmanager
def _open_video(file: IO[bytes], name: str) -> Iterator[Film]:
    try:
        import av
    except ImportError:
        raise Error(f"{name} is no image, and reading a video takes one more package: pip install av") from None
    file.seek(0)
    try:
        # A playlist in the guise of a video must not make it fetch other files.
        with av.open(file, "r", options={"protocol_whitelist": "none"}) as container:
            if (stream := container.streams.best("video")) is None:
                raise Error(f"{name} has no video in it.")
            yield Film(_shots(container, stream), container.duration and container.duration / av.time_base)
    except av.FFmpegError as error:
        raise Error(f"Cannot read {name} as a video or an image: {error.strerror}. Export or copy it again.") from error


def _shots(container: Any, stream: Any) -> Iterator[Shot]:
    """Phones vary their frame rate, so only the timestamps count."""
    stream.thread_type = "AUTO"
    stretch, first_s, end_s = float(stream.sample_aspect_ratio or 1), None, 0.0
    usual_s = 1 / float(stream.average_rate) if stream.average_rate else _USUAL_FRAME_S
    for frame in container.decode(stream):
        first_s = (frame.time or 0) if first_s is None else first_s
        start_s = end_s if frame.time is None else frame.time - first_s
        end_s = start_s + (float(frame.duration * frame.time_base) if frame.duration and frame.time_base else usual_s)
        size = {"width": max(1, round(frame.width * stretch)), "height": frame.height}
        if any(component.is_alpha for component in frame.format.components):
            picture = over_black(Image.fromarray(frame.to_ndarray(format="rgba", **size)))
        else:
            picture = frame.to_image(**size)
        yield Shot(picture.rotate(frame.rotation, expand=True) if frame.rotation else picture, start_s, end_s)
