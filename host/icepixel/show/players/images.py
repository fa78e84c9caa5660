"""Still and animated images, as a viewer would show them."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from typing import IO

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from ...errors import Error

#: What browsers use for frames that state no time.
_DEFAULT_FRAME_MS = 100
_MAX_PIXELS = 2**25
_FORMATS = ("GIF", "PNG", "WEBP", "JPEG", "BMP")


class NotAnImage(Error):
    """It may be something else that can be played."""


class Animation:
    """Opening it reads every frame once, so a damaged one is refused at once."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._name = name
        with self._decoding():
            file.seek(0)
            self._image = image = Image.open(file, formats=_FORMATS)
            # An APNG may begin with a picture for viewers that cannot animate. A phone's JPEG may have previews.
            count = 1 if image.format in ("JPEG", "MPO") else getattr(image, "n_frames", 1)
            self._numbers = range(1 if image.info.get("default_image") and count > 1 else 0, count)
            #: When each frame ends.
            self.ends_s = list(accumulate(map(self._duration_s, self._numbers)))
        self.size = self.frame(0).size

    def frame(self, index: int) -> Image.Image:
        """Upright, in RGB, and dark where it is transparent."""
        with self._decoding():
            if self._numbers[index] < self._image.tell():
                self._image.seek(0)
            self._image.seek(self._numbers[index])
            image = ImageOps.exif_transpose(self._image)
            if image.mode.startswith("I"):  # 16 bits of grey, which Pillow would clip
                image = Image.fromarray(np.rint(np.asarray(image) / 257).astype(np.uint8))
            return over_black(image)

    def _duration_s(self, number: int) -> float:
        self._image.seek(number)
        if self._image.width * self._image.height > _MAX_PIXELS:
            raise Error(f"{self._name} has more than {_MAX_PIXELS:,} pixels. Scale it down.")
        self._image.load()  # WebP tells a frame's time only then
        return float(self._image.info.get("duration") or _DEFAULT_FRAME_MS) / 1000

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except UnidentifiedImageError as error:
            message = f"{self._name} is neither an FSEQ sequence nor a GIF, PNG, WebP, JPEG or BMP image."
            raise NotAnImage(f"{message} If it is a video, `icepixel convert` makes a sequence of it.") from error
        except Error:
            raise
        except Exception as error:  # Pillow raises many kinds for damaged files
            raise Error(f"Cannot play {self._name}: it is damaged ({error}). Export or copy it again.") from error


def over_black(image: Image.Image) -> Image.Image:
    return Image.merge("RGB", image.convert("RGBA").convert("RGBa").split()[:3])
