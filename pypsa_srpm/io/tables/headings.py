"""What a column can give, and the headings that people use for it."""

import re
import unicodedata
from typing import NamedTuple

from pypsa_srpm.io.tables.units import Unit, parse_unit
from pypsa_srpm.system.attributes import AMOUNT, COUNT, FINITE, LIMIT, POSITIVE, SHARE, Rule

LONGEST_HEADING = 100


class Quantity(NamedTuple):
    """An attribute, or a figure from which one follows."""

    dimension: str  # "count", "flag", "text", or one that `units.py` has
    rule: Rule = FINITE
    aliases: str = ""  # its other headings, with commas between


# A heading that two quantities share means the first, unless its unit fits only the second.
QUANTITIES = {
    "forced_outage_rate": Quantity(
        "share", SHARE, "for, efor, eford, outage rate, unavailability, forced outage probability"
    ),
    "mttr": Quantity(
        "hours", AMOUNT, "mean time to repair, repair time, outage duration, duration"
    ),
    "mttf": Quantity("hours", AMOUNT, "mean time to failure, mean time to fail"),
    "failures_per_year": Quantity(
        "frequency",
        AMOUNT,
        "failures a year, outages per year, outages a year, failures, outages, failure rate, "
        "outage rate, failure frequency, outage frequency",
    ),
    "num_units": Quantity("count", COUNT, "units, number of units, no of units, unit count"),
    "unit_size": Quantity("power", POSITIVE, "unit capacity, block size"),
    "voll": Quantity("energy price", POSITIVE, "value of lost load"),
    "shed_max": Quantity("power", LIMIT),
    "peak_demand": Quantity("power", POSITIVE, "peak load"),
    "demand_std": Quantity("share", SHARE),
    "demand_group": Quantity("text"),
    "s_emergency_pu": Quantity("share", LIMIT),
    "capital_cost": Quantity("capacity price", FINITE, "offer price, bid price, price, offer, bid"),
    "p_nom_max": Quantity(
        "power",
        LIMIT,
        "s_nom_max, max capacity, maximum capacity, offered capacity, capacity offered, quantity, "
        "offer quantity, mw offered, offered, offer, bid",
    ),
    "p_nom_min": Quantity("power", AMOUNT, "s_nom_min, min capacity, minimum capacity"),
    "p_nom_extendable": Quantity("flag", aliases="s_nom_extendable, extendable"),
    "p_nom": Quantity("power", LIMIT),
    "capacity": Quantity("power", LIMIT, "installed capacity, size, pmax"),
    "max_hours": Quantity("hours", AMOUNT),
    "new": Quantity("flag", aliases="is new, new candidate, new build"),
    **dict.fromkeys(
        ["electric", "available", "monitored", "contingency", "redispatchable"], Quantity("flag")
    ),
}

# These headings of names also say what kind of component is named.
_COMPONENTS = {"generator": "Generator", "gen": "Generator", "storageunit": "StorageUnit"}
_COMPONENTS |= {"load": "Load", "line": "Line", "link": "Link", "transformer": "Transformer"}
_NAMES = [word + end for word in [*_COMPONENTS, "unit", "resource"] for end in ("", "name", "id")]
# The columns that say which components a row is for.
_KEYS = {
    **dict.fromkeys(["name", "id", "uid", "genuid", "componentname", *_NAMES], "name"),
    **dict.fromkeys(["carrier", "technology", "tech", "fuel", "fueltype"], "carrier"),
    **dict.fromkeys(["component", "componenttype"], "component"),
    **dict.fromkeys(["bus", "busname", "busid", "node"], "bus"),
}


class Heading(NamedTuple):
    """A known heading: its text, the quantity or key that it stands for, and its unit if any."""

    text: str
    quantity: str
    unit: Unit | None = None

    @property
    def component(self) -> str:
        """The kind of component that a heading such as "Generator ID" names, if any."""
        return _COMPONENTS.get(re.sub("(name|u?id)$", "", compact(self.text)), "")


def compact(text: str) -> str:
    """Strip a heading of its case, spaces and punctuation."""
    return re.sub(r"[\s_.:?*'\u200b\ufeff-]", "", text.casefold())


_MEANINGS: dict[str, list[str]] = {}
for _name, _quantity in QUANTITIES.items():
    for _alias in filter(None, [_name, *_quantity.aliases.split(",")]):
        _MEANINGS.setdefault(compact(_alias), []).append(_name)


def parse_heading(text: str) -> Heading | None:
    """Parse a heading such as "FOR (%)", "MTTR [h]" or "voll_eur_per_mwh". None if unknown."""
    if len(text) > LONGEST_HEADING:
        return None
    if compact(text) in _KEYS:
        return Heading(text, _KEYS[compact(text)])
    if compact(text) in _MEANINGS:
        return Heading(text, _MEANINGS[compact(text)][0])
    narrow = unicodedata.normalize("NFKC", text)  # East Asian keyboards type wide brackets
    for split in re.finditer(r"[\s_(\[/%,]", narrow):
        rest = re.sub(r"[()\[\],]", " ", narrow[split.start() :]).strip()
        for name in _MEANINGS.get(compact(narrow[: split.start()]), []):
            if name in _MEANINGS.get(compact(rest), []) or rest == "-":  # "Repair time (MTTR)"
                return Heading(text, name)
            if unit := parse_unit(rest, QUANTITIES[name].dimension):
                return Heading(text, name, unit)
    return None


def quantity_of(text: str) -> str | None:
    """Return the quantity or key that a heading stands for, or None if it is unknown."""
    heading = parse_heading(text)
    return heading.quantity if heading else None
