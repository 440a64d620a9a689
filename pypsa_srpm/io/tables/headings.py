"""What a column can give, and the headings that people use for it."""

import re
import unicodedata
from collections.abc import Container, Iterator
from typing import NamedTuple

from pypsa_srpm.io.decoding import normalise
from pypsa_srpm.io.tables.units import Unit, parse_unit
from pypsa_srpm.system.attributes import AMOUNT, COUNT, FINITE, LIMIT, POSITIVE, SHARE, Rule

LONGEST_HEADING = 100
_WIDE = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)} | {0x3000: ord(" ")}
# Plant lists keep rows of no units. `changes.py` checks that these have no capacity either.
_COUNT_OR_ZERO = Rule(COUNT.wording, lambda v: COUNT.holds(v) | (v == 0))


class Quantity(NamedTuple):
    """An attribute, or a figure from which one follows."""

    dimension: str  # "count", "flag", "text", or one that `units.py` has
    rule: Rule = FINITE
    aliases: str = ""  # its other headings, with commas between


# These are as often in weeks or days as they are a share, so they need a unit.
MAINTENANCE = ["maintenance", "planned", "planned outage", "planned outages", "planned maintenance"]
MAINTENANCE += ["scheduled maint", "scheduled maintenance", "scheduled outage"]
AMOUNTS_OUT = ("share_out", "units_out", "mw_out")
OF_SPELLS = {"duration", *AMOUNTS_OUT}
# Published tables have these in many forms, and are of use without them.
DISPENSABLE = {"derated_rate", "derated_pu", "planned_outage_rate"}

# A heading that two quantities share means the first, unless its unit fits only the second.
QUANTITIES = {
    "forced_outage_rate": Quantity(
        "share",
        SHARE,
        "for, efor, eford, outage rate, unavailability, forced outage probability, "
        "equivalent forced outage rate, gen forced outage rate",
    ),
    "mttr": Quantity(
        "hours", AMOUNT, "mean time to repair, repair time, outage duration, duration"
    ),
    "mttf": Quantity("hours", AMOUNT, "mean time to failure, mean time to fail"),
    "failures_per_year": Quantity(
        "frequency",
        AMOUNT,
        "failures a year, outages per year, outages a year, failures, outages, failure rate, "
        "outage rate, failure frequency, outage frequency, perm outrate",
    ),
    "num_units": Quantity(
        "count", _COUNT_OR_ZERO, "units, number of units, no of units, unit count, n units"
    ),
    "unit_size": Quantity("power", POSITIVE, "unit capacity, block size, gen unit size, cap size"),
    "derated_rate": Quantity(
        "share", SHARE, "derated probability, partial outage rate, partial forced outage rate"
    ),
    "derated_pu": Quantity("share", SHARE, "derated share, derated level"),
    "planned_outage_rate": Quantity(
        "yearly share",
        SHARE,
        "por, pof, sof, planned outage factor, scheduled outage factor, scheduled outage rate, "
        f"maintenance rate, {', '.join(MAINTENANCE)}",
    ),
    "duration": Quantity("hours", POSITIVE, "outage duration, maintenance duration"),
    "units_out": Quantity("count", COUNT, "units, number of units, no of units"),
    "mw_out": Quantity("power", POSITIVE, "mw, capacity out, unavailable capacity"),
    "share_out": Quantity("share", SHARE, "share, planned outage"),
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
# The columns of text: which components a row is for, and which spell or event.
KEYS = {
    **dict.fromkeys(["name", "id", "uid", "genuid", "componentname", *_NAMES], "name"),
    **dict.fromkeys(["generationproject", "plantname"], "name"),
    **dict.fromkeys(["carrier", "technology", "tech", "gentech", "fuel", "fueltype"], "carrier"),
    **dict.fromkeys(["component", "componenttype"], "component"),
    **dict.fromkeys(["bus", "busname", "busid", "node"], "bus"),
    **dict.fromkeys(["start", "startdate", "starttime", "begin", "from", "outagestart"], "start"),
    **dict.fromkeys(["end", "enddate", "endtime", "until", "to", "outageend"], "end"),
    **dict.fromkeys(["event", "eventname", "commonoutage"], "event"),
    **dict.fromkeys(["member", "members"], "members"),
}


class Heading(NamedTuple):
    """A known heading: its text, the quantity or key that it stands for, and its unit if any."""

    text: str
    quantity: str
    unit: Unit | None = None
    alias: str = ""  # the quantity's heading that was found in it, in compact form

    @property
    def component(self) -> str:
        """The kind of component that a heading such as "Generator ID" names, if any."""
        return _COMPONENTS.get(re.sub("(name|u?id)$", "", compact(self.text)), "")


def compact(text: str) -> str:
    """Strip a heading of its case, spaces and punctuation."""
    return re.sub(r"[\s_.:?*'\u200b\ufeff-]", "", narrowed(text).casefold())


def narrowed(text: str) -> str:
    """Replace the wide letters, digits and signs that East Asian keyboards type."""
    return text if text.isascii() else text.translate(_WIDE)


def fold(label: str) -> str:
    """Strip a name or a carrier of its case and its extra spaces."""
    return " ".join(narrowed(normalise(label)).replace("\u200b", "").casefold().split())


MEANINGS: dict[str, list[str]] = {}
for _name, _quantity in QUANTITIES.items():
    for _alias in filter(None, [_name, *_quantity.aliases.split(",")]):
        MEANINGS.setdefault(compact(_alias), []).append(_name)


def parse_heading(text: str, among: Container[str] | None = None) -> Heading | None:
    """Parse a heading such as "FOR (%)", "MTTR [h]" or "voll_eur_per_mwh". None if unknown.

    `among` limits the keys and quantities that it may stand for.
    """
    if len(text) > LONGEST_HEADING:
        return None

    def meanings(alias: str) -> list[str]:
        return [name for name in MEANINGS.get(alias, []) if among is None or name in among]

    if (whole := compact(text)) in KEYS and (among is None or KEYS[whole] in among):
        return Heading(text, KEYS[whole], alias=whole)
    for name in meanings(whole):
        return Heading(text, name, alias=whole)
    for alias, rest in splits(text):
        for name in meanings(alias):
            if name in MEANINGS.get(compact(rest), []) or rest == "-":  # "Repair time (MTTR)"
                return Heading(text, name, alias=alias)
            if unit := parse_unit(rest, QUANTITIES[name].dimension):
                return Heading(text, name, unit, alias)
    return None


def splits(text: str) -> Iterator[tuple[str, str]]:
    """Yield each way to split a heading into a compact start, and a rest that may be a unit."""
    narrow = unicodedata.normalize("NFKC", text[:LONGEST_HEADING])
    for split in re.finditer(r"^|[\s_(\[/%,]", narrow):
        rest = re.sub(r"[()\[\],]", " ", narrow[split.start() :]).strip()
        yield compact(narrow[: split.start()]), rest


def quantity_of(text: str) -> str | None:
    """Return the quantity or key that a heading stands for, or None if it is unknown."""
    heading = parse_heading(text)
    return heading.quantity if heading else None
