"""The units that headings and cells may carry, with their sizes in MW, hours and per unit."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

_CURRENCY = re.compile(
    r"us\$|[$€£¥₹]|currency|euros?|eur|usd|gbp|chf|cad|aud|nzd|jpy|cny|inr|brl|zar|sek|nok|dkk|pln"
)
_SAME_CURRENCY = {"$": "usd", "us$": "usd", "€": "eur", "euro": "eur", "euros": "eur", "£": "gbp"}
_SAME_CURRENCY["currency"] = ""
_YEAR = ("a", "y", "yr", "year", "annum")
_HOURS = dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], Decimal(1))
_HOURS |= dict.fromkeys(["minute", "minutes"], 1 / Decimal(60))
_HOURS |= dict.fromkeys(["d", "day", "days"], Decimal(24))
_HOURS |= dict.fromkeys(["week", "weeks"], Decimal(168))
_HOURS |= dict.fromkeys([*_YEAR, "years"], Decimal(8760))
_SHARES = dict.fromkeys(["%", "percent", "pct"], Decimal("0.01"))
_SHARES |= dict.fromkeys(["pu", "unit", "fraction", "share", "01"], Decimal(1))
_IN_A_YEAR = {"weeks": 52, "week": 52, "wks": 52, "wk": 52, "days": 365, "day": 365, "d": 365}
_IN_A_YEAR |= dict.fromkeys(["h", "hr", "hrs", "hours"], 8760)
_A_YEAR = ["", *_YEAR, "ayear"]
_SPANS = {span + year: 1 / Decimal(count) for span, count in _IN_A_YEAR.items() for year in _A_YEAR}
_MW = {"kw": Decimal("0.001"), "mw": Decimal(1), "gw": Decimal(1000), "mva": Decimal(1)}
_EVENTS = ("1", "f", "occ", "failures", "outages", "events", "/")
_TIMES_A_YEAR = {**dict.fromkeys(_YEAR, 1), "month": 12, "mo": 12, "day": 365, "d": 365}
_YEARLY = {name + t: times / mw for name, mw in _MW.items() for t, times in _TIMES_A_YEAR.items()}
# By dimension, then by spelling without spaces and punctuation. A currency alone has no size.
_SIZES: dict[str, dict[str, Decimal | None]] = {
    "share": {**_SHARES},
    "yearly share": {**_SHARES, **_SPANS},
    "hours": {**_HOURS},
    "frequency": {event + t: 8760 / hours for t, hours in _HOURS.items() for event in _EVENTS},
    "power": {**_MW},
    "energy price": {"": None, **{f"{name}h": 1 / mw for name, mw in _MW.items()}},
    "capacity price": {"": None, **{name: 1 / mw for name, mw in _MW.items()}, **_YEARLY},
}


class Unit(NamedTuple):
    """A unit's size in the network's own, if it is known, and for a price its currency."""

    size: Decimal | None = None
    is_yearly: bool = False
    currency: str = ""


@lru_cache(maxsize=1024)
def parse_unit(text: str, dimension: str) -> Unit | None:
    """Parse a unit such as "days" or "$/kW-yr". Return None if it is none of this dimension."""
    text = re.sub(r"\bper\b(?! cent)", "/", text.casefold().replace("_", " ")).strip()
    text = re.sub(r"^in\s+", "", text)
    currency = ""
    if dimension.endswith("price") and (found := _CURRENCY.match(text)):
        currency = _SAME_CURRENCY.get(found[0], found[0])
        text = text[found.end() :]
    elif dimension.endswith("price") and not text.startswith("/"):  # "MW" alone is no price
        return None
    spelling = re.sub(r"[\s/.·*()-]", "", text)
    if dimension == "frequency" and text.startswith(("/", "a ")):
        spelling = "/" + re.sub(r"^(/|a )|\s", "", text)
    sizes = _SIZES.get(dimension, {})
    return Unit(sizes[spelling], spelling in _YEARLY, currency) if spelling in sizes else None
