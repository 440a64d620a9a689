"""Published outage statistics, by technology. docs/typical-outages.md has the full references."""

from dataclasses import dataclass
from math import nan

from pypsa_srpm.io.typical import curves
from pypsa_srpm.io.typical.curves import Curve

_DAY = 1 / 365


@dataclass(frozen=True)
class Technology:
    """`mttr` is in hours, and `unit_size` in MW of electricity."""

    name: str
    forced_outage_rate: float
    mttr: float
    unit_size: float
    planned_outage_rate: float
    curve: Curve | None
    source: str
    thermal: bool = True


def _eraa(row: str, size_row: str) -> str:
    return f"ENTSO-E ERAA 2023 ({row}); unit size from NREL ReEDS ({size_row})"


def _reeds(row: str) -> str:
    return f"NREL ReEDS ({row})"


NUCLEAR = Technology(
    "nuclear", 0.05, 168, 1117, 54 * _DAY, curves.NUCLEAR, _eraa("nuclear", "nuclear")
)
COAL = Technology(
    "coal", 0.10, 24, 650, 27 * _DAY, curves.STEAM, _eraa("old hard coal and lignite", "coaloldscr")
)
CCGT = Technology(
    "CCGT", 0.05, 24, 727, 27 * _DAY, curves.COMBINED_CYCLE, _eraa("present CCGT", "gas-cc")
)
OCGT = Technology("OCGT", 0.08, 24, 233, 13 * _DAY, curves.TURBINE, _eraa("old OCGT", "gas-ct"))
GAS = Technology(
    "other gas", 0.08, 24, 233, 27 * _DAY, curves.STEAM, _eraa("conventional gas", "o-g-s")
)
OIL = Technology("oil", 0.10, 24, 233, 27 * _DAY, curves.DIESEL, _eraa("heavy oil", "o-g-s"))
BIOMASS = Technology("biomass", 0.09, 38, 50, 0.076, curves.STEAM, _reeds("biopower"))
GEOTHERMAL = Technology("geothermal", 0.129, 24, 30, 0.024, None, _reeds("geothermal"))
HYDRO = Technology("hydro", 0.07, 24, 94, 0.02, curves.HYDRO, _reeds("hydd"), thermal=False)
PUMPED_HYDRO = Technology(
    "pumped hydro", 0.04, 24, 1000, 0.14, curves.HYDRO, _reeds("pumped hydro"), thermal=False
)
BATTERY = Technology("battery", 0.02, 24, 60, 0.006, None, _reeds("battery"), thermal=False)
# The rate is the share of the whole link, converters included, that is out on average. The repair
# time is that share over the frequency with which capacity is lost. The source has no unit size.
HVDC = Technology(
    "HVDC",
    0.055,
    14,
    1000,
    nan,
    None,
    "RTS-GMLC (the whole HVDC link); two poles of at most 1,000 MW are assumed",
    thermal=False,
)
