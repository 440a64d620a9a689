"""Numbers and names as people read them, with no more digits than the error supports."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

SIGNIFICANT_DIGITS = 6
MOST_DECIMALS = 9

NO_ZONE = "(no zone)"
CALLS = {"assess": "Assessment", "auction": "Auction", "optimize": "Expansion"}
METRICS = {
    "lole": ("LOLE", "loss-of-load expectation"),
    "lole_days": ("LOLD", "days with loss of load"),
    "lolf": ("LOLF", "loss-of-load frequency"),
    "eue": ("EUE", "expected unserved energy"),
    "neue": ("NEUE", "the same, as a share of demand"),
    "eue_cvar": ("CVaR", "unserved energy in the worst cases"),
    "lole_p95": ("LOLE P95", "95th percentile of hours shed"),
    "eue_p95": ("EUE P95", "95th percentile of unserved energy"),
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


def column(values: Iterable[float], like: Iterable[float] | None = None) -> list[str]:
    """Write values with common decimals: for three digits of their largest, or that of `like`."""
    values = list(values)
    largest = max(
        (abs(v) for v in (values if like is None else like) if math.isfinite(v)), default=0
    )
    decimals = min(_decimals(largest, 3), 6) if largest else 0
    return [fixed(value, decimals) for value in values]


def estimate(row: Mapping[str, Any], name: str = "value") -> str:
    """Write the figure `name` of a table's row with its unit and interval: `9.4 h (9.0 to 9.9)`.

    An exact value stands alone. Older files have only a standard error, which reads `9.4 ± 0.2 h`.
    """
    cells = estimate_cells(row, name)
    text = f"{cells['value']} ± {cells['±']}" if "±" in cells else cells["value"]
    text = f"{text} {unit(row)}".rstrip()
    return f"{text} ({cells['low']} to {cells['high']})" if "low" in cells else text


def estimate_cells(row: Mapping[str, Any], name: str = "value") -> dict[str, str]:
    """Write the figure `name` as `value`, and its errors as `low` and `high`, or else as `±`.

    An error that is not known, as with a single sample, reads `?`.
    """
    value = row[name]
    low, high, stderr = (row.get(error_column(row, name, end)) for end in ("low", "high", "stderr"))
    rounding = abs(value) * 10**-MOST_DECIMALS
    if not math.isfinite(value):
        return {"value": number(value)}
    if low is not None and high is not None:
        figures = {"value": value, "low": low, "high": high}
        if not math.isfinite(high - low):
            return {key: number(x) if math.isfinite(x) else "?" for key, x in figures.items()}
        if high - low > rounding:
            decimals = _decimals(high - low, 2)
            if abs(value) > 1e-6 * (high - low):  # a small value must not read as none
                decimals = max(decimals, _decimals(value, 2))
            return {key: fixed(x, decimals) if x else "0" for key, x in figures.items()}
    elif stderr is not None:
        if not math.isfinite(stderr):
            return {"value": number(value), "±": "?"}
        if stderr > rounding:
            decimals = _decimals(stderr, 1)
            return {"value": fixed(value, decimals), "±": fixed(stderr, decimals)}
    return {"value": number(value)}


def error_column(columns: Any, name: str, error: str) -> str:
    """The column with an error of `name`: `rcp_low`, say, but in `metrics` plain `low`."""
    return error if name == "value" and error in columns else f"{name}_{error}"


def unit(row: Mapping[str, Any]) -> str:
    """A row's unit. "currency" is left out, since a network does not say which one it uses."""
    return "" if row.get("unit", "currency") == "currency" else str(row["unit"])


def _decimals(value: float, digits: int) -> int:
    # The exponent is read after rounding, so that 0.096 to one digit is 0.1 and not 0.10.
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return min(max(digits - 1 - exponent, 0), MOST_DECIMALS)
