"""Reads the scenarios, snapshots and investment periods, with their weights."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import InputError
from pypsa_srpm.system.attributes import AMOUNT, POSITIVE, Rule
from pypsa_srpm.system.horizon import Horizon


def read_horizon(n: pypsa.Network) -> Horizon:
    """Read the snapshots, and the periods if there are any."""
    if not len(n.snapshots):
        raise InputError("The network has no snapshots.")
    for snapshot in n.snapshots[n.snapshots.duplicated()]:
        raise InputError(f"Snapshot {snapshot} appears more than once.")
    objective = snapshot_weights(n, "objective")
    stores = snapshot_weights(n, "stores")
    if not (counted := objective > 0).any():
        raise InputError("Every snapshot has snapshot_weightings.objective = 0, so none counts.")
    elapsed = np.where(stores > 0, stores, objective)
    hours = np.select([counted, elapsed > 0], [objective, elapsed], objective[counted].min())
    times = n.snapshots, hours, elapsed, stores, counted
    if not n.has_investment_periods:
        return Horizon(*times, pd.Index([]), np.zeros(len(hours), np.int64), np.ones(1))
    period, periods = pd.factorize(n.snapshots.get_level_values(0))
    if (np.diff(period) < 0).any():
        raise InputError("The snapshots of each investment period must follow one another.")
    weights = n.investment_period_weightings["objective"].reindex(periods)
    discount = _checked(weights, "Period", "investment_period_weightings.objective")
    return Horizon(*times, periods.rename("period"), period, discount)


def snapshot_weights(n: pypsa.Network, column: str) -> Floats:
    """Read and check one column of the snapshot weightings."""
    return _checked(
        n.snapshot_weightings[column], "Snapshot", f"snapshot_weightings.{column}", AMOUNT
    )


def read_scenarios(n: pypsa.Network) -> tuple[pd.Index, Floats]:
    """Read the scenarios and their probabilities. A plain network has one, named `base`."""
    if not n.has_scenarios:
        return pd.Index(["base"], name="scenario"), np.ones(1)
    weights = n.scenario_weightings["weight"]
    probability = _checked(weights, "Scenario", "weight")
    if abs(probability.sum() - 1) > 1e-5:
        raise InputError(f"The scenario weights add up to {probability.sum():.10g}, not to 1.")
    return weights.index.rename("scenario"), probability


def _checked(given: pd.Series, what: str, attribute: str, rule: Rule = POSITIVE) -> Floats:
    weights = np.array(pd.to_numeric(given, errors="coerce"), dtype=float)
    for i in np.flatnonzero(~rule.holds(weights)):
        label = given.index[i]
        remedy = f" Leave out a {what.lower()} that counts for nothing." if weights[i] == 0 else ""
        raise InputError(
            f"{what} {repr(label) if isinstance(label, str) else label} has "
            f"{attribute} = {given.iloc[i]}: it must be {rule.wording}.{remedy}"
        )
    return weights
