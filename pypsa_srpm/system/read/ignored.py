"""Names the inputs that reliability dispatch leaves out or reads otherwise than PyPSA."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import anywhere
from pypsa_srpm.notices import caution, listing, notify
from pypsa_srpm.system.horizon import Horizon
from pypsa_srpm.system.read.table import FLOWGATE, Table, first_scenario

_COSTS = ["marginal_cost", "marginal_cost_quadratic", "stand_by_cost", "start_up_cost"]
_COSTS += ["marginal_cost_storage", "spill_cost"]
_OPERATING = {
    "operating costs": _COSTS,
    "ramp limits": ["ramp_limit_up", "ramp_limit_down"],
    "unit commitment": ["committable"],
}


def notify_ignored(n: pypsa.Network) -> None:
    """Say, in one notice, which of the network's inputs reliability dispatch leaves out."""
    ignored = [what for what, names in _OPERATING.items() if any(_is_used(n, a) for a in names)]
    if (pd.to_numeric(n.c.generators.static["e_sum_min"], errors="coerce") > 0).any():
        ignored.append("minimum energies (e_sum_min)")
    if (n.c.global_constraints.static["type"] != FLOWGATE).any():
        ignored.append("global constraints")
    if getattr(n, "has_risk_preference", False):
        ignored.append("the risk preference")
    if ignored:
        *first, last = ignored
        listed = f"{', '.join(first)} and {last}" if first else last
        notify(f"Reliability dispatch ignores {listed}.")
    shunts = first_scenario(n.c.shunt_impedances.static)
    if len(shunts) and (lossy := shunts["g"] != 0).any():
        notify(
            "The grid is lossless, so the conductance (g) of these shunt impedances draws no "
            f"power; add it as a load if it matters: {listing(shunts.index[lossy])}."
        )


def notify_weightings(horizon: Horizon, *, has_storage: bool) -> None:
    """Say what weightings of 0 are taken to mean."""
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


def _is_used(n: pypsa.Network, attribute: str) -> bool:
    components = [n.components[name] for name in ("Generator", "StorageUnit", "Store", "Link")]
    given = [t.get(attribute) for c in components if len(c.static) for t in (c.static, c.dynamic)]
    return any(np.nan_to_num(g.to_numpy(dtype=float)).any() for g in given if g is not None)


def caution_without_circuits(n: pypsa.Network) -> None:
    """Name the branches that are left out for their `num_parallel` of 0."""
    for table in (Table(n, "Line"), Table(n, "Transformer")):
        if (absent := anywhere(table.without_circuits() & (table["active"] == 1))).any():
            caution(
                f"{table.component} {listing(table.names[absent])}: num_parallel is 0, so these "
                "are left out, whatever their rating. Give a branch that is to count its circuits."
            )
