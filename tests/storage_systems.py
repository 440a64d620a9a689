"""Random networks whose horizon is long enough for storage to cross gaps between shortages."""

import numpy as np
import pandas as pd
import pypsa

from tests.networks import VOLL


def long_system(seed, steps=150):
    """Three or four buses with a few short spells. Odd seeds have round numbers, and so ties."""
    rng = np.random.default_rng(seed)

    def amount(low, high, size=None):
        values = rng.uniform(low, high, size)
        return np.round(values / 5) * 5 if seed % 2 else values

    n = pypsa.Network()
    n.set_snapshots(range(steps))
    if rng.random() < 0.2:
        n.set_snapshots(range(steps // 2))
        n.set_investment_periods([2030, 2040])
        n.investment_period_weightings["objective"] = [1.0, 0.5]
    if rng.random() < 0.3:
        n.snapshot_weightings.loc[:, :] = rng.choice([1.0, 2.0], (steps, 1)).repeat(3, axis=1)
    buses = list("abcd")[: rng.integers(3, 5)]
    n.add("Bus", buses)
    ends = {"bus0": buses, "bus1": buses[1:] + buses[:1]}
    outages = {"forced_outage_rate": rng.choice([0, 0.03], len(buses)), "mttr": 5.0}
    if rng.random() < 0.5:
        n.add("Line", buses, **ends, x=0.1, s_nom=amount(10, 40, len(buses)), **outages)
    else:
        n.add("Link", buses, **ends, p_nom=amount(10, 40, len(buses)), p_min_pu=-1.0, **outages)

    spells = np.zeros(steps)
    for start in rng.integers(0, steps, 3):
        spells[start : start + rng.integers(1, 8)] = rng.uniform(30, 70)
    base = rng.choice([25, 35, 45])
    for bus in buses:
        demand = pd.Series(amount(base + spells - 10, base + spells + 10), n.snapshots)
        n.add("Load", bus, bus=bus, p_set=demand, voll=rng.choice([VOLL, VOLL, VOLL / 2]))
    fleet = {"forced_outage_rate": 0.05, "mttr": 8.0, "num_units": 4}
    n.add("Generator", buses, bus=buses, p_nom=amount(45, 75, len(buses)), **fleet)
    for k in range(rng.integers(1, 5)):
        _ADDERS[rng.integers(len(_ADDERS))](n, f"storage {k}", rng.choice(buses), rng, amount)
    return n


def _battery(n, name, bus, rng, amount):
    n.add(
        "StorageUnit",
        name,
        bus=bus,
        p_nom=amount(5, 25) * rng.choice([1, 1, 1, 0, 1e-8]),
        max_hours=rng.choice([1.0, 4.0, 20.0]),
        efficiency_store=rng.choice([1.0, 0.8]),
        standing_loss=rng.choice([0, 0, 0.005]),
        cyclic_state_of_charge=rng.random() < 0.7,
        cyclic_state_of_charge_per_period=rng.random() < 0.5,
        forced_outage_rate=rng.choice([0, 0.05]),
        mttr=4.0,
    )


def _reservoir(n, name, bus, rng, amount):
    n.add(
        "StorageUnit",
        name,
        bus=bus,
        p_nom=amount(10, 30),
        p_min_pu=rng.choice([0, 0, -0.1]),
        max_hours=rng.choice([3.0, 10.0, 50.0]),
        inflow=pd.Series(
            rng.choice([0, 0.5, 3.0]) * rng.integers(0, 3, len(n.snapshots)), n.snapshots
        ),
        state_of_charge_initial=amount(0, 25),
        cyclic_state_of_charge=rng.random() < 0.5,
        cyclic_state_of_charge_per_period=False,
    )


def _store_with_links(n, name, bus, rng, amount):
    n.add("Bus", name, carrier="H2")
    size = amount(40, 300)
    start = {"e_cyclic": True} if rng.random() < 0.6 else {"e_initial": size / 2}
    n.add("Store", name, bus=name, e_nom=size, e_cyclic_per_period=False, **start)
    n.add("Link", f"{name} in", bus0=bus, bus1=name, p_nom=rng.choice([2.0, 20]), efficiency=0.75)
    n.add("Link", f"{name} out", bus0=name, bus1=bus, p_nom=amount(20, 40), efficiency=0.5)
    if rng.random() < 0.3:
        n.add("Load", name, bus=name, p_set=1.0, voll=VOLL / 10)


def _energy_limit(n, name, bus, _, amount):
    n.add("Generator", name, bus=bus, p_nom=amount(5, 20), e_sum_max=amount(20, 200))


_ADDERS = [_battery, _battery, _reservoir, _store_with_links, _energy_limit]
