from math import inf, nan

import pytest

from pypsa_srpm.results.formatting import estimate


@pytest.mark.parametrize(
    ("value", "stderr", "unit", "text"),
    [
        (9.394, 0.21, "h", "9.4 ± 0.2 h"),
        (9.394, 0.096, "h", "9.4 ± 0.1 h"),
        (1176.3, 34.2, "MWh", "1,176 ± 34 MWh"),
        (0.00152, 0.00021, "d", "0.0015 ± 0.0002 d"),
        (-0.01, 0.3, "", "0.0 ± 0.3"),
        (35.0, 0, "MWh", "35 MWh"),
        (35.0, 1e-14, "MWh", "35 MWh"),
        (-76.923077, 0, "", "-76.9231"),
        (0.0, 0, "events", "0 events"),
        (12_345_678.9, 0, "currency", "12,345,679"),
        (12.0, nan, "h", "12 ± ? h"),
        (inf, 0, "ppm", "inf ppm"),
        (nan, 1.0, "ppm", "nan ppm"),
    ],
)
def test_an_estimate_has_the_digits_that_its_error_supports(value, stderr, unit, text):
    assert estimate({"value": value, "stderr": stderr, "unit": unit}) == text


@pytest.mark.parametrize(
    ("value", "low", "high", "text"),
    [
        (9.394, 8.96, 10.02, "9.4 (9.0 to 10.0)"),
        (1176.3, 1090.2, 1301.7, "1,176 (1,090 to 1,302)"),
        (0.0, 0.0, 0.0371, "0 (0 to 0.037)"),
        (0.31, 0.012, 420.0, "0.31 (0.01 to 420.00)"),
        (-2.0, -3.5, 0.24, "-2.0 (-3.5 to 0.2)"),
        (35.0, 35.0, 35.0, "35"),
        (12.0, 0.0, inf, "12 (0 to ?)"),
    ],
)
def test_an_interval_has_the_digits_that_its_width_supports(value, low, high, text):
    assert estimate({"rcp": value, "rcp_low": low, "rcp_high": high}, "rcp") == text
