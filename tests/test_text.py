"""Doses as people write them."""

import pytest

from fastbranch.text import dose_text


@pytest.mark.parametrize(
    ("dose", "unit", "expected"),
    [
        (1.869e-05, "µM", "18.7 pM"),
        (1e-6, "M", "1 µM"),
        (0.001, "µM", "1 nM"),
        (0.05, "µM", "0.05 µM"),
        (999.9, "nM", "1 µM"),
        (25_000, "ng/mL", "25 µg/mL"),
        (0, "µM", "0 µM"),
        (2e-18, "M", "0.002 fM"),
        (2000, "M", "2000 M"),
        (20_000, "IU/mL", "20000 IU/mL"),
        (1.869e-05, "Gy", "1.87e-05 Gy"),
        (2.5, "", "2.5"),
    ],
)
def test_a_dose_gets_the_prefix_that_suits_it(dose, unit, expected):
    assert dose_text(dose, unit) == expected


def test_more_digits_tell_close_doses_apart():
    assert dose_text(0.0031254, "µM", digits=6) == "3.1254 nM"
