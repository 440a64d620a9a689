"""What a bus's mean LSRP is made of."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats
from pypsa_srpm.formulation.sensitivities import Sensitivities
from pypsa_srpm.notices import listing
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.results.formatting import number
from pypsa_srpm.results.result import Result

# States x buses that are worked on at a time.
_PORTION = 200_000
_SHOWN = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Explanation:
    """A bus's mean LSRP in parts, each in currency/MW over the horizon and the largest first.

    Attributes:
        bus: The bus.
        mean_lsrp: The price that is explained.
        system: The part that is the demand-weighted price of the bus's island.
        flowgates: The rest, by the (component, name) of the limit that causes it.
        states: `lsrp` x `weight` = `contribution` of each state with a price at the bus, with the
            MW `shed` anywhere, what is `out`, and the `flowgates` that bind.
        outages: By (component, name), the contributions of the states in which it is out. These
            overlap, so they do not add up to the price.
    """

    bus: str
    mean_lsrp: float
    system: float
    flowgates: pd.Series
    states: pd.DataFrame
    outages: pd.Series

    def __repr__(self) -> str:
        def lines(parts: pd.Series) -> list[str]:
            return [f"  {' '.join(key)}: {number(v)}" for key, v in parts.head(_SHOWN).items()]

        return "\n".join(
            [
                f"Mean LSRP at {self.bus!r}: {number(self.mean_lsrp)} per MW, "
                f"from {len(self.states):,} states",
                f"  the price of its island: {number(self.system)}",
                *lines(self.flowgates),
                *["Of that, while these are out"] * bool(len(self.outages)),
                *lines(self.outages),
                "Tables: flowgates, states, outages",
            ]
        )


def explain(sampling: Sampling, result: Result, bus: str) -> Explanation:
    """Explain a result of this sampling."""
    system, found = sampling.system, result.states
    lsrp, weight, prices = found.lsrp[system.buses], found.weight.to_numpy(), found.flowgate_price
    states, at = _positions(sampling, lsrp.index), system.buses.get_loc(bus)
    every = system.flowgate_names(np.arange(len(system.flowgates)))
    flowgates = pd.Index(every, tupleize_cols=False).get_indexer(prices.columns.to_flat_index())
    lsrp_values, price_values = lsrp.to_numpy(), prices.to_numpy()
    contribution = weight * lsrp_values[:, at]

    common, by_flowgate, step = 0.0, np.zeros(len(flowgates)), max(_PORTION // len(system.buses), 1)
    sizes = _sizes(sampling, result)
    by_outage, out = np.zeros(len(sizes)), list[str]()
    for start in range(0, len(states), step):
        rows = slice(start, start + step)
        available = sampling.availability(states[rows])
        grid = Sensitivities(system, states[rows], available)
        reference = _demand_shares(sampling, states[rows], grid, at)
        common += float(weight[rows] @ (reference * lsrp_values[rows]).sum(axis=1))
        state, column = np.nonzero(price_values[rows])
        ptdf = grid.ptdf(state, flowgates[column])
        relief = (ptdf * reference[state]).sum(axis=1) - ptdf[:, at]
        np.add.at(
            by_flowgate, column, weight[rows][state] * price_values[rows][state, column] * relief
        )
        lost = (1 - available) * _present(sampling, states[rows]) * (sizes > 0)
        by_outage += contribution[rows] @ lost
        out += _named(lost * sizes, system.assets.names)

    table = {
        "lsrp": lsrp_values[:, at],
        "weight": weight,
        "contribution": contribution,
        "shed": found.shed.sum(axis=1).to_numpy(),
        "out": out,
        "flowgates": _named(np.abs(price_values), prices.columns),
    }
    ranked = np.argsort(-np.abs(contribution), kind="stable")[: np.count_nonzero(contribution)]
    return Explanation(
        bus=bus,
        mean_lsrp=float(contribution.sum()),
        system=common,
        flowgates=_largest_first(pd.Series(by_flowgate, prices.columns), system.price_scale),
        states=pd.DataFrame(table, lsrp.index).iloc[ranked],
        outages=_largest_first(pd.Series(by_outage, system.assets.names), system.price_scale),
    )


def _positions(sampling: Sampling, index: pd.MultiIndex) -> States:
    system = sampling.system
    return States(
        system.scenarios.get_indexer(index.get_level_values("scenario")),
        np.array(index.get_level_values("sample"), np.int64),
        system.horizon.snapshots.get_indexer(index.droplevel(["scenario", "sample"])),
    )


def _sizes(sampling: Sampling, result: Result) -> Floats:
    """By asset: the MW of a resource, and more than any of those for a part of the grid."""
    capacity = pd.DataFrame(result.resources["capacity"]).max(axis=1).clip(upper=1e9)
    return np.array(capacity.reindex(sampling.system.assets.names, fill_value=1e12), float)


def _present(sampling: Sampling, states: States) -> Floats:
    """States x assets. What is not yet built, or retired, is not out."""
    system = sampling.system
    present = system.assets.present[system.horizon.period[states.snapshot]]
    return np.pad(present * 1.0, [(0, 0), (0, len(system.assets.names) - present.shape[1])])


def _demand_shares(sampling: Sampling, states: States, grid: Sensitivities, at: int) -> Floats:
    """States x buses: each one's share of the demand in the island of bus `at`."""
    island = grid.islands()
    inside, demand = island == island[:, [at]], np.zeros(island.shape)
    np.add.at(demand.T, sampling.system.loads.bus, sampling.demand(states).clip(min=0).T)
    demand *= inside
    shares = np.where(demand.any(axis=1, keepdims=True), demand, inside)
    return shares / shares.sum(axis=1, keepdims=True)  # type: ignore[no-any-return]


def _named(amounts: Floats, names: pd.MultiIndex) -> list[str]:
    """For each row, the names of its largest amounts."""
    labels = np.array([name for _, name in names], dtype=object)
    order, counts = np.argsort(-amounts, axis=1, kind="stable"), (amounts > 0).sum(axis=1)
    return [listing(labels[own[:count]]) for own, count in zip(order, counts, strict=True)]


def _largest_first(parts: pd.Series, scale: float) -> pd.Series:
    parts = parts[parts.abs() > 1e-12 * scale].rename("contribution")
    return parts.sort_values(key=abs, ascending=False, kind="stable")
