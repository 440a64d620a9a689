"""Names the inputs that reliability dispatch leaves out or reads otherwise than PyPSA."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import anywhere
from pypsa_srpm.notices import caution, listing, notify
from pypsa_srpm.system.horizon import Horizon
from pypsa_srpm.system.read.table import OWN_TYPES, Table, active, first_scenario

_COSTS = ["marginal_cost", "marginal_cost_quadratic", "stand_by_cost", "start_up_cost"]
_COSTS += ["shut_down_cost", "marginal_cost_storage", "spill_cost"]
_RAMPS = ["ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"]
_OPERATING = {
    "operating costs": _COSTS,
    "ramp limits": _RAMPS,
    "unit commitment": ["committable"],
}


def notify_ignored(n: pypsa.Network) -> None:
    """Say, in one notice, which of the network's inputs reliability dispatch leaves out."""
    ignored = [what for what, names in _OPERATING.items() if any(_is_used(n, a) for a in names)]
    generators = active(n, "Generator")
    least = generators["e_sum_min"]
    if ((least > 0) | (np.isfinite(least) & (generators["p_min_pu"] < 0))).any():
        ignored.append("minimum energies (e_sum_min)")
    if not n.c.global_constraints.static["type"].isin(OWN_TYPES).all():
        ignored.append("global constraints")
    if getattr(n, "has_risk_preference", False):
        ignored.append("the risk preference")
    if ignored:
        *first, last = ignored
        listed = f"{', '.join(first)} and {last}" if first else last
        notify(f"Reliability dispatch ignores {listed}.")
    notify_shunts(n)


def notify_shunts(n: pypsa.Network) -> None:
    """Name the shunt impedances that would draw power."""
    shunts = first_scenario(n.c.shunt_impedances.static)
    if len(shunts) and (lossy := shunts["g"] != 0).any():
        notify(
            "The grid is lossless, so the conductance (g) of these shunt impedances draws no "
            f"power; add it as a load if it matters: {listing(shunts.index[lossy])}."
        )


def notify_weightings(horizon: Horizon, *, has_storage: bool) -> None:
    """Say what weightings of 0 are taken to mean, and where those of 1 look forgotten."""
    _caution_default_weightings(horizon)
    if not horizon.counted.all():
        notify(
            "Snapshots with an objective weighting of 0 count for nothing, so their demand may go "
            f"unserved at no cost: {listing(map(str, horizon.snapshots[~horizon.counted]), 3)}."
        )
    if has_storage and (unweighted := horizon.counted & (horizon.storage_hours == 0)).any():
        caution(
            "As in PyPSA, storage spends no energy on its output in snapshots with a stores "
            f"weighting of 0: {listing(map(str, horizon.snapshots[unweighted]), 3)}."
        )


def _caution_default_weightings(horizon: Horizon) -> None:
    """Say so if snapshots that are not an hour apart keep PyPSA's weighting of one hour.

    The weightings stay as they are, since PyPSA's optimiser and statistics go by them too.
    """
    times = horizon.snapshots.get_level_values(-1)
    if not isinstance(times, pd.DatetimeIndex):
        return
    steps = ((times[1:] - times[:-1]) / pd.Timedelta(hours=1)).to_numpy()
    steps = steps[(np.diff(horizon.period) == 0) & (steps > 0)]
    if not len(steps):
        return
    step = float(np.median(steps))
    weightings = {"objective": horizon.counted_hours, "stores": horizon.storage_hours}
    default = [name for name, hours in weightings.items() if (hours == 1).all()]
    # Hours that are picked from a longer series are far apart, and last an hour all the same.
    is_coarse = step > 1 and (steps == step).all() and len(default) == len(weightings)
    if default and (step < 1 or is_coarse):
        caution(
            f"The snapshots are {step:.4g} h apart, but each counts as one hour, as its "
            f"{' and '.join(default)} weighting is 1. If it lasts until the next, set "
            f"n.snapshot_weightings[{default}] = {step:.10g}."
        )


def _is_used(n: pypsa.Network, attribute: str) -> bool:
    """Whether any component has the attribute: as a curve, or with other than its default."""
    for name in ("Generator", "StorageUnit", "Store", "Link"):
        component = n.components[name]
        if component.static.empty or attribute not in component.defaults.index:
            continue
        curves = getattr(component, "piecewise", {}).get(attribute)
        if curves is not None and not curves.empty:
            return True
        default = float(component.defaults.at[attribute, "default"])
        for given in (component.static.get(attribute), component.dynamic.get(attribute)):
            values = np.zeros(0) if given is None else given.to_numpy(dtype=float)
            if (~np.isnan(values) & (values != default)).any():
                return True
    return False


def caution_without_circuits(n: pypsa.Network) -> None:
    """Name the branches that are left out for their `num_parallel` of 0."""
    for table in (Table(n, "Line"), Table(n, "Transformer")):
        if (absent := anywhere(table.without_circuits() & (table["active"] == 1))).any():
            caution(
                f"{table.component} {listing(table.names[absent])}: num_parallel is 0, so these "
                "are left out, whatever their rating. Give a branch that is to count its circuits."
            )
