"""The technology that a carrier's name stands for.

Names are matched by their words, since PyPSA-Eur, -Earth and -USA build theirs from parts, as in
"urban central solid biomass CHP CC", "CCGT-95CCS" and "4hr_battery_storage".
"""

import re

from pypsa_srpm.io.typical import figures
from pypsa_srpm.io.typical.figures import Technology

# Why a carrier that is known gets no outages.
WEATHER = "it has many small units, and p_max_pu gives what is available"
NO_PLANT = "it is no power plant"
TRANSFER = "it is a transfer capacity, which allows for outages"

# The first entry with a word of the name decides, so the specific come before the general.
_WORDS: list[tuple[str, Technology | str]] = [
    ("load|shedding|unserved|dsr|dsm|dl|demand|v2g|ev|bev|imports?|exports?|ext grid", NO_PLANT),
    ("sync cond|syncgen|synchronous condenser|charger|pipe(line)?", NO_PLANT),
    ("phs|psh|pumped|hydrops", figures.PUMPED_HYDRO),
    ("battery|batteries|bess|ess|li ion|lfp|vanadium|iron air|lead acid", figures.BATTERY),
    ("(on|off)?wind|wp|solar|pv|rtpv|csp|ror|run of river|wave|tidal", WEATHER),
    ("hydro|hydropower|reservoir", figures.HYDRO),
    ("nuclear|uranium|smr", figures.NUCLEAR),
    ("geothermal|egs", figures.GEOTHERMAL),
    ("bio(mass|gas|energy|power|fuel)|waste|msw|refuse|wood|beccs", figures.BIOMASS),
    ("coal|lignite|peat|oil shale", figures.COAL),
    ("ccgt|ngcc|combined cycle|^gas cc$|allam", figures.CCGT),
    ("oil|diesel|petroleum|dfo|rfo|jetfuel", figures.OIL),
    ("ocgt|ct|peaker|(gas|combustion) (turbine|engine)|open cycle", figures.OCGT),
    # There are no statistics on plants that burn hydrogen, or on fuel cells.
    ("h2|hydrogen|fuel cell|methanol|ammonia", figures.OCGT),
    ("gas|ng|lng|methane|chp|wasteheat|other thermal", figures.GAS),
    ("^storage$", figures.BATTERY),
]
_BETWEEN_BUSES: list[tuple[str, Technology | str]] = [
    ("dc|hvdc|b2b|converter", figures.HVDC),
    ("^$|ac|hvac|ntc|electricity|low voltage|transmission|interconnector", TRANSFER),
]
# These say nothing of a plant that is a link, so the carrier of its fuel does.
_VAGUE = re.compile(r"|ac|chp|turbine|engine|generator|(power )?plant|discharger|inverter")


def of_plant(carrier: str) -> Technology | str | None:
    """A plant's technology, or the reason why it has no outages, or None if it is not known."""
    return _first(_WORDS, carrier)


def of_converter(carrier: str, fuel: str) -> Technology | str | None:
    """The same for a link that makes electricity from the carrier `fuel`."""
    by_fuel = of_plant(fuel) if _VAGUE.fullmatch(_words(carrier)) else None
    return by_fuel or of_plant(carrier)


def of_connection(carrier: str) -> Technology | str | None:
    """The same for a link between two buses of electricity."""
    return of_plant(carrier) or _first(_BETWEEN_BUSES, carrier)


def _first(entries: list[tuple[str, Technology | str]], carrier: str) -> Technology | str | None:
    words = _words(carrier)
    for pattern, meaning in entries:
        if re.search(rf"(?<!\S)({pattern})\d*(?!\S)", words):
            return meaning
    return None


def _words(carrier: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", carrier.casefold()))
