"""Published outage statistics, by technology. docs/typical-outages.md has the full references."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Technology:
    """`mttr` is in hours, and `unit_size` in MW of electricity."""

    name: str
    forced_outage_rate: float
    mttr: float
    unit_size: float
    source: str
    thermal: bool = True


def _eraa(row: str, size_row: str) -> str:
    return f"ENTSO-E ERAA 2023 ({row}); unit size from NREL ReEDS ({size_row})"


def _reeds(row: str) -> str:
    return f"NREL ReEDS ({row})"


NUCLEAR = Technology("nuclear", 0.05, 168, 1117, _eraa("nuclear", "nuclear"))
COAL = Technology("coal", 0.10, 24, 650, _eraa("old hard coal and lignite", "coaloldscr"))
CCGT = Technology("CCGT", 0.05, 24, 727, _eraa("present CCGT", "gas-cc"))
OCGT = Technology("OCGT", 0.08, 24, 233, _eraa("old OCGT", "gas-ct"))
GAS = Technology("other gas", 0.08, 24, 233, _eraa("conventional gas", "o-g-s"))
OIL = Technology("oil", 0.10, 24, 233, _eraa("heavy oil", "o-g-s"))
BIOMASS = Technology("biomass", 0.09, 38, 50, _reeds("biopower"))
GEOTHERMAL = Technology("geothermal", 0.129, 24, 30, _reeds("geothermal"))
HYDRO = Technology("hydro", 0.07, 24, 94, _reeds("hydd"), thermal=False)
PUMPED_HYDRO = Technology("pumped hydro", 0.04, 24, 1000, _reeds("pumped hydro"), thermal=False)
BATTERY = Technology("battery", 0.02, 24, 60, _reeds("battery"), thermal=False)
# The rate is the share of the whole link, converters included, that is out on average. The repair
# time is that share over the frequency with which capacity is lost. The source has no unit size.
HVDC = Technology(
    "HVDC",
    0.055,
    14,
    1000,
    "RTS-GMLC (the whole HVDC link); two poles of at most 1,000 MW are assumed",
    thermal=False,
)
