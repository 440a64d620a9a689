"""The units that headings and cells may carry, and their size in the network's own."""

import re
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Literal

Kind = Literal["share", "hours", "frequency", "power", "energy price", "capacity price", "count"]

_CURRENCY = re.compile(
    r"us\$|[$€£¥₹]|currency|euros?|eur|usd|gbp|chf|cad|aud|nzd|jpy|cny|inr|brl|zar|sek|nok|dkk|pln"
)
_SAME_CURRENCY = {"$": "usd", "us$": "usd", "€": "eur", "euro": "eur", "euros": "eur", "£": "gbp"}
_YEAR = ("a", "y", "yr", "year", "annum")
_HOURS = {
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 1),
    **dict.fromkeys(["d", "day", "days"], 24),
    **dict.fromkeys(["week", "weeks"], 168),
    **dict.fromkeys([*_YEAR, "years"], 8760),
}
_MW = {"kw": Decimal("0.001"), "mw": Decimal(1), "gw": Decimal(1000), "mva": Decimal(1)}
_TIMES_A_YEAR = {**dict.fromkeys(_YEAR, 1), "month": 12, "mo": 12, "day": 365, "d": 365}
_SIZES: dict[Kind, dict[str, Decimal]] = {
    "share": {
        **dict.fromkeys(["%", "percent", "pct"], Decimal("0.01")),
        **dict.fromkeys(["pu", "unit", "fraction", "share", "01"], Decimal(1)),
    },
    "hours": {name: Decimal(hours) for name, hours in _HOURS.items()},
    "frequency": {
        count + name: Decimal(8760) / hours
        for name, hours in _HOURS.items()
        for count in ("1", "f", "occ", "failures", "outages", "events", "/")
    },
    "power": _MW,
    "energy price": {"": Decimal(1), **{f"{name}h": 1 / mw for name, mw in _MW.items()}},
    "capacity price": {"": Decimal(1), **{name: 1 / mw for name, mw in _MW.items()}},
    "count": {},
}
_YEARLY = {name + t: times / mw for name, mw in _MW.items() for t, times in _TIMES_A_YEAR.items()}


@dataclass(frozen=True)
class Unit:
    """`size` is None where only a currency is given. `yearly` marks a price for each year."""

    size: Decimal | None
    currency: str = ""
    yearly: bool = False


@lru_cache(maxsize=1024)
def parse_unit(text: str, kind: Kind) -> Unit | None:
    """The unit that `text` spells, or None if it is no unit of this kind."""
    text = re.sub(r"\bper\b(?! cent)", "/", text.casefold().replace("_", " ")).strip()
    text = re.sub(r"^in\s+", "", text)
    currency = ""
    if kind.endswith("price") and (found := _CURRENCY.match(text)):
        currency, text = _SAME_CURRENCY.get(found[0], found[0]), text[found.end() :]
    elif kind.endswith("price") and not text.startswith("/"):  # "MW" alone is no price
        return None
    currency = "" if currency == "currency" else currency
    spelling = re.sub(r"[\s/.·*()-]", "", text)
    if kind == "frequency" and text.startswith(("/", "a ")):
        spelling = "/" + re.sub(r"^(/|a )|\s", "", text)
    if kind == "capacity price" and spelling in _YEARLY:
        return Unit(_YEARLY[spelling], currency, yearly=True)
    if spelling not in _SIZES[kind]:
        return None
    return Unit(_SIZES[kind][spelling] if spelling else None, currency)
