"""WLED's `seg.i`, which sets single LEDs: colours in turn, each perhaps after an LED's number or a first and a stop."""

import re

import numpy as np
from numpy.typing import NDArray

from ...errors import BadValue

#: Times as many LEDs as there are. Ranges could otherwise make a short request take minutes.
_MOST_WORK = 20


def rgbw(colour: object) -> list[int] | None:
    if isinstance(colour, str) and re.fullmatch(r"([0-9a-fA-F]{2}){3,4}", colour):
        return [*bytes.fromhex(colour), 0][:4]
    if isinstance(colour, list) and colour and all(type(value) is int and 0 <= value <= 255 for value in colour):
        return [*colour, 0, 0, 0][:4]
    return None


def set_leds(leds: NDArray[np.uint8], entries: object, skipped: int = 0) -> None:
    """`leds` has a row of R, G, B, W for each. The request counts `skipped` more before them."""
    if not isinstance(entries, list):
        raise BadValue('i: must be a list, such as [7, "FF0000"].')
    numbers, at, work = list[int](), 0, 0
    for entry in entries:
        if type(entry) is int and entry >= 0 and len(numbers) < 2:
            numbers.append(entry)
            continue
        if (colour := rgbw(entry)) is None:
            raise BadValue('i: write a colour as [255, 160, 0] or "FFA000", after at most two numbers.')
        start = numbers[0] if numbers else at
        at, numbers = max(start + 1, *numbers[1:], 0), []
        chosen = leds[min(max(0, start - skipped), len(leds)) : min(max(0, at - skipped), len(leds))]
        if (work := work + len(chosen)) > _MOST_WORK * len(leds):
            raise BadValue("i: sets the same LEDs too often.")
        chosen[:] = colour
