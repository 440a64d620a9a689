"""Random networks with storage, links, flowgates and investment periods."""

import numpy as np
import pandas as pd
import pypsa

from tests.networks import VOLL, add_offer

FEATURES = ("storage", "stores", "links", "flowgates", "periods")


def random_system(seed, *features, offers=False, steps=12):
    """A ring of four buses that is short at its peaks, with some of `FEATURES` added."""
    rng = np.random.default_rng(seed)
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=steps, freq="h"))
    if "periods" in features:
        n.set_snapshots(n.snapshots[: steps // 2])
        n.set_investment_periods([2030, 2040])
        n.investment_period_weightings["objective"] = [1.0, 0.6]
    n.snapshot_weightings.loc[:, :] = rng.choice([1.0, 1.0, 2.0], steps)[:, None].repeat(3, axis=1)
    _add_ring(n, rng, volls=[VOLL] if seed % 2 == 0 else [4_000.0, VOLL])
    price = VOLL * n.snapshot_weightings["objective"].sum() / len(n.periods.union([2030]))
    for feature in features:
        _ADDERS[feature](n, rng, price if offers else None)
    if offers:
        prices = price * rng.uniform(0.1, 0.35, 2)
        add_offer(n, ["peaker", "engine"], prices, 30.0, bus=["b", "c"], forced_outage_rate=0.1)
    return n


def _series(n, rng, low, high):
    return pd.Series(rng.uniform(low, high, len(n.snapshots)), n.snapshots)


def _offered(nominal, price, share, most):
    if price is None:
        return {}
    return {f"{nominal}_extendable": True, f"{nominal}_max": most, "capital_cost": price * share}


def _add_ring(n, rng, volls):
    n.add("Bus", list("abcd"), v_nom=110)
    names = ["ab", "bc", "cd", "da", "ac"]
    n.add(
        "Line",
        names,
        bus0=[name[0] for name in names],
        bus1=[name[1] for name in names],
        x=rng.uniform(5, 25, 5),
        s_nom=rng.uniform(25, 60, 5),
        forced_outage_rate=[0.15, 0, 0, 0.1, 0],
        mttr=3.0,
    )
    shape = _series(n, rng, 0.25, 1.0)
    for bus in "bcd":
        demand = shape * _series(n, rng, 0.9, 1.1) * rng.uniform(45, 65)
        n.add("Load", f"load {bus}", bus=bus, p_set=demand, voll=rng.choice(volls))
    sizes = rng.uniform(0.9, 1.1, 3) * [90, 35, 25]
    outages = {"forced_outage_rate": 0.15, "mttr": 4.0, "num_units": [2, 1, 1]}
    n.add("Generator", ["coal", "gas", "oil"], bus=list("acd"), p_nom=sizes, **outages)


def _add_storage(n, rng, price):
    n.add(
        "StorageUnit",
        "battery",
        bus="b",
        p_nom=rng.uniform(8, 20),
        max_hours=rng.uniform(1, 4),
        efficiency_store=rng.choice([0.9, 1.0]),
        efficiency_dispatch=rng.choice([0.85, 1.0]),
        standing_loss=rng.choice([0, 0.02]),
        cyclic_state_of_charge=rng.random() < 0.5,
        cyclic_state_of_charge_per_period=rng.random() < 0.5,
        forced_outage_rate=0.1,
        **_offered("p_nom", price, rng.uniform(0.03, 0.2), 40.0),
    )
    n.add(
        "StorageUnit",
        "lake",
        bus="d",
        p_nom=10,
        p_min_pu=0,
        max_hours=3,
        inflow=_series(n, rng, 0, 5),
        state_of_charge_initial=rng.uniform(0, 30),
        state_of_charge_initial_per_period=rng.random() < 0.5,
        cyclic_state_of_charge_per_period=False,
    )
    if rng.random() < 0.5:
        limit = {"e_sum_max": rng.uniform(10, 40)} | _offered("p_nom", price, 0.03, 15.0)
        n.add("Generator", "demand response", bus="c", p_nom=8, **limit)


def _add_stores(n, rng, price):
    n.add("Bus", "hydrogen", carrier="H2")
    n.add(
        "Store",
        "tank",
        bus="hydrogen",
        e_nom=rng.uniform(30, 90),
        e_cyclic=rng.random() < 0.5,
        e_cyclic_per_period=False,
        standing_loss=rng.choice([0, 0.01]),
        **_offered("e_nom", price, 0.005, 200.0),
    )
    n.add("Link", "electrolysis", bus0="a", bus1="hydrogen", p_nom=15, efficiency=0.7)
    offer = _offered("p_nom", price, rng.uniform(0.01, 0.04), 50.0)
    n.add("Link", "turbine", bus0="hydrogen", bus1="c", p_nom=25, efficiency=0.55, **offer)


def _add_links(n, rng, price):
    n.add("Bus", ["abroad", "fuel", "heat"], carrier=["AC", "gas", "heat"])
    n.add("Generator", ["import", "well"], bus=["abroad", "fuel"], p_nom=[35, 22])
    n.add("Load", "abroad", bus="abroad", p_set=_series(n, rng, 5, 45), voll=VOLL)
    n.add("Load", "heat", bus="heat", p_set=_series(n, rng, 2, 12), voll=2_000.0)
    offer = _offered("p_nom", price, rng.uniform(0.02, 0.1), 40.0)
    ends = {"bus0": "abroad", "bus1": "b", "p_min_pu": -1}
    n.add("Link", "hvdc", **ends, p_nom=15, efficiency=0.95, forced_outage_rate=0.2, **offer)
    outputs = {"bus1": "d", "efficiency": _series(n, rng, 0.3, 0.5), "bus2": "heat"}
    n.add("Link", "chp", bus0="fuel", **outputs, efficiency2=0.4, p_nom=25)
    if price is not None:
        n.lines.loc["ac", ["s_nom_extendable", "s_nom_min", "capital_cost"]] = True, 10, price / 50


def _add_flowgates(n, rng, _):
    branches = {"ab": 1.0, "ac": 0.8, "da": -1.0} | dict.fromkeys(n.links.index[:1], 0.5)
    n.srpm.add_flowgate("export", branches, _series(n, rng, 50, 85))
    n.lines["contingency"] = [True, False, True, False, False]
    n.lines["s_emergency_pu"] = 1.3
    n.lines["monitored"] = [True, True, True, False, True]


def _add_periods(n, rng, price):
    n.generators.loc["oil", ["build_year", "lifetime"]] = 2010, 25
    n.add("Line", "bd", bus0="b", bus1="d", x=10, s_nom=30, build_year=2040)
    offer = _offered("p_nom", price, rng.uniform(0.1, 0.3), 50.0)
    n.add("Generator", "later", bus="d", p_nom=15, build_year=2035, lifetime=30, **offer)


_ADDERS = dict(
    zip(
        FEATURES, [_add_storage, _add_stores, _add_links, _add_flowgates, _add_periods], strict=True
    )
)
