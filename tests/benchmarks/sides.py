"""The work that is timed. Each side sets itself up, and times only its `with stopwatch` block.
It returns the number of states that it handled, its answer in a few words, and perhaps a value
that the other side must give too.

`python sides.py NAME` runs one side, and prints its measurement as a line of JSON.
"""

import json
import logging
import resource
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import cases
import numpy as np
import pandas as pd
import xarray as xr

AUCTION_CASE = {"rating_scale": 0.8, "offer_existing": True}
WARM_UP = 12  # samples: enough for screening to plan its margins, and so to compile that too


class Stopwatch:
    def __enter__(self):
        self.start = time.perf_counter(), time.process_time()

    def __exit__(self, *_):
        self.seconds = time.perf_counter() - self.start[0]
        self.cpu_seconds = time.process_time() - self.start[1]


def ours(build, samples, call="assess", **options):
    def side(stopwatch):
        # A small run first, so that imports and numba's one-off compilation are not timed.
        getattr(cases.last_hours(cases.rts_79(**AUCTION_CASE), cases.WEEK).srpm, call)(
            samples=WARM_UP
        )
        n = build()
        if len(n.storage_units) + len(n.stores):
            small = cases.last_hours(cases.rts_79_with_battery(), cases.WEEK)
            small.add("StorageUnit", "unbuilt", bus="6")
            small.loads_t["p_set"] *= 1.5
            small.srpm.assess(samples=2)
        with stopwatch:
            result = getattr(n.srpm, call)(samples=samples, **options)
        lole, short = result.metrics.loc["lole", "value"], len(result.states.weight)
        answer = f"LOLE {lole:.2f} h, {short:,} priced states"
        if call != "assess":
            answer += f", gap {result.run['gap']:.1g}, {check_offers(result)}"
        return samples * len(n.snapshots), answer

    return side


def on_europe(samples, call, **options):
    """A call on Europe, in which each bus is a zone."""

    def side(stopwatch):
        n = cases.europe()
        n.buses["zone"] = n.buses.index
        n.srpm.assess(samples=WARM_UP)  # so that compilation is not timed
        with stopwatch:
            found = getattr(n.srpm, call)(samples=samples, workers=1, **options)
        if call == "assess":
            answer = f"highest LOLE of a zone {found.zones['lole'].max():.2f} h"
        elif call == "firm_capacity":
            answer = f"{found['value']:,.0f} ± {found['stderr']:,.0f} MW"
        else:
            answer = f"{len(found)} points, from {found.index[0]:,.0f} MW"
        return samples * len(n.snapshots), answer

    return side


def precision(of, reduced):
    """RTS-79 at a LOLE of 2.3 h. It returns 1 / the relative variance in place of the states."""

    def side(stopwatch):
        n = cases.rts_79()
        n.loads_t["p_set"] *= 0.92
        n.srpm.assess(samples=200, variance_reduction=reduced)  # so that compilation is not timed
        with stopwatch:
            result = n.srpm.assess(samples=10_000, workers=1, variance_reduction=reduced)
        if of == "eue":
            error = result.metrics.loc["eue", "stderr"] / result.metrics.loc["eue", "value"]
        else:
            error = (result.buses["mean_lsrp_stderr"] / result.buses["mean_lsrp"]).median()
        return round(error**-2), f"relative error {error:.2%}"

    return side


def check_offers(result):
    """Raise unless the optimum is proved, and each offer's status fits what it earns."""
    offers = result.resources.query("status != 'existing'")
    surplus = offers["rcp"] + offers.get("energy_margin", 0) - offers["offer"]
    too_little = offers["status"].isin(["accepted", "marginal"]) & (surplus < -0.1)
    too_much = (offers["status"] != "accepted") & (surplus > 0.1)
    if result.run["gap"] > 1e-6 or (too_little | too_much).any():
        raise RuntimeError(f"Gap {result.run['gap']}, at odds:\n{offers[too_little | too_much]}")
    return f"{len(offers)} offers agree with their prices"


def ours_on_real(build, samples):
    """Its answer is the cost of the first sample, which PyPSA's side gives too."""

    def side(stopwatch):
        states, answer = ours(build, samples)(stopwatch)
        cost = build().srpm.assess(samples=1).objective
        return states, f"{answer}, first sample {cost:,.0f}", cost

    return side


def pypsa_on_real(build):
    def side(stopwatch):
        sys.path.append(str(Path(__file__).parents[2]))
        from tests import peers

        n = peers.sample_as_network(build())
        with stopwatch:
            cost = peers.solve_with_pypsa(n)
        return len(n.snapshots), f"first sample {cost:,.0f}", cost

    return side


def pypsa_expansion(stopwatch):
    n = REAL["belgium"]()
    with stopwatch:
        n.optimize(solver_options={"output_flag": False})
    return len(n.snapshots), f"cost {n.objective:,.0f}"


def add_shedding_generators(n):
    demand = n.get_switchable_as_dense("Load", "p_set").clip(lower=0).add_prefix("shed ")
    size, buses = demand.max().clip(lower=1), n.loads["bus"].to_numpy()
    n.add("Generator", size.index, bus=buses, p_nom=size, p_max_pu=demand / size, marginal_cost=1e4)


def market(stopwatch):
    cases.last_hours(cases.rts_79(), 1).srpm.clear_market()
    n = cases.case_118_day()
    with stopwatch:
        cost = n.srpm.clear_market().objective
    return len(n.snapshots), f"cost {cost:,.2f}", cost


def pypsa_secure(stopwatch):
    n = cases.case_118_day()
    add_shedding_generators(n)
    lost = pd.concat({"Line": n.lines, "Transformer": n.transformers}).query("contingency").index
    with stopwatch:
        n.optimize.optimize_security_constrained(
            branch_outages=lost,
            model_kwargs={"include_objective_constant": False},
            io_api="direct",
            solver_options={"output_flag": False},
        )
    return len(n.snapshots), f"cost {n.objective:,.2f}", n.objective


def pypsa_on_one_sample(build):
    """`n.optimize` on the first sample, with shedding generators and no operating costs.

    Its branches never fail, since `n.optimize` has one topology for all snapshots. That only
    makes its problem easier.
    """

    def side(stopwatch):
        n = build()
        available = n.srpm.draw(samples=1)["Generator"].set_axis(n.snapshots)
        available = available.reindex(columns=n.generators.index, fill_value=1.0)
        n.generators_t["p_max_pu"] = n.get_switchable_as_dense("Generator", "p_max_pu") * available
        minimum = n.get_switchable_as_dense("Generator", "p_min_pu")
        n.generators_t["p_min_pu"] = minimum * available * ~n.generators["committable"]
        n.storage_units["marginal_cost"] = 0.0
        n.generators[["marginal_cost", "marginal_cost_quadratic", "stand_by_cost"]] = 0.0
        n.generators[["p_set", "ramp_limit_up", "ramp_limit_down"]] = np.nan
        n.generators["committable"] = False

        add_shedding_generators(n)
        with stopwatch:
            # The direct interface is PyPSA's quickest way to HiGHS: it writes no LP file.
            _, condition = n.optimize(
                io_api="direct",
                include_objective_constant=False,
                solver_options={"output_flag": False},
            )
        if condition != "optimal":
            raise RuntimeError(f"PyPSA ended with {condition!r}")
        return len(n.snapshots), f"cost {n.objective:,.0f}"

    return side


def assetra(stopwatch, samples=1000):
    """It holds every state in memory, so it gets a tenth of our years and is compared per state."""
    from assetra.metrics import LossOfLoadHours
    from assetra.simulation import ProbabilisticSimulation
    from assetra.system import EnergySystemBuilder
    from assetra.units import DemandUnit, StochasticUnit

    n = cases.rts_79(grid=False)

    def hourly(values):
        return xr.DataArray(
            np.zeros(len(n.snapshots)) + np.array(values), {"time": n.snapshots.array}
        )

    builder = EnergySystemBuilder()
    builder.add_unit(DemandUnit(0, hourly(n.loads_t["p_set"].sum(axis=1).round(6))))
    for key, unit in enumerate(n.generators.itertuples(), start=1):
        builder.add_unit(
            StochasticUnit(key, unit.p_nom, hourly(unit.p_nom), hourly(unit.forced_outage_rate))
        )
    simulation = ProbabilisticSimulation(n.snapshots[0], n.snapshots[-1], samples)
    simulation.assign_energy_system(builder.build())
    with stopwatch:
        simulation.run()
        lole = LossOfLoadHours(simulation).evaluate()
    return samples * len(n.snapshots), f"LOLE {lole:.2f} h"


def floor(stopwatch, samples=10_000, threads=1):
    """A bare compiled loop that samples unit outages and compares capacity with load."""
    import numba

    from pypsa_srpm.calls.start import read_sampling
    from pypsa_srpm.outages.chains import UNIT, draw_events

    @numba.njit(nogil=True)
    def short_hours(chains, sizes, demand, years):
        count = 0
        for year in years:
            events, capacity, start = draw_events(chains, year), sizes.sum(), 0
            for e in range(len(events.chain) + 1):
                end = events.snapshot[e] if e < len(events.chain) else len(demand)
                for load in demand[start:end]:
                    count += capacity < load
                if e < len(events.chain):
                    lost = events.change[e] / UNIT
                    capacity, start = capacity - lost * sizes[events.chain[e]], end
        return count

    n = cases.rts_79(grid=False)
    demand = np.array(n.loads_t["p_set"].sum(axis=1).round(4))
    inputs = (
        read_sampling(n, samples, 0, 1e4, "p_nom").chains(0),
        np.array(n.generators["p_nom"]),
        demand,
    )
    short_hours(*inputs, np.arange(1))
    with ThreadPoolExecutor(threads) as pool, stopwatch:
        parts = np.array_split(np.arange(samples), threads)
        total = sum(pool.map(partial(short_hours, *inputs), parts))
    return samples * len(demand), f"LOLE {total / samples:.2f} h"


def ten_zones(stopwatch, calls=20):
    """A new point each time, on a tree that is three zones deep."""
    from scipy.stats import norm

    from pypsa_srpm.ordc import Zone, ZoneTree

    names = [f"zone {i}" for i in range(10)]
    parents = [None, *(names[(i - 1) // 3] for i in range(1, 10))]
    tree = ZoneTree(
        Zone(names[i], 7_000 + 500 * i, norm(20, 400 - 35 * i), parents[i]) for i in range(10)
    )
    with stopwatch:
        for call in range(calls):
            prices = tree.prices(dict.fromkeys(names, 200 + call), dict.fromkeys(names[1:], 300))
    stopwatch.seconds /= calls
    return 1, f"highest price {prices['reserve'].max():,.2f}"


def rundcpp(stopwatch, calls=20):
    """One DC power flow of the intact grid for each state, with no outages to apply."""
    import pandapower
    import pandapower.networks

    net = pandapower.networks.case9241pegase()
    pandapower.rundcpp(net)  # so that its compilation is not timed
    with stopwatch:
        for _ in range(calls):
            pandapower.rundcpp(net)
    return calls, f"highest loading {net.res_line['loading_percent'].max():.0f} %"


def slowest_state_of_9241(stopwatch, samples=20):
    """Each short state is dispatched alone, so without the help of the hour before it."""
    from pypsa_srpm.calls.start import read_sampling
    from pypsa_srpm.dispatch.dispatcher import Request
    from pypsa_srpm.dispatch.engine import Engine
    from pypsa_srpm.dispatch.workers import Threads

    sampling = read_sampling(cases.case_9241(), samples, 0, 1e4, "auto")
    engine, request = Engine.start(sampling, Threads(1), False), Request(samples, 1e8)
    short = engine.short_blocks(request).states
    times = []
    for i in range(len(short)):
        with stopwatch:
            engine.solve(request, short[i : i + 1])
        times.append((stopwatch.seconds, stopwatch.cpu_seconds))
    stopwatch.seconds, stopwatch.cpu_seconds = max(times)
    return 1, f"the slowest of {len(short)} short states"


def peak_day_of_case_2000():
    n = cases.case_2000()
    peak = n.loads_t["p_set"].sum(axis=1).argmax() // cases.DAY * cases.DAY
    n.set_snapshots(n.snapshots[peak : peak + cases.DAY])
    return n


REAL = {
    "europe_solar": cases.europe_with_more_solar,
    **{
        name: partial(cases.with_typical_outages, path)
        for name, path in {
            "europe_1985": "europe/europe-1985.nc",
            "de_es_fr": "real/eur-de-es-fr-4.nc",
            "france": "real/eur-france-50.nc",
            "belgium": "real/eur-belgium-6-solved.nc",
            "sectors": "real/sector-coupling-solved.nc",
            "pathway": "real/myopic-pathway-solved.nc",
        }.items()
    },
}

SIDES = {
    **{name: ours_on_real(build, 100) for name, build in REAL.items()},
    **{f"pypsa_{name}": pypsa_on_real(build) for name, build in REAL.items()},
    "europe": ours_on_real(cases.europe, 1_000),
    "pypsa_europe": pypsa_on_real(cases.europe),
    "europe_dry": ours_on_real(cases.europe_in_a_drought, 4),
    "pypsa_europe_dry": pypsa_on_real(cases.europe_in_a_drought),
    "europe_200": ours(cases.europe, 200),
    "europe_auction": ours(cases.europe_with_offers, 200, "auction"),
    "europe_plain": on_europe(200, "assess"),
    "europe_local": on_europe(200, "assess", sharing="local"),
    "firm": on_europe(200, "firm_capacity", lole=3),
    "firm_surplus": on_europe(200, "firm_capacity", lole=8),
    "firm_zone": on_europe(200, "firm_capacity", lole=3, zone="DE", sharing="local"),
    "firm_zone_surplus": on_europe(200, "firm_capacity", lole=3, zone="IT", sharing="local"),
    "curve": on_europe(200, "demand_curve"),
    "curve_zone": on_europe(200, "demand_curve", zone="DE", sharing="local"),
    "curve_zone_surplus": on_europe(200, "demand_curve", zone="IT", sharing="local"),
    "expansion": ours(REAL["belgium"], 100, "optimize"),
    "pypsa_expansion": pypsa_expansion,
    "rts_1000": ours(cases.rts_79, 1_000),
    "rts_10000": ours(cases.rts_79, 10_000),
    **{
        f"{name}_{workers}": ours(build, samples, workers=count)
        for name, build, samples in [
            ("rts", cases.rts_79, 10_000),
            ("weather", cases.rts_79_with_weather, 10_000),
            ("gmlc", cases.rts_gmlc, 1_000),
        ]
        for workers, count in {"on_one": 1, "on_two": 2}.items()
    },
    **{
        f"{name}_auction_{workers}": ours(build, samples, "auction", workers=count)
        for name, build, samples in [
            ("gmlc", cases.rts_gmlc_with_offers, 1_000),
            ("case2000", cases.case_2000_with_offers, 20),
        ]
        for workers, count in {"on_one": 1, "on_two": 2}.items()
    },
    "case2000_on_one": ours(cases.case_2000, 20, workers=1),
    **{f"{of}_reduced": precision(of, reduced=True) for of in ("eue", "lsrp")},
    **{f"{of}_plain": precision(of, reduced=False) for of in ("eue", "lsrp")},
    "released_gmlc": ours(cases.rts_gmlc, 1_000, workers=1),
    "rts_congested": ours(lambda: cases.rts_79(rating_scale=0.6), 10_000),
    "rts_varying": ours(lambda: cases.with_varying_rates(cases.rts_79()), 10_000),
    "europe_varying": ours(lambda: cases.with_varying_rates(cases.europe()), 200),
    "rts_battery": ours(cases.rts_79_with_battery, 1_000),
    "rts_auction": ours(lambda: cases.rts_79(**AUCTION_CASE), 1_000, "auction"),
    "gmlc": ours(cases.rts_gmlc, 1_000),
    "case2000": ours(cases.case_2000, 20),
    "case9241_on_one": ours(cases.case_9241, 20, workers=1),
    "case9241_on_two": ours(cases.case_9241, 20, workers=2),
    "case9241_slowest": slowest_state_of_9241,
    "case9241_rundcpp": rundcpp,
    "market": market,
    "ten_zones": ten_zones,
    "pypsa_secure": pypsa_secure,
    "assetra": assetra,
    "floor": floor,
    "floor_on_one": partial(floor, samples=100_000),
    "floor_on_two": partial(floor, samples=100_000, threads=2),
    "pypsa_auction": pypsa_on_one_sample(lambda: cases.rts_79(**AUCTION_CASE)),
    "pypsa_gmlc": pypsa_on_one_sample(cases.rts_gmlc),
    "pypsa_case2000": pypsa_on_one_sample(peak_day_of_case_2000),
}


def peak_gb():
    """The most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    stopwatch = Stopwatch()
    states, answer, *value = SIDES[sys.argv[1]](stopwatch)
    taken = {
        "seconds": stopwatch.seconds,
        "cpu_seconds": stopwatch.cpu_seconds,
        "peak_gb": peak_gb(),
    }
    print(json.dumps(taken | {"states": states, "answer": answer, "value": value}))
