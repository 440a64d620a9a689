"""What each column can hold, and the headings that people give it."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from pypsa_srpm.io.tables.units import Kind, Unit, parse_unit
from pypsa_srpm.system.attributes import AMOUNT, COUNT, FINITE, LIMIT, POSITIVE, SHARE, Rule

LONGEST_HEADING = 100


@dataclass(frozen=True)
class Quantity:
    """Something that a column gives. `aliases` are its other headings, with commas between."""

    kind: Kind | Literal["flag", "text"]
    rule: Rule = FINITE
    aliases: str = ""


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
# These headings say what kind of component the names under them belong to.
NAMES_OF = {"generator": "Generator", "gen": "Generator", "storageunit": "StorageUnit"}
NAMES_OF |= {"load": "Load", "line": "Line", "link": "Link", "transformer": "Transformer"}
_NAMES = [base + end for base in [*NAMES_OF, "unit", "resource"] for end in ("", "name", "id")]
_KEYS = {
    **dict.fromkeys(["name", "id", "uid", "genuid", "componentname", *_NAMES], "name"),
    **dict.fromkeys(["carrier", "technology", "fuel", "fueltype"], "carrier"),
    **dict.fromkeys(["component", "componenttype"], "component"),
    **dict.fromkeys(["bus", "busname", "busid", "node"], "bus"),
}


@dataclass(frozen=True)
class Heading:
    """A heading that is understood: its text, its quantity or key, and its unit if it has one."""

    text: str
    quantity: str
    unit: Unit | None = None

    @property
    def words(self) -> str:
        return squeeze(self.text)


def squeeze(text: str) -> str:
    """A heading without its case, spaces and punctuation."""
    return re.sub(r"[\s_.:?*'\u200b\ufeff-]", "", text.casefold())


_SPELLINGS: dict[str, list[str]] = {}
for _name, _quantity in QUANTITIES.items():
    for _alias in filter(None, [_name, *_quantity.aliases.split(",")]):
        _SPELLINGS.setdefault(squeeze(_alias), []).append(_name)


def parse_heading(text: str) -> Heading | None:
    """Read a heading such as "FOR (%)", "MTTR [h]" or "voll_eur_per_mwh". None if unknown."""
    if len(text) > LONGEST_HEADING:
        return None
    if squeeze(text) in _KEYS:
        return Heading(text, _KEYS[squeeze(text)])
    if squeeze(text) in _SPELLINGS:
        return Heading(text, _SPELLINGS[squeeze(text)][0])
    narrow = unicodedata.normalize("NFKC", text)  # East Asian keyboards type wide brackets
    for gap in re.finditer(r"[\s_(\[/%,]", narrow):
        rest = re.sub(r"[()\[\],]", " ", narrow[gap.start() :]).strip()
        for name in _SPELLINGS.get(squeeze(narrow[: gap.start()]), []):
            kind = QUANTITIES[name].kind
            if name in _SPELLINGS.get(squeeze(rest), []) or rest == "-":  # "Repair time (MTTR)"
                return Heading(text, name)
            if kind != "flag" and kind != "text" and (unit := parse_unit(rest, kind)):
                return Heading(text, name, unit)
    return None


def quantity_of(text: str) -> str | None:
    """The quantity or key that a heading stands for."""
    heading = parse_heading(text)
    return heading.quantity if heading else None
