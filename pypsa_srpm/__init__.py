"""Locational reliability prices for PyPSA. Importing this package attaches `n.srpm`."""

import pypsa

from pypsa_srpm import examples
from pypsa_srpm.accessor import SrpmAccessor
from pypsa_srpm.calls.piecewise_costs import add_piecewise_costs
from pypsa_srpm.clustering import hook
from pypsa_srpm.errors import (
    InfeasibleError,
    InputError,
    SolverError,
    SrpmError,
    StalePricesError,
)
from pypsa_srpm.io.formats import read_network
from pypsa_srpm.io.matpower import from_matpower
from pypsa_srpm.io.pandapower import from_pandapower
from pypsa_srpm.io.pras import from_pras
from pypsa_srpm.io.rts_gmlc import from_rts_gmlc
from pypsa_srpm.io.weather_years import from_weather_years
from pypsa_srpm.results.result import Result, read_result

__all__ = [
    "InfeasibleError",
    "InputError",
    "Result",
    "SolverError",
    "SrpmError",
    "StalePricesError",
    "add_piecewise_costs",
    "examples",
    "from_matpower",
    "from_pandapower",
    "from_pras",
    "from_rts_gmlc",
    "from_weather_years",
    "read_network",
    "read_result",
]

# PyPSA has no plugin hook. A property without state survives copying, pickling and slicing.
pypsa.Network.srpm = property(SrpmAccessor, doc=SrpmAccessor.__doc__)
hook.attach()
