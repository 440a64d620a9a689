"""The operating market: energy, reserves and contingencies, on PyPSA's own linopy model."""

from pypsa_srpm.market.products import (
    Deliverability,
    DemandCurve,
    LargestUnits,
    LoadShare,
    Reserve,
    Variability,
)
from pypsa_srpm.market.result import MarketResult

__all__ = [
    "Deliverability",
    "DemandCurve",
    "LargestUnits",
    "LoadShare",
    "MarketResult",
    "Reserve",
    "Variability",
]
