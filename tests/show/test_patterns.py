"""Colours for pixels of every size."""

import numpy as np
import pytest

from icepixel.inputs.led_map import from_rgbw
from icepixel.show.patterns import from_rgb, to_rgb


@pytest.mark.parametrize("pixel", [[3], [1, 2, 3], [1, 2, 3, 0], [1, 2, 3, 0, 0]])
def test_rgb_leaves_the_whites_dark(pixel):
    assert from_rgb(np.array([[1, 2, 3]], np.uint8), len(pixel)).tolist() == [pixel]


@pytest.mark.parametrize(
    ("pixel", "look"),
    [
        ([7], [7, 7, 7]),
        ([1, 2, 3], [1, 2, 3]),
        ([1, 2, 250, 10], [11, 12, 255]),
        ([1, 2, 90, 100, 100], [201, 202, 255]),
    ],
)
def test_whites_add_to_the_look(pixel, look):
    assert to_rgb(np.array([pixel], np.uint8)).tolist() == [look]


@pytest.mark.parametrize(
    ("cct", "pixel"),
    [
        (0, [90]),
        (0, [1, 2, 3]),
        (0, [1, 2, 3, 90]),
        (0, [1, 2, 3, 90, 0]),
        (255, [1, 2, 3, 0, 90]),
        (85, [1, 2, 3, 60, 30]),
    ],
)
def test_wleds_white_goes_to_the_whites_that_there_are(cct, pixel):
    assert from_rgbw(np.array([[1, 2, 3, 90]], np.uint8), len(pixel), cct).tolist() == [pixel]
