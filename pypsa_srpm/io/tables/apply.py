"""Writes a plan to the network, and undoes it if that is interrupted."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.io.tables.plan import Plan
from pypsa_srpm.notices import listing


def apply_plan(n: pypsa.Network, plan: Plan) -> None:
    """Add the plan's candidates and set its values, in every scenario."""
    kinds = {"Carrier", "Generator", *(component for component, _ in plan.values)}
    touched = [n.components[kind] for kind in kinds]
    saved = [(c, c.static.copy(), dict(c.dynamic)) for c in touched]
    try:
        if plan.candidates:
            _add_candidates(n, plan.candidates)
        for (component, attribute), values in plan.values.items():
            _set(n.components[component].static, attribute, values)
            if replaced := _drop_series(n.components[component].dynamic, attribute, values):
                plan.notices.append(
                    f"the table replaces the time series of {attribute} for {listing(replaced)}."
                )
    except BaseException:
        for c, static, dynamic in saved:
            c.static = static
            c.dynamic.clear()
            c.dynamic.update(dynamic)
        raise


def _add_candidates(n: pypsa.Network, candidates: dict[str, tuple[str, str]]) -> None:
    buses, carriers = map(list, zip(*candidates.values(), strict=True))
    if missing := sorted(set(carriers) - {"", *n.carriers.index.get_level_values(-1)}):
        n.add("Carrier", missing)
    n.add("Generator", list(candidates), bus=buses, carrier=carriers)


def _set(static: pd.DataFrame, attribute: str, values: dict[str, Any]) -> None:
    column = static[attribute].tolist() if attribute in static else [np.nan] * len(static)
    by_scenario = {name: iter(value) for name, value in values.items() if isinstance(value, list)}
    for position, name in enumerate(static.index.get_level_values(-1)):
        if name in values:
            column[position] = next(by_scenario[name]) if name in by_scenario else values[name]
    # netCDF cannot save a column that mixes gaps with text or with flags.
    if any(isinstance(value, str) for value in values.values()):
        column = ["" if pd.isna(value) else value for value in column]
    elif not all(isinstance(value, bool) for value in column):
        column = [float(value) if isinstance(value, bool) else value for value in column]
    static[attribute] = column


def _drop_series(dynamic: Any, attribute: str, values: dict[str, Any]) -> list[str]:
    """A time series would override what the table sets. Returns the names that had one."""
    series = dynamic.get(attribute)
    if series is None:
        return []
    names = series.columns.get_level_values(-1)
    overriding = names.isin(list(values))
    if overriding.any():
        dynamic[attribute] = series.loc[:, ~overriding]
    return list(names[overriding].unique())
