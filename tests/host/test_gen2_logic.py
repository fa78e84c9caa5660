"""Setup words, and the rule by which an ID counts as one strip."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import icepixel
from icepixel.gen2.enumeration import is_alone
from icepixel.gen2.setup import Setup


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({}, 0xDF1F1F),
        ({"gain": (0, 31, 31)}, 0xDF001F),
        ({"gain": (31, 0, 31)}, 0xC01F1F),
        ({"gain": (31, 31, 0)}, 0xDF1F00),
        ({"pwm_hz": 1250}, 0x1F1F1F),
        ({"pwm_hz": 2500}, 0x5F1F1F),
        ({"pwm_hz": 10_000}, 0x9F1F1F),
        ({"update_at_once": True}, 0xDF9F1F),
        ({"report_fixed_id": True}, 0xDF3F1F),
        ({"pwm_sync": True}, 0xDF1F3F),
    ],
)
def test_each_field_is_where_the_datasheet_puts_it(change, word):
    assert Setup.default(2).changed(**change).words.tolist() == [word, word]


def test_gains_follow_the_colour_order():
    assert Setup.default(1, "BRG").changed(gain=(1, 2, 3)).words.tolist() == [0xC30102]


numbers = st.integers(-2, 70) | st.sampled_from([1250, 20_000, 2**40, 0.5, float("nan"), True])
values = numbers | st.lists(numbers | st.lists(numbers, max_size=4), max_size=4) | st.text(max_size=2)
fields = st.sampled_from(["gain", "pwm_hz", "update_at_once", "pwm_sync", "report_fixed_id"])


@given(st.dictionaries(fields, values, max_size=2))
def test_no_call_sets_a_reserved_bit(change):
    try:
        words = Setup.default(2).changed(**change).words
    except icepixel.Error as error:
        assert any(name in str(error) for name in change)
    else:
        assert not (words & 0xFF2040C0).any()


@pytest.mark.parametrize("change", [{"gain": 32}, {"gain": (1, 2)}, {"gain": 1.5}, {"pwm_hz": 5000}, {"pwm_sync": 2}])
def test_bad_setups_are_refused(change):
    with pytest.raises(icepixel.Error, match=next(iter(change))):
        Setup.default(4).changed(**change)


@pytest.mark.parametrize(("spread_us", "checks"), [(50, 5), (20, 6), (5, 11), (3, 18)])
def test_the_number_of_checks_scales_with_the_spread(spread_us, checks):
    """The least n for which (1 µs / (spread - 0.5 µs)) ** n is under 1e-7."""
    assert is_alone(np.linspace(10, 10 + spread_us, checks).tolist())
    assert not is_alone(np.linspace(10, 10 + spread_us, checks - 1).tolist())


def test_delays_that_do_not_vary_prove_nothing():
    assert not is_alone([]) and not is_alone([30.0] * 40) and not is_alone([30.0, 31.5] * 20)
