"""When the host is said to be too slow, on wires that carry 30 frames a second."""

import pytest

from icepixel.installation.overload import OverloadWatch


@pytest.mark.parametrize(
    ("sent", "shown", "hiccup", "is_overloaded"),
    [
        (30, 30, 0, False),
        (32, 30, 0, False),
        (60, 30, 0, False),
        (30, 30, 3, False),
        (30, 20, 0, True),
        (60, 15, 0, True),
    ],
)
def test_only_a_lasting_loss_that_the_wires_do_not_explain(sent, shown, hiccup, is_overloaded):
    watch, dropped = OverloadWatch(), 0
    for start in (0, 10):  # with a pause between
        for number in range(3 * sent):
            dropped += (number * (sent - shown)) % sent < sent - shown
            dropped += hiccup * (number == 40)
            watch.note_picture(start + number / sent, dropped, 1 / 30)
    assert (watch.overloaded_at > 0) == is_overloaded
