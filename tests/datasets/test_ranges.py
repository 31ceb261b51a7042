"""The ranges of the generators' parameters."""

import pytest

from skrecip.datasets import make_log, make_weighted


@pytest.mark.parametrize(
    ("generate", "name", "valid", "invalid", "interval"),
    [
        (make_log, "lasting", 1, 1.5, "[0, 1]"),
        (make_log, "mean_degree", 8.5, 9, "(0, 9)"),
        (make_log, "liking", 0, -1, "[0, 10]"),
        (make_weighted, "density", 1, 0, "(0, 1]"),
        (make_weighted, "tail_df", 2.1, 2, "(2, inf)"),
        (make_weighted, "groups", 10, 11, "[1, 10]"),
    ],
)
def test_an_error_names_the_parameter_its_range_and_its_value(
    generate, name, valid, invalid, interval
):
    assert generate(10, **{name: valid}, random_state=0).size
    with pytest.raises(ValueError, match=name) as caught:
        generate(10, **{name: invalid})
    assert str(caught.value) == f"{name} must lie in {interval}; got {invalid}."
