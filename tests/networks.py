"""Networks for the tests: a few small enough to solve by hand, and random meshed grids."""

import numpy as np
import pandas as pd
import pypsa

VOLL = 10_000.0
_NEW = pypsa.Network()  # a copy takes a tenth of the time


def empty(hours=(1.0,)):
    """A network with one snapshot for each of the durations."""
    n = _NEW.copy()
    starts = pd.to_timedelta(np.cumsum([0, *hours[:-1]]), unit="h")
    n.set_snapshots(pd.Timestamp("2030-01-01") + starts)
    for weighting in n.snapshot_weightings:
        n.snapshot_weightings[weighting] = np.array(hours, dtype=float)
    return n


def one_bus(demand, capacity=None, hours=(1.0,), **generator):
    """The load `town` and, if it has a capacity, the generator `plant`."""
    n = empty(hours)
    n.add("Bus", "bus")
    p_set = pd.Series(demand, index=n.snapshots, dtype=float)
    n.add("Load", "town", bus="bus", p_set=p_set, voll=VOLL)
    if capacity is not None:
        n.add("Generator", "plant", bus="bus", p_nom=capacity, **generator)
    return n


def add_offer(n, name, price, size, bus="bus", **attributes):
    offer = {"p_nom_extendable": True, "capital_cost": price, "p_nom_max": size}
    n.add("Generator", name, bus=bus, **offer, **attributes)


def marginal_offer():
    """Loads of 100, 90 and 80 MW for 2, 5 and 10 hours, and 200 MW offered at 50,000."""
    n = one_bus([100, 90, 80], hours=[2, 5, 10])
    add_offer(n, "offer", 50_000, 200)
    return n


def triangle(hours=(1.0,)):
    """Equal reactances, 100 MW at a and a load of 60 MW at c. Line a-c is rated 30 MW."""
    n = empty(hours)
    n.add("Bus", ["a", "b", "c"])
    ends = {"bus0": ["a", "b", "a"], "bus1": ["b", "c", "c"]}
    n.add("Line", ["a-b", "b-c", "a-c"], **ends, x=0.1, s_nom=[100.0, 100.0, 30.0])
    n.add("Generator", "plant", bus="a", p_nom=100)
    n.add("Load", "town", bus="c", p_set=60, voll=VOLL)
    return n


def random_grid(seed, *, offers=False, shuffle=False):
    """A meshed grid that is often short and often congested, but never infeasible.

    Buses 0 to 5 are a ring with chords and one weak line, bus 6 hangs on a line that can fail, and
    7 and 8 are an island. Even seeds have one VOLL, so that shedding ties. Every third seed has two
    scenarios, and every fourth a phase shift. `shuffle` changes only the order of the components
    and the slack bus.
    """
    rng = np.random.default_rng(seed)
    n = empty(hours=rng.integers(1, 5, size=5))
    n.add("Bus", [f"bus {i}" for i in range(9)], v_nom=110)
    _add_branches(n, rng, phase_shift=0.5 if seed % 4 == 3 else 0.0)
    _add_loads(n, rng, volls=[VOLL] if seed % 2 == 0 else [4_000.0, VOLL, VOLL, 25_000.0])
    _add_generators(n, rng)
    if offers:
        _add_offers(n, rng)
    if shuffle:
        _shuffle(n, rng)
    if seed % 3 == 1:
        _add_scenarios(n)
    return n


def _buses(numbers):
    return [f"bus {number}" for number in numbers]


def _series(n, rng, names, low, high):
    values = rng.uniform(low, high, (len(n.snapshots), len(names)))
    return pd.DataFrame(values, index=n.snapshots, columns=names)


def _add_branches(n, rng, phase_shift):
    chord = rng.integers(2, 5)
    ends = {
        "ring 0": (0, 1),
        "ring 0 twin": (1, 0),
        "ring 1": (1, 2),
        "ring 3": (3, 4),
        "ring 4": (4, 5),
        "ring 5": (5, 0),
        "chord": (0, chord),
        "spur": (rng.integers(6), 6),
        "island": (7, 8),
        "retired": (2, 5),
    }
    bus0, bus1 = zip(*ends.values(), strict=True)
    n.add(
        "Line",
        list(ends),
        bus0=_buses(bus0),
        bus1=_buses(bus1),
        x=rng.uniform(5, 25, len(ends)),
        s_nom=rng.uniform(0.8, 1.2, len(ends)) * [12 if i == "ring 3" else 50 for i in ends],
        active=[name != "retired" for name in ends],
        forced_outage_rate=[0.2 * (name in ("ring 0", "spur")) for name in ends],
        mttr=4.0,
    )
    n.add(
        "Transformer",
        ["tapped", "shifter"],
        bus0=_buses([2, 1]),
        bus1=_buses([3, 4]),
        x=rng.uniform(0.04, 0.1, 2),
        s_nom=rng.uniform(35, 60, 2),
        tap_ratio=rng.uniform(0.9, 1.1, 2),
        phase_shift=[0.0, phase_shift],
        forced_outage_rate=[0.15, 0.0],
    )


def _add_loads(n, rng, volls):
    """Bus 0 has no load and bus 3 has two. `load 1` cannot shed its last few MW."""
    buses = [1, 2, 3, 3, 4, 5, 6, 7, 8]
    names = [f"load {i}" for i in range(1, len(buses) + 1)]
    p_set = _series(n, rng, names, 0.6, 1.0) * rng.uniform(30, 45, len(names))
    n.add("Load", names, bus=_buses(buses), p_set=p_set, voll=rng.choice(volls, len(names)))
    n.loads.loc["load 1", "voll"] = min(volls)  # the first to be shed, so its limit binds
    n.loads_t["shed_max"] = p_set[["load 1"]] * 0.2


def _add_generators(n, rng):
    buses = [0, 0, 3, rng.integers(1, 4), rng.integers(4, 6), 6, 7]
    names = [f"unit {i}" for i in range(len(buses))]
    n.add(
        "Generator",
        names,
        bus=_buses(buses),
        p_nom=rng.uniform(0.8, 1.2, len(names)) * [80, 60, 55, 45, 35, 25, 130],
        forced_outage_rate=rng.uniform(0.05, 0.25, len(names)),
        mttr=rng.choice([np.nan, 6.0, 20.0], len(names)),
        num_units=rng.integers(1, 4, len(names)),
    )
    wind = _series(n, rng, ["wind"], 0, 1)["wind"]
    n.add("Generator", "wind", bus=f"bus {rng.integers(6)}", p_nom=30, p_max_pu=wind)

    # Each bus can balance on its own, whatever fails: `firm` covers what `load 1` cannot shed,
    # and the minimum output of `must run` is less than the load next to it.
    demand = n.loads_t.p_set
    n.add("Generator", "firm", bus="bus 1", p_nom=0.81 * demand["load 1"].max())
    size = demand["load 2"].min()
    n.add("Generator", "must run", bus="bus 2", p_nom=size, p_min_pu=0.7, forced_outage_rate=0.1)


def _add_offers(n, rng):
    """Prices span the value of capacity. The two twins tie: same bus, same price, no outages."""
    horizon = n.snapshot_weightings.objective.sum()
    prices = VOLL * horizon * np.array([0.005, 0.03, 0.06, 0.1, 0.9]) * rng.uniform(0.8, 1.2, 5)
    names = [f"offer {i}" for i in range(len(prices))]
    add_offer(
        n,
        names,
        prices,
        rng.uniform(0.8, 1.2, len(names)) * [4, 25, 40, 40, 20],
        bus=_buses(rng.choice([2, 3, 4, 5, 6, 8], len(names), replace=False)),
        forced_outage_rate=rng.uniform(0.02, 0.15, len(names)),
    )
    add_offer(n, ["twin a", "twin b"], 0.07 * VOLL * horizon, [20.0, 60.0], bus="bus 4")
    add_offer(n, "inflexible", 0.08 * VOLL * horizon, 10.0, bus="bus 5", p_min_pu=0.5)


def _shuffle(n, rng):
    for component in ("Bus", "Line", "Transformer", "Generator", "Load"):
        static = n.c[component].static
        n.c[component].static = static.iloc[np.roll(rng.permutation(len(static)), 1)].copy()
    n.loads_t["p_set"] = n.loads_t.p_set.iloc[:, ::-1]
    n.generators.loc["must run", "control"] = "Slack"


def _add_scenarios(n):
    n.set_scenarios({"mild": 0.7, "harsh": 0.3})
    n.loads_t.p_set[("harsh", "load 5")] *= 1.4
    n.loads.loc[("harsh", "load 6"), "voll"] *= 2
    n.generators.loc[("harsh", "unit 2"), "p_max_pu"] = 0.6
    n.generators.loc[("harsh", "unit 3"), "forced_outage_rate"] = 0.4
