"""The inputs of one weather year, without the results that its network holds."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.read.horizon import read_horizon, read_scenarios
from pypsa_srpm.system.read.network import is_optimised
from pypsa_srpm.system.read.table import Table

# Results of PyPSA's optimiser that a run reads.
_KEPT_RESULTS = {"maintenance", *(f"{nominal}_opt" for nominal in NOMINAL.values())}
_UNDECLARED_RESULTS = {("Load", "shed"), ("Line", "v_nom"), ("ShuntImpedance", "v_nom")}
# The stored prices, and the duals of the user's own constraints.
_RESULT_PREFIXES = ("srpm_", "mu_")


@dataclass
class Year:
    """A plain network, or one scenario of another. Its tables may be the network's own."""

    network: str
    scenario: str | None
    share: float  # of its network's probability
    weightings: pd.DataFrame  # by snapshot
    period_weightings: pd.DataFrame
    static: dict[str, pd.DataFrame]  # by component
    series: dict[tuple[str, str], pd.DataFrame]  # by component and attribute
    is_optimised: bool
    meta: dict[str, Any]

    @property
    def label(self) -> str:
        """What messages call it."""
        return self.network if self.scenario is None else f"{self.network} {self.scenario}"


def years_of(n: pypsa.Network, name: str) -> list[Year]:
    """Take a network apart into its scenarios. It is neither changed nor copied."""
    try:
        return list(_years_of(n, name))
    except InputError as error:
        raise InputError(f"In the network {name!r}: {error}") from None


def _years_of(n: pypsa.Network, name: str) -> Iterator[Year]:
    read_horizon(n)
    scenarios, shares = read_scenarios(n)
    components = [n.c[component] for component in sorted(n.all_components - {"SubNetwork"})]
    for component in components:
        Table(n, component.name)  # refuses a repeated name, and one that a scenario lacks
        for attribute, curves in getattr(component, "piecewise", {}).items():
            if not curves.empty:
                raise InputError(
                    f"{component.name} has a piecewise {attribute}, and PyPSA cannot give such a "
                    "network scenarios. Replace the curves by numbers."
                )
    optimised = is_optimised(n, [Table(n, component) for component in NOMINAL])
    for scenario, share in zip(scenarios if n.has_scenarios else [None], shares, strict=True):
        static = {c.name: _static_inputs(c, scenario) for c in components}
        series = {
            (c.name, attribute): _series(n, c, attribute, scenario)
            for c in components
            for attribute, table in c.dynamic.items()
            if not table.empty and _is_input(c, attribute)
        }
        weightings = n.snapshot_weightings, n.investment_period_weightings
        yield Year(name, scenario, share, *weightings, static, series, optimised, n.meta)


def _is_input(component: Any, attribute: object) -> bool:
    if attribute in component.defaults.index:
        return attribute in _KEPT_RESULTS or component.defaults.at[attribute, "status"] != "Output"
    is_result = (component.name, attribute) in _UNDECLARED_RESULTS
    return not (is_result or str(attribute).startswith(_RESULT_PREFIXES))


def _static_inputs(component: Any, scenario: str | None) -> pd.DataFrame:
    static = component.static
    if static.index.nlevels > 1:
        static = static[static.index.get_level_values(0) == scenario].droplevel(0)
    return static[[column for column in static if _is_input(component, column)]]


def _series(n: pypsa.Network, component: Any, attribute: str, scenario: str | None) -> pd.DataFrame:
    series = pd.DataFrame(component.dynamic[attribute])
    subject = f"The time series of {component.name} {attribute}"
    if series.columns.nlevels > 1:
        series = series.loc[:, series.columns.get_level_values(0) == scenario].droplevel(0, axis=1)
    for name in series.columns.difference(component.static.index.unique(-1)):
        raise InputError(f"{subject} has a column {name!r}, which names no {component.name}.")
    for name in series.columns[series.columns.duplicated()]:
        raise InputError(f"{subject} has more than one column {name!r}.")
    if not series.index.equals(n.snapshots):
        rows = series.index.get_indexer_for(n.snapshots)
        if len(rows) != len(n.snapshots) or (rows < 0).any():
            raise InputError(f"{subject} is not indexed by the network's snapshots.")
        series = series.iloc[rows]
    try:
        return series if (series.dtypes == "float64").all() else series.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{subject} must hold numbers.") from None
