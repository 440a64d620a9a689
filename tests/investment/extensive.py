"""A small expansion problem, and one LP of it that shares only its draws with the package."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from tests.networks import VOLL, empty

EMISSIONS = {"coal": 0.9, "gas": 0.4, "wind": 0.0}


def small_system(seed, *, battery=False, co2=None, volls=(VOLL, VOLL)):
    """A congested triangle with old and new units, for eight hours that stand for 800."""
    rng = np.random.default_rng(seed)
    n = empty(hours=[1] * 8)
    n.snapshot_weightings[["objective", "generators"]] = 100.0
    n.add("Bus", ["a", "b", "c"])
    n.add("Carrier", list(EMISSIONS), co2_emissions=list(EMISSIONS.values()))
    ends = {"bus0": ["a", "b", "a"], "bus1": ["b", "c", "c"]}
    sizes = {"x": rng.uniform(0.1, 0.2, 3), "s_nom": [70, 50, 45], "r": 0.01}
    n.add("Line", ["a-b", "b-c", "a-c"], **ends, **sizes, forced_outage_rate=[0, 0, 0.1])
    demand = pd.DataFrame(rng.uniform(40, 80, (8, 2)), n.snapshots, ["town", "city"])
    n.add("Load", demand.columns, bus=["b", "c"], p_set=demand, voll=list(volls))
    old = {"p_nom": 120, "marginal_cost": 25, "forced_outage_rate": 0.15, "num_units": 3}
    n.add("Generator", "coal", bus="a", carrier="coal", **old)
    n.add(
        "Generator",
        ["gas b", "gas c", "dear gas"],
        bus=["b", "c", "a"],
        carrier="gas",
        p_nom_extendable=True,
        p_nom_max=150,
        capital_cost=rng.uniform(0.9, 1.1, 3) * [350_000, 380_000, 900_000],
        marginal_cost=[60, 70, 20],
        forced_outage_rate=0.1,
        num_units=2,
    )
    wind = pd.Series(rng.uniform(0, 0.9, 8), n.snapshots)
    offer = {"p_nom_extendable": True, "p_nom_max": 25}
    n.add(
        "Generator", "wind", bus="c", carrier="wind", p_max_pu=wind, capital_cost=110_000, **offer
    )
    if battery:
        store = {"max_hours": 2, "efficiency_store": 0.9, "cyclic_state_of_charge": True}
        n.add("StorageUnit", "battery", bus="c", capital_cost=170_000, **store, **offer)
    if co2:
        n.add(
            "GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=co2
        )
    return n


@dataclass(frozen=True)
class Optimum:
    objective: float
    capacity: pd.Series
    eue_dual: float
    zone_duals: dict


class Lp:
    """Columns and rows, added one at a time."""

    def __init__(self):
        self.cost, self.bounds, self.rows = [], [], {"=": [], "<=": []}

    def column(self, cost=0.0, lower=0.0, upper=None):
        self.cost.append(cost)
        self.bounds.append((lower, upper))
        return len(self.cost) - 1

    def row(self, terms, sign, bound):
        self.rows[sign].append((terms, bound))

    def solve(self):
        parts = []
        for rows in (self.rows["<="], self.rows["="]):
            entries = [(f, i, j) for i, (terms, _) in enumerate(rows) for f, j in terms]
            factors, *places = zip(*entries, strict=True)
            matrix = sparse.csr_array((factors, places), shape=(len(rows), len(self.cost)))
            parts += [matrix, [bound for _, bound in rows]]
        found = linprog(self.cost, *parts, bounds=self.bounds)
        assert found.status in (0, 2)  # optimal or infeasible
        return found


def extensive_lp(n, samples, seed=0, *, operate=True, eue_max=None):
    """Capacity + operation + expected shortage. `eue_max` is a number, or a dict by load.

    Returns None if it is infeasible.
    """
    lp, draws = Lp(), n.srpm.draw(samples=samples, seed=seed)
    assets = pd.concat([table for table in (n.generators, n.storage_units) if len(table)])
    size = {
        name: lp.column(a.capital_cost, 0, a.p_nom_max)
        if a.p_nom_extendable
        else lp.column(0, a.p_nom, a.p_nom)
        for name, a in assets.iterrows()
    }
    shed = []
    for sample in range(samples):
        shed += _dispatch(lp, n, size, draws.xs(sample, level="sample").droplevel(0))[1]
    shortage = lp.column(1.0)
    lp.row([(hours * voll / samples, j) for j, hours, voll, _ in shed] + [(-1, shortage)], "<=", 0)
    if operate:
        outputs, unserved = _dispatch(lp, n, size, pd.DataFrame(index=n.snapshots))
        for j, hours, unit in outputs:
            lp.cost[j] = hours * unit.marginal_cost
        for limit in n.global_constraints["constant"]:
            lp.row([(h * EMISSIONS[unit.carrier], j) for j, h, unit in outputs], "<=", limit)
        counted = lp.column(1.0)
        lp.row([(hours * voll, j) for j, hours, voll, _ in unserved] + [(-1, counted)], "<=", 0)
    caps = eue_max if isinstance(eue_max, dict) else {} if eue_max is None else {None: eue_max}
    for load, cap in caps.items():
        terms = [(hours / samples, j) for j, hours, _, own in shed if load in (None, own)]
        lp.row(terms, "<=", cap)
    if not (found := lp.solve()).success:
        return None
    capacity = pd.Series({name: found.x[j] for name, j in size.items()})
    duals = -found.ineqlin.marginals[::-1]
    return Optimum(found.fun, capacity, duals[0], dict(zip(reversed(caps), duals, strict=False)))


def _dispatch(lp, n, size, draws):
    """One run through the snapshots. Returns the columns of output and of shedding."""
    outputs, shed = [], []
    p_max_pu = n.get_switchable_as_dense("Generator", "p_max_pu")
    levels = {name: [lp.column() for _ in n.snapshots] for name in n.storage_units.index}
    for i, (t, hours) in enumerate(n.snapshot_weightings["objective"].items()):
        up, balance = draws.loc[t], {bus: [] for bus in n.buses.index}
        angle = {bus: lp.column(lower=None) for bus in balance}
        for unit in n.generators.itertuples():
            p, share = lp.column(), up.get(("Generator", unit.Index), 1)
            lp.row([(1, p), (-share * p_max_pu.loc[t, unit.Index], size[unit.Index])], "<=", 0)
            balance[unit.bus].append((1, p))
            outputs.append((p, hours, unit))
        for unit in n.storage_units.itertuples():
            out, into, level = lp.column(), lp.column(), levels[unit.Index]
            for j, most in ((out, 1), (into, 1), (level[i], unit.max_hours)):
                lp.row([(1, j), (-most, size[unit.Index])], "<=", 0)
            lp.row([(1, level[i]), (-1, level[i - 1]), (1, out), (-0.9, into)], "=", 0)
            balance[unit.bus] += [(1, out), (-1, into)]
        for line in n.lines.itertuples():
            if up.get(("Line", line.Index), 1):
                flow = lp.column(0, -line.s_nom, line.s_nom)
                lp.row([(line.x, flow), (-1, angle[line.bus0]), (1, angle[line.bus1])], "=", 0)
                balance[line.bus0].append((-1, flow))
                balance[line.bus1].append((1, flow))
        demand = n.loads_t.p_set.loc[t]
        for load in n.loads.itertuples():
            shed.append((lp.column(upper=demand[load.Index]), hours, load.voll, load.Index))
            balance[load.bus].append((1, shed[-1][0]))
        for bus, terms in balance.items():
            lp.row(terms, "=", demand[n.loads["bus"] == bus].sum())
    return outputs, shed
