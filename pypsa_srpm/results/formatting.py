"""Numbers as people read them: no more digits than the sampling error supports."""

import math

SIGNIFICANT_DIGITS = 6
MOST_DECIMALS = 9


def number(value: float) -> str:
    """Write a value to six significant digits, but never round away its whole part."""
    if not math.isfinite(value):
        return str(value)
    if value == 0:
        return "0"
    text = _fixed(value, _decimals(value, SIGNIFICANT_DIGITS))
    return text.rstrip("0").rstrip(".") if "." in text else text


def estimate(value: float, stderr: float, unit: str = "") -> str:
    """Write an estimate with its standard error and unit, as in `9.4 ± 0.2 h`.

    An exact value (`stderr` 0) stands alone, and an unknown error (NaN, from a single sample)
    reads `± ?`. The unit "currency" is left out, since a network does not say which one it uses.
    """
    if not math.isfinite(stderr):
        text = f"{number(value)} ± ?"
    elif stderr <= abs(value) * 10**-MOST_DECIMALS or not math.isfinite(value):
        text = number(value)
    else:
        decimals = _decimals(stderr, 1)
        text = f"{_fixed(value, decimals)} ± {_fixed(stderr, decimals)}"
    return text if unit in ("", "currency") else f"{text} {unit}"


def _decimals(value: float, digits: int) -> int:
    # The exponent is read after rounding, so that 0.096 to one digit is 0.1 and not 0.10.
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return min(max(digits - 1 - exponent, 0), MOST_DECIMALS)


def _fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"  # adding 0.0 turns -0.0 into 0.0
