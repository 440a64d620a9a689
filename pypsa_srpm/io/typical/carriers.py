"""Finds the technology that a carrier's name stands for.

Names are matched by their words, since PyPSA-Eur, -Earth and -USA build theirs from parts, as in
"urban central solid biomass CHP CC", "CCGT-95CCS" and "4hr_battery_storage".
"""

import re

from pypsa_srpm.io.typical import technologies
from pypsa_srpm.io.typical.technologies import Technology

# Why a carrier that is known gets no outages.
WEATHER = "it has many small units, and p_max_pu gives what is available"
NO_PLANT = "it is no power plant"
TRANSFER = "it is a transfer capacity, which allows for outages"

# The first entry with a word of the name decides, so the specific come before the general.
_PLANTS: list[tuple[str, Technology | str]] = [
    ("load|shedding|unserved|dsr|dsm|dl|demand|v2g|ev|bev|imports?|exports?|ext grid", NO_PLANT),
    ("sync cond|syncgen|synchronous condenser|charger|pipe(line)?", NO_PLANT),
    ("phs|psh|pumped|hydrops", technologies.PUMPED_HYDRO),
    ("battery|batteries|bess|ess|li ion|lfp|vanadium|iron air|lead acid", technologies.BATTERY),
    ("(on|off)?wind|wp|solar|pv|rtpv|csp|ror|run of river|wave|tidal", WEATHER),
    ("hydro|hydropower|reservoir", technologies.HYDRO),
    ("nuclear|uranium|smr", technologies.NUCLEAR),
    ("geothermal|egs", technologies.GEOTHERMAL),
    ("bio(mass|gas|energy|power|fuel)|waste|msw|refuse|wood|beccs", technologies.BIOMASS),
    ("coal|lignite|peat|oil shale", technologies.COAL),
    ("ccgt|ngcc|combined cycle|^gas cc$|allam", technologies.CCGT),
    ("oil|diesel|petroleum|dfo|rfo|jetfuel", technologies.OIL),
    ("ocgt|ct|peaker|(gas|combustion) (turbine|engine)|open cycle", technologies.OCGT),
    # There are no statistics on plants that burn hydrogen, or on fuel cells.
    ("h2|hydrogen|fuel cell|methanol|ammonia", technologies.OCGT),
    ("gas|ng|lng|methane|chp|wasteheat|other thermal", technologies.GAS),
    ("^storage$", technologies.BATTERY),
]
_BETWEEN_BUSES: list[tuple[str, Technology | str]] = [
    ("dc|hvdc|b2b|converter", technologies.HVDC),
    ("^$|ac|hvac|ntc|electricity|low voltage|transmission|interconnector", TRANSFER),
]
# These say nothing of a plant that is a link, so the carrier of its fuel does.
_VAGUE = re.compile(r"|ac|chp|turbine|engine|generator|(power )?plant|discharger|inverter")


def of_plant(carrier: str) -> Technology | str | None:
    """Return a plant's technology, or the reason why it has no outages, or None if unknown."""
    return _first_match(_PLANTS, carrier)


def of_converter(carrier: str, fuel: str) -> Technology | str | None:
    """Like `of_plant`, for a link that makes electricity from the carrier `fuel`."""
    by_fuel = of_plant(fuel) if _VAGUE.fullmatch(_words(carrier)) else None
    return by_fuel or of_plant(carrier)


def of_connection(carrier: str) -> Technology | str | None:
    """Like `of_plant`, for a link between two buses of electricity."""
    return of_plant(carrier) or _first_match(_BETWEEN_BUSES, carrier)


def _first_match(
    entries: list[tuple[str, Technology | str]], carrier: str
) -> Technology | str | None:
    words = _words(carrier)
    for pattern, meaning in entries:
        if re.search(rf"(?<!\S)({pattern})\d*(?!\S)", words):
            return meaning
    return None


def _words(carrier: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", carrier.casefold()))
