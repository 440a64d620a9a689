"""The work that is timed. Each side sets itself up, and times only its `with stopwatch` block.
It returns the number of states that it handled, and its answer in a few words.

`python sides.py NAME SAMPLES HOURS` runs one side, and prints its measurement as a line of JSON.
"""

import json
import logging
import resource
import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

import pypsa_srpm

AUCTION_CASE = {"rating_scale": 0.8, "offer_existing": True}


@dataclass(frozen=True)
class Size:
    """How much work a side does: sampled years, and the hours kept of each."""

    samples: int
    hours: int


class Stopwatch:
    def __enter__(self):
        self.start = time.perf_counter()

    def __exit__(self, *_):
        self.seconds = time.perf_counter() - self.start


def rts_79(size, **options):
    """The `size.hours` last hours of RTS-79, with offers priced for that share of the year."""
    n = pypsa_srpm.examples.ieee_rts_79(**options)
    n.generators["capital_cost"] *= size.hours / len(n.snapshots)
    n.set_snapshots(n.snapshots[-size.hours :])
    return n


def srpm_auction(size, stopwatch):
    # A small run first, so that numba's one-off compilation is not timed.
    rts_79(Size(2, 168), **AUCTION_CASE).srpm.auction(samples=2, method="decomposed")
    n = rts_79(size, **AUCTION_CASE)
    with stopwatch:
        result = n.srpm.auction(samples=size.samples, seed=0)
    return size.samples * size.hours, f"cost {result.objective:,.0f}"


def pypsa_one_year(size, stopwatch):
    """`n.optimize` on the first of the years that `srpm_auction` samples.

    Its branches never fail, since `n.optimize` has one topology for all snapshots. That only
    makes its problem easier.
    """
    n = rts_79(size, **AUCTION_CASE)
    available = n.srpm.draw(samples=1, seed=0)["Generator"]
    n.generators_t["p_max_pu"] = available.set_axis(n.snapshots).astype(float)

    demand = n.loads_t["p_set"].add_prefix("shed ")
    loads = n.loads.rename(index=lambda name: f"shed {name}")
    n.add(
        "Generator",
        loads.index,
        bus=loads["bus"],
        p_nom=demand.max(),
        p_max_pu=demand / demand.max(),
        marginal_cost=loads["voll"],
    )
    with stopwatch:
        # The direct interface is PyPSA's quickest way to HiGHS: it writes no LP file.
        _, condition = n.optimize(
            io_api="direct", include_objective_constant=False, solver_options={"output_flag": False}
        )
    if condition != "optimal":
        raise RuntimeError(f"PyPSA ended with {condition!r}")
    return size.hours, f"cost {n.objective:,.0f}"


def srpm_assess(size, stopwatch):
    return timed_assess(rts_79(size), size, stopwatch)


def srpm_battery(size, stopwatch):
    n = rts_79(size)
    losses = {"efficiency_store": 0.92, "efficiency_dispatch": 0.92, "standing_loss": 1e-4}
    n.add(
        "StorageUnit",
        "battery",
        bus="6",
        p_nom=100,
        max_hours=4,
        cyclic_state_of_charge=True,
        **losses,
    )
    return timed_assess(n, size, stopwatch)


def timed_assess(n, size, stopwatch):
    rts_79(Size(2, 168)).srpm.assess(samples=2)
    with stopwatch:
        result = n.srpm.assess(samples=size.samples, seed=0)
    return size.samples * size.hours, f"LOLE {result.metrics.loc['lole', 'value']:.2f} h"


def assetra_assess(size, stopwatch):
    from assetra.metrics import LossOfLoadHours
    from assetra.simulation import ProbabilisticSimulation
    from assetra.system import EnergySystemBuilder
    from assetra.units import DemandUnit, StochasticUnit

    n = rts_79(size, grid=False)

    def hourly(values):
        return xr.DataArray(np.full(size.hours, values, dtype=float), {"time": n.snapshots.values})

    builder = EnergySystemBuilder()
    builder.add_unit(DemandUnit(0, hourly(n.loads_t["p_set"].sum(axis=1).round(6))))
    for key, unit in enumerate(n.generators.itertuples(), start=1):
        builder.add_unit(
            StochasticUnit(key, unit.p_nom, hourly(unit.p_nom), hourly(unit.forced_outage_rate))
        )
    simulation = ProbabilisticSimulation(n.snapshots[0], n.snapshots[-1], size.samples)
    simulation.assign_energy_system(builder.build())
    with stopwatch:
        simulation.run()
        lole = LossOfLoadHours(simulation).evaluate()
    return size.samples * size.hours, f"LOLE {lole:.2f} h"


def peak_gb():
    """The most memory that this process has held, plus that of its largest child."""
    peak = sum(
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    name, samples, hours = sys.argv[1:]
    stopwatch = Stopwatch()
    states, answer = globals()[name](Size(int(samples), int(hours)), stopwatch)
    taken = {"seconds": stopwatch.seconds, "peak_gb": peak_gb()}
    print(json.dumps(taken | {"states": states, "answer": answer}))
