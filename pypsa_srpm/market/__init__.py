"""The operating market: energy, reserves and contingencies, on PyPSA's own linopy model."""

from pypsa_srpm.market.products import (
    Deliverability,
    LargestUnits,
    LoadShare,
    LocationalDemand,
    Reserve,
    Variability,
)
from pypsa_srpm.market.result import MarketResult
from pypsa_srpm.ordc.demand_curve import DemandCurve

__all__ = [
    "Deliverability",
    "DemandCurve",
    "LargestUnits",
    "LoadShare",
    "LocationalDemand",
    "MarketResult",
    "Reserve",
    "Variability",
]
