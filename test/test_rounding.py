import math

from hypothesis import given, settings
from hypothesis import strategies as st

from constraint_learning_ros.rounding import rounded, rounded_inwards

NUMBERS = st.floats(-1e12, 1e12)


def test_short_numbers_stay_as_they_are():
    for up in (True, False):
        found = [rounded(value, up=up) for value in (0.1, -2.0, -0.0, math.inf)]
        assert found == ["0.1", "-2", "0", "inf"]
    assert rounded_inwards(-math.inf, 1 / 3) == ("-inf", "0.333333")


@settings(derandomize=True)
@given(NUMBERS, NUMBERS)
def test_a_printed_interval_is_nearly_all_of_the_true_one_and_no_more(one, other):
    lower, upper = sorted((one, other))
    low, high = map(float, rounded_inwards(lower, upper))
    assert lower <= low <= high <= upper
    assert high - low >= 0.99 * (upper - lower)
