"""Draws rows of LEDs in the terminal and into a GIF."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from rich.text import Text

from .common import writing

#: For each strip its label, and the RGB rows that it displays.
Rows = Sequence[tuple[str, NDArray[np.uint8]]]

_COLUMNS = 60
_MAX_LINES = 64
_CELL, _LABEL_WIDTH = 12, 130


def _wrapped(rows: Rows, columns: int) -> Rows:
    lines = [
        ("" if start else label, pixels[start : start + columns])
        for label, pixels in rows
        for start in range(0, len(pixels), columns)
    ]
    return lines if len(lines) <= _MAX_LINES else [(label, pixels[:columns]) for label, pixels in rows]


def as_text(rows: Rows, width: int) -> Text:
    """Brightness shows in the characters too, for terminals and logs without colour."""
    text = Text()
    label_width = max(len(label) for label, _ in rows) + 1
    for label, pixels in _wrapped(rows, max(8, min(_COLUMNS, width - label_width))):
        text.append(label.ljust(label_width))
        for red, green, blue in pixels.tolist():
            text.append("·•●"[(red + green + blue > 0) + (red + green + blue > 300)], f"rgb({red},{green},{blue})")
        text.append("\n")
    return text


def _as_image(rows: Rows) -> Image.Image:
    lines = _wrapped(rows, _COLUMNS)
    image = Image.new("RGB", (_LABEL_WIDTH + _CELL * (_COLUMNS + 1), _CELL * (len(lines) + 2)), "#111111")
    draw = ImageDraw.Draw(image)
    for line, (label, pixels) in enumerate(lines, 1):
        draw.text((_CELL, line * _CELL - 1), label, "#bbbbbb")
        for column, colour in enumerate(pixels.tolist()):
            left, top = _LABEL_WIDTH + column * _CELL, line * _CELL
            draw.ellipse((left, top, left + _CELL - 3, top + _CELL - 3), tuple(colour))
    return image


def save_gif(path: Path, frames: Sequence[Rows], frame_ms: int) -> None:
    first, *rest = map(_as_image, frames)
    with writing(path):
        first.save(path, "GIF", save_all=True, append_images=rest, duration=frame_ms, loop=0)
