"""Decomposes a bus's mean LSRP by state, by flowgate and by outage."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats
from pypsa_srpm.formulation.sensitivities import Sensitivities
from pypsa_srpm.notices import listing
from pypsa_srpm.outages.from_system import COMMON_OUTAGE
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.results.formatting import number
from pypsa_srpm.results.result import Result
from pypsa_srpm.system.system import System

# States x buses that are worked on at a time.
_CHUNK = 200_000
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
        outages: By (component, name), the contributions of the states in which it is out, for
            any cause. A common outage has the component `CommonOutage`. These overlap, so they do
            not add up to the price.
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

        outages = lines(self.outages)
        if outages:
            outages.insert(0, "Of that, while these are out")
        return "\n".join(
            [
                f"Mean LSRP at {self.bus!r}: {number(self.mean_lsrp)} per MW, "
                f"from {len(self.states):,} states",
                f"  the price of its island: {number(self.system)}",
                *lines(self.flowgates),
                *outages,
                "Tables: flowgates, states, outages",
            ]
        )


def explain(sampling: Sampling, result: Result, bus: str) -> Explanation:
    """Decompose the mean LSRP at `bus`, in a result that was computed from `sampling`.

    By eq. 38 a state's LSRP is a reference price plus, for each binding flowgate, its price times
    a PTDF. The reference is the island's demand-weighted price, so no slack bus matters.
    Where the run had the user's own histories, the result's record of them replaces the draws.
    """
    given = result.states.availability
    sampling = _without_common_outages_of(sampling, given.columns)
    system = sampling.system
    lsrp_table = result.states.lsrp[system.buses]
    price_table = result.states.flowgate_price
    lsrp, prices = lsrp_table.to_numpy(), price_table.to_numpy()
    weight = result.states.weight.to_numpy()
    states = _positions(sampling, lsrp_table.index)
    at = system.buses.get_loc(bus)
    names = pd.Index(system.flowgate_names(np.arange(len(system.flowgates))), tupleize_cols=False)
    flowgates = names.get_indexer(price_table.columns.to_flat_index())
    contribution = weight * lsrp[:, at]
    sizes = _sizes(sampling, result)

    system_price = 0.0
    by_flowgate = np.zeros(len(flowgates))
    by_outage = np.zeros(len(sizes))
    loads = pd.MultiIndex.from_product([["Load"], system.loads.names])
    by_cause = np.zeros(len(system.outages.common.names))
    out: list[str] = []
    step = max(_CHUNK // len(system.buses), 1)
    for start in range(0, len(states), step):
        rows = slice(start, start + step)
        available = sampling.availability(states[rows])
        factors = sampling.demand_factors(states.scenario[rows], states.sample[rows])
        _overwrite(available, system.assets.names, given.iloc[rows])
        _overwrite(factors, loads, given.iloc[rows])
        grid = Sensitivities(system, states[rows], available)
        reference = _demand_shares(system, states[rows].of(system.loads.demand) * factors, grid, at)
        system_price += float(weight[rows] @ (reference * lsrp[rows]).sum(axis=1))

        state, column = np.nonzero(prices[rows])
        ptdf = grid.ptdf(state, flowgates[column])
        # The flow on each binding flowgate per MW sent from the reference to the bus.
        flow = (ptdf * reference[state]).sum(axis=1) - ptdf[:, at]
        np.add.at(by_flowgate, column, weight[rows][state] * prices[rows][state, column] * flow)

        lost = (1 - available) * _present(sampling, states[rows]) * (sizes > 0)
        by_outage += contribution[rows] @ lost
        by_cause += contribution[rows] @ _common_outages(sampling, states[rows], lost)
        out += _largest_names(lost * sizes, system.assets.names)

    table = {
        "lsrp": lsrp[:, at],
        "weight": weight,
        "contribution": contribution,
        "shed": result.states.shed.sum(axis=1).to_numpy(),
        "out": out,
        "flowgates": _largest_names(np.abs(prices), price_table.columns),
    }
    ranked = np.argsort(-np.abs(contribution), kind="stable")[: np.count_nonzero(contribution)]
    causes = [(COMMON_OUTAGE, name) for name in system.outages.common.names]
    labels = pd.MultiIndex.from_tuples([*system.assets.names, *causes], names=["component", "name"])
    return Explanation(
        bus=bus,
        mean_lsrp=float(contribution.sum()),
        system=system_price,
        flowgates=_largest_first(pd.Series(by_flowgate, price_table.columns), system.price_scale),
        states=pd.DataFrame(table, lsrp_table.index).iloc[ranked],
        outages=_largest_first(pd.Series(np.r_[by_outage, by_cause], labels), system.price_scale),
    )


def _without_common_outages_of(sampling: Sampling, given: pd.Index) -> Sampling:
    """The sampling in which no common outage takes an asset that has a history."""
    system = sampling.system
    drawn = np.flatnonzero(~system.assets.names.isin(list(given)))
    outages = replace(system.outages, common=system.outages.common.of_assets(drawn))
    return replace(sampling, system=replace(system, outages=outages))


def _common_outages(sampling: Sampling, states: States, lost: Floats) -> Floats:
    """States x common outages: 1 where one holds and takes a member that is built and present."""
    common = sampling.system.outages.common
    takes = np.zeros((len(states), len(common.names)), bool)
    np.logical_or.at(takes.T, common.cause, lost.T[common.member] > 0)
    return sampling.common_outages(states) * takes


def _overwrite(values: Floats, names: pd.MultiIndex, given: pd.DataFrame) -> None:
    """Replace the columns of `values`, which has these `names`, by those that are `given`."""
    if (own := names.isin(list(given.columns))).any():
        values[:, own] = given[names[own]].to_numpy()


def _positions(sampling: Sampling, index: pd.MultiIndex) -> States:
    system = sampling.system
    return States(
        system.scenarios.get_indexer(index.get_level_values("scenario")),
        np.array(index.get_level_values("sample"), np.int64),
        system.horizon.snapshots.get_indexer(index.droplevel(["scenario", "sample"])),
    )


def _sizes(sampling: Sampling, result: Result) -> Floats:
    """By asset: the size by which outages are ranked. Branches rank above every resource."""
    capacity = pd.DataFrame(result.resources["capacity"]).max(axis=1).clip(upper=1e9)
    return np.array(capacity.reindex(sampling.system.assets.names, fill_value=1e12), float)


def _present(sampling: Sampling, states: States) -> Floats:
    """States x assets: 1 within an asset's lifetime, outside of which it is not listed as out."""
    system = sampling.system
    present = system.assets.present[system.horizon.period[states.snapshot]]
    return np.pad(present * 1.0, [(0, 0), (0, len(system.assets.names) - present.shape[1])])


def _demand_shares(system: System, by_load: Floats, grid: Sensitivities, at: int) -> Floats:
    """States x buses: each one's share of the demand in the island of bus `at`."""
    island = grid.islands()
    inside = island == island[:, [at]]
    demand = np.zeros(island.shape)
    np.add.at(demand.T, system.loads.bus, by_load.clip(min=0).T)
    demand *= inside
    shares = np.where(demand.any(axis=1, keepdims=True), demand, inside)
    return shares / shares.sum(axis=1, keepdims=True)  # type: ignore[no-any-return]


def _largest_names(amounts: Floats, names: pd.MultiIndex) -> list[str]:
    """For each row, the names of its largest amounts."""
    labels = np.array([name for _, name in names], dtype=object)
    order = np.argsort(-amounts, axis=1, kind="stable")
    counts = (amounts > 0).sum(axis=1)
    return [listing(labels[own[:count]]) for own, count in zip(order, counts, strict=True)]


def _largest_first(parts: pd.Series, scale: float) -> pd.Series:
    parts = parts[parts.abs() > 1e-12 * scale].rename("contribution")
    return parts.sort_values(key=abs, ascending=False, kind="stable")
