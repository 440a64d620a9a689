"""The operating market: energy, reserves and contingencies, on PyPSA's own linopy model.

Read `clearing` first, which runs the rest:

    model, preparation, view   PyPSA's model, with loads that can be shed
    maintenance                the capacity that is taken out of it
    energy, program            that model as arrays, to which the market adds rows
    products                   the reserve products, as the user states them
    offers, ramps              how much reserve each unit can hold
    requirements, locational   how much reserve the market buys, in each of the `islands`
    infeasibility              which requirement cannot be met
    security                   flow limits after the `contingencies` and `generator_contingencies`
    settlement                 prices and payments, which `tables` turns into a `result`
    self_schedule              what units would rather do at those prices

`optimize` serves `n.srpm.optimize`, which uses the same model without reserves.
"""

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
