"""Which of a network's columns are ours. This is all that the hook loads for other networks."""

from typing import Any

import pypsa

from pypsa_srpm.system.attributes import CURVE_COST, CURVE_POWER, MAX_CURVE_POINTS, NOMINAL, OWN
from pypsa_srpm.system.read.table import OWN_TYPES

COMPONENTS = ("Bus", "Load", *NOMINAL)
ORIGIN = ("source_table", "source_index")
CURVES = {name.format(i + 1) for name in (CURVE_POWER, CURVE_COST) for i in range(MAX_CURVE_POINTS)}
INPUTS = {
    *CURVES,
    *OWN,
    *ORIGIN,
    "demand_group",
    "electric",
    "frequency_responsive",
    "peak_demand",
    "redispatchable",
    "s_emergency_pu",
}
PREFIX = "srpm_"  # of the stored prices, and of our keys in `n.meta`


def names_in(component: Any) -> list[str]:
    """The names of a component's static columns, and of its time series that hold any."""
    series = [name for name, table in component.dynamic.items() if not table.empty]
    return [name for name in dict.fromkeys([*component.static, *series]) if isinstance(name, str)]


def reserve_offers(component: Any) -> list[str]:
    """The products for which a component has both `<product>_max` and `<product>_cost`."""
    if component.name not in ("Generator", "StorageUnit"):
        return []
    custom = [name for name in names_in(component) if name not in component.defaults.index]
    products = [name.removesuffix("_max") for name in custom if name.endswith("_max")]
    return [product for product in products if f"{product}_cost" in custom]


def results_in(component: Any) -> list[str]:
    """The columns and time series that our calls have written."""
    shed = component.name == "Load" and "shed" in component.dynamic
    return [name for name in names_in(component) if name.startswith(PREFIX)] + ["shed"] * shed


def has_inputs(n: pypsa.Network) -> bool:
    """Whether a network has any of our inputs, or comes from one of our importers."""
    return bool(n.c.global_constraints.static["type"].isin(OWN_TYPES).any()) or any(
        INPUTS.intersection(names_in(n.c[name])) or reserve_offers(n.c[name]) for name in COMPONENTS
    )


def has_results(n: pypsa.Network) -> bool:
    """Whether one of our calls has written to a network."""
    return any(results_in(n.c[name]) for name in COMPONENTS)
