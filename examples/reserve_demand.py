"""Raise the load of a constrained zone, and compare prices under two models of reserve demand."""

import pandas as pd
import pypsa
from scipy.stats import norm

from pypsa_srpm.market import LocationalDemand, Reserve
from pypsa_srpm.ordc import Zone, ZoneTree

# The town's load in MW, and the hours a year for which it is that high.
HOURS = {600: 8_000, 800: 700, 1_000: 45, 1_150: 10, 1_300: 4, 1_380: 1}

n = pypsa.Network()
n.set_snapshots(list(HOURS))
n.snapshot_weightings.loc[:, :] = [[hours] * 3 for hours in HOURS.values()]
n.add("Bus", ["country", "town"])
n.add("Line", "tie", bus0="country", bus1="town", x=0.1, s_nom=600)
n.add("Load", "country", bus="country", p_set=500, voll=7_000)
n.add("Load", "town", bus="town", p_set=list(HOURS), voll=10_000)
n.add(
    "Generator",
    ["coal", "gas", "peaker"],
    bus=["country", "town", "town"],
    p_nom=[2_000, 700, 100],
    marginal_cost=[20, 60, 150],
    spin_max=[1_200, 500, 100],
)
zones = ZoneTree(
    [
        Zone("rest", voll=7_000, net_load_change=norm(0, 300)),
        Zone("city", voll=10_000, net_load_change=norm(0, 150), parent="rest"),
    ]
)

prices = {}
for model in ("interdependent", "cascading"):
    demand = LocationalDemand(
        zones, {"city": ["town"]}, {"city": 600}, cascading=model == "cascading"
    )
    m = n.srpm.clear_market([Reserve("spin", demand)])
    prices[model, "energy"] = m.bus_price["town"]
    prices[model, "reserve"] = m.zones["reserve_price"]["city"]
    earned = m.participants.loc[("Generator", "peaker"), "profit"] / 100
    print(f"Scarcity revenue of the peaker, {model}: {earned:,.0f} per MW and year")
print(pd.DataFrame(prices).rename_axis("town's load").round(2))
