"""The networks that are timed."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
from scipy.signal import lfilter

import pypsa_srpm

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
YEAR, WEEK, DAY = 8736, 168, 24
# On the case's own load, as its peak. It gives a LOLE between 3 and 30 hours.
CASE_2000_LOAD = 1.32


def last_hours(n, hours):
    """Keep the end of the horizon, where the peak is, with offers priced for that share of it."""
    n.generators["capital_cost"] *= hours / len(n.snapshots)
    n.set_snapshots(n.snapshots[-hours:])
    return n


def rts_79(**options):
    return pypsa_srpm.examples.ieee_rts_79(**options)


def rts_79_with_battery():
    n = rts_79()
    losses = {"efficiency_store": 0.92, "efficiency_dispatch": 0.92, "standing_loss": 1e-4}
    size = {"p_nom": 100, "max_hours": 4}
    n.add("StorageUnit", "battery", bus="6", cyclic_state_of_charge=True, **size, **losses)
    return n


def rts_79_with_weather():
    """Six wind farms of 100 MW, and for each load a shape of its own. The LOLE is much the same."""
    n = rts_79()
    rng = np.random.default_rng(0)

    def weather(count, hours):
        """Standard normal series that forget their past in so many hours."""
        keep = np.exp(-1 / hours)
        return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=(count, YEAR))).T

    buses = ["3", "5", "14", "17", "19", "22"]
    speed = 0.7 * weather(1, 30) + 0.7 * weather(len(buses), 12)
    output = pd.DataFrame(((0.65 + 0.25 * speed).clip(0, 1)) ** 3, n.snapshots, buses)
    n.add("Generator", buses, suffix=" wind", bus=buses, p_nom=100, p_max_pu=output)
    n.loads_t["p_set"] *= 1.05 + 0.08 * weather(len(n.loads), 48)
    return n


def with_varying_rates(n):
    """Let each generator's rate swing by half around its mean, by day and by season."""
    rates = n.generators["forced_outage_rate"].dropna()
    hour = np.arange(len(n.snapshots))[:, None]
    phase = np.random.default_rng(0).uniform(0, 2 * np.pi, len(rates))
    swing = np.sin(2 * np.pi * hour / DAY + phase) + np.sin(2 * np.pi * hour / YEAR + phase)
    series = rates.to_numpy() * (1 + swing / 4)
    n.generators_t["forced_outage_rate"] = pd.DataFrame(series, n.snapshots, rates.index)
    return n


def rts_gmlc():
    n = pypsa_srpm.from_rts_gmlc(DATA / "rts-gmlc")
    n.loads_t["p_set"] *= 1.2
    return n


def rts_gmlc_with_offers():
    return with_offers(rts_gmlc(), 40, 50.0, 15e3, 40e3)


def with_offers(n, count, size, cheapest, dearest):
    """Units of up to `size` MW at random buses, for 0.4 to 1.1 times the mean LSRP without them."""
    rng = np.random.default_rng(0)
    buses = rng.choice(n.buses.index, count, replace=False)
    offer = {"p_nom_max": size, "capital_cost": rng.uniform(cheapest, dearest, count)}
    outages = {"forced_outage_rate": 0.04, "mttr": 50.0}
    n.add("Generator", buses, suffix=" offer", bus=buses, p_nom_extendable=True, **offer, **outages)
    return n


def opened(path):
    pypsa.options.general.allow_network_requests = False
    return pypsa.Network(DATA / path)


def with_typical_outages(path):
    n = opened(path)
    n.srpm.use_typical_outages()
    return n


def europe():
    return opened("europe/europe.nc")


def europe_with_more_solar():
    """Twice the solar, 60 % of the hard coal, and six times the batteries, of four hours."""
    n = europe()
    n.generators.loc[n.generators["carrier"] == "solar", "p_nom"] *= 2
    coal = n.generators["carrier"] == "coal"
    n.generators.loc[coal, "p_nom"] *= 0.6
    n.generators.loc[coal, "num_units"] = np.ceil(0.6 * n.generators.loc[coal, "num_units"])
    batteries = n.storage_units["carrier"] == "battery"
    n.storage_units.loc[batteries, "p_nom"] *= 6
    n.storage_units.loc[batteries, "max_hours"] = 4.0
    return n


def europe_in_a_drought():
    """A tenth of the inflow and a fifth more load, so that whole seasons are short of energy."""
    n = europe()
    n.storage_units_t["inflow"] *= 0.1
    n.loads_t["p_set"] *= 1.2
    return n


def europe_with_offers():
    """A peaker and a battery in each zone, and more of each link."""
    n = europe()
    zones, links, offered = n.buses.index, n.links, {"p_nom_extendable": True}
    outages = {"forced_outage_rate": 0.05, "mttr": 24.0, "unit_size": 200.0}
    n.add("Generator", zones, suffix=" peaker", bus=zones, capital_cost=12e3, **offered, **outages)
    battery = {"max_hours": 4.0, "efficiency_store": 0.9, "cyclic_state_of_charge": True}
    n.add("StorageUnit", zones, suffix=" new", bus=zones, capital_cost=11e3, **offered, **battery)
    ends = {end: links[end].to_numpy() for end in ("bus0", "bus1")}
    n.add("Link", links.index, suffix=" more", p_min_pu=-1.0, capital_cost=8e3, **offered, **ends)
    return n


def case_2000():
    n = pypsa_srpm.from_matpower(DATA / "pglib" / "pglib_opf_case2000_goc.m")
    return with_load_shape_and_outages(n, YEAR, CASE_2000_LOAD)


def case_2000_with_offers():
    return with_offers(case_2000(), 100, 100.0, 30e3, 85e3)


def case_118_day():
    """A day of RTS-79's load shape."""
    n = pypsa_srpm.from_matpower(DATA / "pglib" / "pglib_opf_case118_ieee.m")
    with_load_shape_and_outages(n, WEEK, 1.0)
    n.set_snapshots(n.snapshots[DAY : 2 * DAY])
    n.generators[["committable", "p_set"]] = False, np.nan
    for table in (n.lines, n.transformers):
        table["contingency"] = table["forced_outage_rate"] > 0  # all that do not split the grid
    return n


def case_9241(hours=WEEK):
    import pandapower.networks

    net = pandapower.networks.case9241pegase()
    n = pypsa_srpm.from_pandapower(net, ext_grid_capacity=net.ext_grid["max_p_mw"].to_dict())
    return with_load_shape_and_outages(n, hours, 1.0)


def with_load_shape_and_outages(n, hours, load_factor):
    """RTS-79's load shape up to its peak week, and outage rates that are typical of that system.

    A branch fails 0.4 times a year for 10 hours. Those whose loss alone would cut off a bus do not
    fail: these grids have hundreds, which would shed load for far more than 30 hours at any load.
    """
    shape = rts_79(grid=False).loads_t["p_set"].sum(axis=1)
    shape = (
        (shape / shape.max()).iloc[-hours:]
        if hours == YEAR
        else (shape / shape.max()).iloc[-2 * WEEK : -WEEK]
    )
    n.set_snapshots(shape.index)
    n.loads_t["p_set"] = shape.to_frame(0) @ n.loads["p_set"].to_frame(0).T * load_factor
    n.generators[["forced_outage_rate", "mttr"]] = 0.05, 50.0
    branches = [table[table["active"]] for table in (n.lines, n.transformers)]
    graph = nx.MultiGraph(
        [ends for table in branches for ends in zip(table["bus0"], table["bus1"], strict=True)]
    )
    bridges = {frozenset(ends) for ends in nx.bridges(graph)}
    for table in (n.lines, n.transformers):
        radial = [
            frozenset(ends) in bridges for ends in zip(table["bus0"], table["bus1"], strict=True)
        ]
        table["forced_outage_rate"] = np.where(radial, 0, 0.4 * 10 / 8760)
        table["mttr"] = 10.0
    return n
