"""One long run cut into many short ones, which is much faster than a run for each seed.

`python -m tests.results.short_runs` measures the coverage that docs/results.md gives.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_srpm import examples
from pypsa_srpm.calls.start import read_sampling
from pypsa_srpm.dispatch.assess import assess
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.dispatch.workers import Threads
from pypsa_srpm.results.estimates import as_table
from pypsa_srpm.results.intervals import interval
from pypsa_srpm.results.metrics import adequacy_metrics
from pypsa_srpm.results.settlement import Settlement
from tests.networks import one_bus
from tests.peers import convolved


class LongRun:
    """A network's samples of one seed. It must have no uncertain load."""

    def __init__(self, n, samples, seed=0):
        self.sampling = read_sampling(n, samples, seed, 10_000, "auto")
        self.outcome = assess(Engine.start(self.sampling, Threads(1), False), None)

    def part(self, number, samples):
        """The settlement of the `number`th group of so many samples."""
        outcome = self.outcome[self.outcome.states.sample // samples == number]
        states = replace(outcome.states, sample=outcome.states.sample % samples)
        sampling = replace(self.sampling, samples=samples)
        return Settlement(sampling, replace(outcome, states=states), None, None)

    def whole(self):
        return self.part(0, self.sampling.samples)


def metrics(part):
    return adequacy_metrics(part.sampling, part.outcome.states, part.shed, part.unseen)


def prices(part):
    """Every price and each part of the settlement, by (kind, name)."""
    lsrp = part.estimate(part.outcome.lsrp, part.unseen_price)
    tables = {
        "lsrp": as_table({bus: lsrp[i] for i, bus in enumerate(part.system.buses)}),
        "settlement": part.totals(),
    }
    of_kind = {"rcp": part.resources, "credit": part.resources, "lcp": part.loads}
    for name, table in (of_kind | {"value": part.flowgates}).items():
        figures = table[[name, f"{name}_stderr", f"{name}_low", f"{name}_high"]]
        figures = figures.set_axis(["value", "stderr", "low", "high"], axis=1)
        tables[name] = figures.set_axis(figures.index.map(str))
    return pd.concat(tables)


def coverage(tables, truth):
    """By row: the share of the tables whose interval holds the truth."""
    slack = 1e-9 * truth.abs()
    held = [(t["low"] <= truth + slack) & (truth - slack <= t["high"]) for t in tables]
    return pd.concat(held, axis=1).mean(axis=1)


def few_large_units(peak):
    """Five units of 50 to 200 MW, and two weeks of a load that falls by 40 % each night."""
    hours = np.arange(336)
    n = one_bus(peak * (0.8 - 0.2 * np.cos(hours * np.pi / 12)), hours=np.ones(336))
    sizes = [200, 150, 100, 100, 50]
    n.add("Generator", list("abcde"), bus="bus", p_nom=sizes, forced_outage_rate=0.02, mttr=40)
    return n


def rts_79(share_of_load):
    n = examples.ieee_rts_79(grid=False)
    n.loads_t["p_set"] *= share_of_load
    return n


def against_convolution(n, samples, counts):
    """By (metric, count): the exact value, the coverage, and the median width over that needed.

    The `samples` are cut into runs of each of the `counts`. Needed are 3.92 standard errors.
    """
    by_sample = {"lole": [], "eue": []}
    for seed in range(samples // 5000):
        run = LongRun(n, 5000, seed).whole()
        shed = run.shed.sum(axis=1)
        for name, values in {"lole": shed >= 1e-6, "eue": shed}.items():
            by_sample[name].append(np.bincount(run.outcome.states.sample, values, 5000))
    units = n.generators
    demand = n.loads_t["p_set"].sum(axis=1).to_numpy()
    exact = convolved(units["p_nom"], units["forced_outage_rate"], demand)
    rows = {}
    for name, truth, unseen in zip(
        by_sample, exact, (run.unseen.hours, run.unseen.energy), strict=True
    ):
        totals = np.concatenate(by_sample[name]).astype(float)
        for count in counts:
            runs = totals[: len(totals) // count * count].reshape(-1, count).T
            low, high = interval(runs, count, unseen)
            needed = 3.92 * totals.std() / np.sqrt(count)
            held = (low <= truth) & (truth <= high)
            rows[name, count] = truth, held.mean(), np.median(high - low) / needed
    return pd.DataFrame(rows, ["exact", "coverage", "width"]).T


if __name__ == "__main__":
    for network in *map(rts_79, [1, 0.93, 0.853, 0.728]), *map(few_large_units, [440, 390, 250]):
        found = against_convolution(network, 100_000, [10, 30, 100, 1000])
        print(found.T.round(3).to_string())  # noqa: T201
