"""Price a PyPSA network of your own, explain its dearest bus, and write a report."""

import numpy as np
import pandas as pd
import pypsa

import pypsa_srpm  # noqa: F401  (attaches n.srpm)

# Any network will do in place of this one: n = pypsa.Network("grid.nc")
n = pypsa.Network()
n.set_snapshots(pd.date_range("2030-01-01", periods=8760, freq="h"))
daily = np.cos(2 * np.pi * (n.snapshots.hour - 18) / 24)
yearly = np.cos(2 * np.pi * n.snapshots.day_of_year / 365)
shape = pd.Series(0.7 + 0.15 * daily + 0.15 * yearly, index=n.snapshots)
n.add("Bus", ["coast", "hills", "city"], v_nom=220)
n.add("Line", "coast-city", bus0="coast", bus1="city", x=20, s_nom=350)
n.add("Line", "coast-hills", bus0="coast", bus1="hills", x=30, s_nom=300)
n.add("Line", "hills-city", bus0="hills", bus1="city", x=30, s_nom=300)
n.add("Generator", "coal", bus="coast", p_nom=800, carrier="coal")
n.add("Generator", "hydro", bus="hills", p_nom=150, carrier="hydro")
n.add("Generator", "gas", bus="city", p_nom=300, carrier="gas")
n.add("Load", "city", bus="city", p_set=750 * shape)
n.add("Load", "port", bus="coast", p_set=150 * shape)

# What PyPSA does not know: how often things fail, and what lost load is worth.
rates = {"coal": 0.06, "hydro": 0.01, "gas": 0.04}
n.generators["forced_outage_rate"] = n.generators["carrier"].map(rates)
n.generators["num_units"] = n.generators["p_nom"] // 100
n.generators["mttr"] = 40  # hours
n.lines["forced_outage_rate"] = 0.001
n.lines["mttr"] = 10
n.loads["voll"] = 10_000  # per MWh

result = n.srpm.assess(samples=500, seed=0)
print(result.buses[["mean_lsrp", "mean_lsrp_stderr", "lole"]].round(1), end="\n\n")
print(result.resources[["rcp", "credit", "ucap"]].round(2), end="\n\n")
print(n.srpm.explain(result, result.buses["mean_lsrp"].idxmax()))

result.to_html("report.html", title="Three towns")
