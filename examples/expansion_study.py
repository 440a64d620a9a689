"""Plan IEEE RTS-79 to reserve margins, and against sampled outages. Compare on fresh draws."""

import logging
from functools import partial

import pandas as pd
import pypsa

import pypsa_srpm

STEP = 25  # hours that each snapshot stands for; 1 is the whole year, and takes much longer
SAMPLES = 1000
MARGINS = [0.2, 0.25, 0.3]

logging.disable(logging.WARNING)  # each of the many runs would repeat its notices
system = pypsa_srpm.examples.ieee_rts_79(rating_scale=0.6, candidates=True, operating_costs=True)
peak = system.loads_t["p_set"].sum(axis=1).max()
system.set_snapshots(system.snapshots[::STEP])
system.snapshot_weightings.loc[:, :] = float(STEP)


def require_margin(n: pypsa.Network, snapshots: pd.Index, margin: float) -> None:
    needed = (1 + margin) * peak - n.generators["p_nom"].sum()
    n.model.add_constraints(n.model["Generator-p_nom"].sum() >= needed, name="margin")


def evaluate_out_of_sample(n: pypsa.Network) -> dict[str, float]:
    """A solved network's costs, on outages that no plan has seen."""
    units, fresh = n.generators, n.srpm.assess(samples=5 * SAMPLES, seed=1).metrics
    built = units["p_nom_opt"] - units["p_nom"]
    return {
        "built": built.sum(),
        "lole": fresh.loc["lole", "value"],
        "capacity": built @ units["capital_cost"],
        "operation": STEP * n.generators_t["p"].sum() @ units["marginal_cost"],
        "shortage": fresh.loc["vue", "value"],
        "stderr": fresh.loc["vue", "stderr"],
    }


plans = {}
for margin in MARGINS:
    n = system.copy()
    n.srpm.optimize(extra_functionality=partial(require_margin, margin=margin))
    plans[f"margin of {margin:.0%}"] = evaluate_out_of_sample(n)

n = system.copy()
result = n.srpm.optimize(samples=SAMPLES, seed=0, fresh_samples=0)
plans["against outages"] = evaluate_out_of_sample(n)

costs = pd.DataFrame(plans).T
costs["total"] = costs[["capacity", "operation", "shortage"]].sum(axis=1)
print(costs.to_string(float_format="{:,.1f}".format), end="\n\n")

print("What is built is paid for by its energy margin and its RCP")
offers = result.resources.query("status != 'existing'")
print(offers[["capacity", "offer", "energy_margin", "rcp", "status"]].round().to_string())
