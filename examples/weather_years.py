"""Weather years as PyPSA scenarios, with uncertain load, wind and a battery on IEEE RTS-79.

The weather here is made up. In a study, each scenario holds one year of measured load and wind.
"""

import numpy as np
import pandas as pd

import pypsa_srpm

# Each year's probability, the factor on its load, and its mean wind.
YEARS = {"mild": (0.3, 0.98, 0.40), "usual": (0.6, 1.00, 0.35), "cold and calm": (0.1, 1.05, 0.20)}

n = pypsa_srpm.examples.ieee_rts_79()
n.loads["demand_std"] = 0.02  # the error of the forecast, whatever the weather
n.add("Generator", "wind", bus="21", p_nom=300, p_max_pu=pd.Series(0.0, n.snapshots))
n.add("StorageUnit", "battery", bus="6", p_nom=50, max_hours=4, efficiency_store=0.85)
n.set_scenarios({year: probability for year, (probability, _, _) in YEARS.items()})

rng = np.random.default_rng(0)
for year, (_, load, wind) in YEARS.items():
    n.loads_t.p_set[year] *= load
    daily = rng.beta(2, 2 / wind - 2, len(n.snapshots) // 24)
    n.generators_t.p_max_pu[year, "wind"] = daily.repeat(24)

result = n.srpm.assess(samples=100, seed=0)
print(result.metrics.loc[["lole", "eue"]])
print(result.rcp.loc[[("Generator", "wind"), ("StorageUnit", "battery")]])

states = result.states
unserved = (states.shed.sum(axis=1) * states.weight).groupby("scenario").sum()
print("Share of the unserved energy, by weather year:")
print((unserved / unserved.sum()).round(2))
