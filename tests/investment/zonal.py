"""Two zones in two investment periods, and one LP of them written out by hand."""

import numpy as np
import pandas as pd
import pypsa

from tests.investment.extensive import Lp
from tests.networks import VOLL, add_offer

PERIODS = {2030: 5.0, 2040: 2.0}  # with their weights
HOURS = [1.0, 2.0, 3.0, 20.0]
DEMAND = {
    "north": [100, 92, 85, 60, 115, 101, 96, 70],
    "south": [70, 80, 66, 50, 78, 93, 75, 55],
}


def two_periods(*, link=8.0, mill=VOLL):
    """Each zone has a plant, and an offer of each vintage. `mill` is the south's VOLL."""
    n = pypsa.Network()
    n.set_snapshots(pd.MultiIndex.from_product([list(PERIODS), range(len(HOURS))]))
    n.investment_periods = list(PERIODS)
    n.investment_period_weightings["objective"] = list(PERIODS.values())
    n.snapshot_weightings.loc[:, :] = np.tile(HOURS, 2)[:, None]
    zones = list(DEMAND)
    n.add("Bus", zones, zone=zones)
    demand = pd.DataFrame(DEMAND, n.snapshots, dtype=float)
    n.add("Load", zones, bus=zones, p_set=demand, voll=[VOLL, mill])
    old = {"p_nom": [90, 72], "forced_outage_rate": 0.08, "num_units": 6}
    n.add("Generator", zones, bus=zones, **old)
    n.add("Link", "tie", bus0="north", bus1="south", p_nom=link, p_min_pu=-1)
    for zone, price in zip(zones, (61_000, 67_000), strict=True):
        for year in PERIODS:
            add_offer(n, f"{zone} {year}", price + year, 200, zone, build_year=year, lifetime=50)
    return n


def lp_of_two_periods(n, samples, caps):
    """The least cost, and the dual of each of the `caps`, which are by (zone or None, period)."""
    lp, draws = Lp(), n.srpm.draw(samples=samples)["Generator"]
    offers = n.generators[n.generators.p_nom_extendable]
    size = {
        name: lp.column(
            offer.capital_cost * sum(w for p, w in PERIODS.items() if p >= offer.build_year)
        )
        for name, offer in offers.iterrows()
    }
    shed = []
    for (_, _, period, step), up in draws.iterrows():
        flow = lp.column(0, -n.links.p_nom.item(), n.links.p_nom.item())
        for zone, sign in (("north", -1), ("south", 1)):
            hours = HOURS[step] / samples
            demand = n.loads_t.p_set.loc[(period, step), zone]
            unserved = lp.column(PERIODS[period] * hours * n.loads.voll[zone], 0, demand)
            new = offers.index[(offers.bus == zone) & (offers.build_year <= period)]
            supply = [(-1, unserved), (-sign, flow), *((-1, size[name]) for name in new)]
            lp.row(supply, "<=", up[zone] * n.generators.p_nom[zone] - demand)
            shed.append((hours, unserved, zone, period))
    for (zone, period), cap in caps.items():
        lp.row([(h, j) for h, j, z, p in shed if zone in (None, z) and p == period], "<=", cap)
    lp.row([(1, lp.column())], "=", 0)
    found = lp.solve()
    duals = -found.ineqlin.marginals[-len(caps) :]
    return found.fun, [dual / PERIODS[p] for dual, (_, p) in zip(duals, caps, strict=True)]
