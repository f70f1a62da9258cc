import pytest

from pdgrid.report.digits import PERCENT, UNITS


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.0123456, 0, "1.235%"),
        (0.0123456, 3e-5, "1.23%"),
        (0.0123456, 3e-4, "1.2%"),
        (0.0123456, 0.5, "1%"),
        (0.0999996, 0, "10.00%"),
        (7.0934e-7, 4e-10, "0.0000709%"),
        (1.5e-30, 0, "1.500e-28%"),
        (1, 0, "100.0%"),
        (float("nan"), 0, "-"),
    ],
)
def test_digits_follow_the_error(value, error, text):
    assert PERCENT.pd(value, error) == text


def test_basis_points_are_not_padded_with_false_zeros():
    assert UNITS["bp"].pd(0.10764, most=3) == "1076 bp"


@pytest.mark.parametrize(
    ("values", "errors", "texts"),
    [
        ([0.0005, 0.00076, 0.319], 0, ["0.050%", "0.076%", "31.900%"]),
        ([0.000052, 0.1], 0, ["0.0052%", "10.0000%"]),
        ([0, 0.0123456, float("nan")], 0, ["0.00%", "1.23%", "-"]),
        ([0.0123456, 0.2], [3e-4, 1e-3], ["1.2%", "20.0%"]),
        ([1e-30, 0.5], 0, ["<0.000001%", "50.000000%"]),
    ],
)
def test_a_column_has_one_number_of_decimals(values, errors, texts):
    assert PERCENT.column(values, errors) == texts
