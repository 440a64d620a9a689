"""Numbers and names as people read them, with no more digits than the error supports."""

import math
from collections.abc import Iterable

SIGNIFICANT_DIGITS = 6
MOST_DECIMALS = 9

CALLS = {"assess": "Assessment", "auction": "Auction", "optimize": "Expansion"}
METRICS = {
    "lole": ("LOLE", "loss-of-load expectation"),
    "lole_days": ("LOLD", "days with loss of load"),
    "lolf": ("LOLF", "loss-of-load frequency"),
    "eue": ("EUE", "expected unserved energy"),
    "neue": ("NEUE", "the same, as a share of demand"),
    "eue_cvar": ("CVaR", "unserved energy in the worst cases"),
    "vue": ("VUE", "expected value of unserved energy"),
}


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in `1 sample` or `1,000 samples`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def capacity_unit(component: str) -> str:
    """The unit of a component's capacity."""
    return "MWh" if component == "Store" else "MW"


def number(value: float) -> str:
    """Write a value to six significant digits, but keep all digits before the point."""
    if not math.isfinite(value):
        return str(value)
    if value == 0:
        return "0"
    text = fixed(value, _decimals(value, SIGNIFICANT_DIGITS))
    return text.rstrip("0").rstrip(".") if "." in text else text


def amount(value: float) -> str:
    """Write a sum of money or energy without decimals, or to three digits if it is small."""
    return number(round(value, _decimals(value, 3))) if math.isfinite(value) else str(value)


def one_line(name: object) -> str:
    """Write a name without line breaks or terminal control codes."""
    return "".join(letter if letter.isprintable() else " " for letter in str(name))


def shorten(name: str, width: int) -> str:
    """Cut a name to `width` from the middle, since names tend to differ at their ends."""
    if len(name) <= width:
        return name
    tail = (width - 2) // 2
    return f"{name[: width - 2 - tail]}..{name[-tail:]}"


def label(name: object, width: int = 28) -> str:
    """Write a name for matplotlib, where a dollar sign would start a formula."""
    return shorten(one_line(name), width).replace("$", r"\$")


def fixed(value: float, decimals: int = 0) -> str:
    """Write a value with its thousands grouped; a dash for NaN."""
    return "-" if math.isnan(value) else f"{value:z,.{decimals}f}"


def column(values: Iterable[float], digits: int = 3) -> list[str]:
    """Write values with common decimals, enough to show `digits` digits of the largest."""
    values = list(values)
    largest = max((abs(v) for v in values if math.isfinite(v)), default=0.0)
    decimals = min(_decimals(largest, digits), 6) if largest else 0
    return [fixed(value, decimals) for value in values]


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
        text = f"{fixed(value, decimals)} ± {fixed(stderr, decimals)}"
    return text if unit in ("", "currency") else f"{text} {unit}"


def _decimals(value: float, digits: int) -> int:
    # The exponent is read after rounding, so that 0.096 to one digit is 0.1 and not 0.10.
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return min(max(digits - 1 - exponent, 0), MOST_DECIMALS)
