"""An area as a copper plate, whose LOLE and EUE are known both by sample and exactly.

That makes them control variates. The plate need only resemble the area: whatever it simplifies, it
simplifies alike in the samples and in the convolution, which costs precision and adds no bias.
Imports and storage count at their full power.
"""

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from pypsa_srpm.arrays import Bools, Floats, Ints, in_scenario
from pypsa_srpm.outages.chains import COMMON, DERATED, FORCED, Chains
from pypsa_srpm.outages.from_system import process_rates
from pypsa_srpm.outages.losses import Units, convolve, drawn_deficits
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.system.system import System
from pypsa_srpm.system.variables import Kind

# The grid and empty stores leave an area less than its plate has. So the plate is also taken with
# less supply, by these standard deviations of its loss.
OFFSETS = np.array([0.0, 0.3, 0.8])
_STEPS = 4096  # of the loss, at most
_RANGE = 12  # standard deviations of the loss that the steps cover
_LOAD_RANGE = 5  # standard deviations at which uncertain demand is cut off
_LEAST_STD = 1e-3  # MW, where nothing can be lost
# Snapshots count whose margin is within so many standard deviations of the tightest, or of zero.
_RISKY = 5
_MOST_ENTRIES = 1_000_000  # processes x snapshots, over all scenarios
_MOST_CONVOLUTIONS = 50_000  # of one unit that varies in time, over all scenarios
_FEWEST_SNAPSHOTS = 50  # that are kept despite these two limits


class CopperPlate:
    """The buses `area` in one scenario.

    Attributes:
        expected: The exact means of what `draw` returns.
    """

    def __init__(self, sampling: Sampling, scenario: int, chains: Chains, area: Bools) -> None:
        system = sampling.system
        horizon = system.horizon
        loads = system.loads
        by_load = in_scenario(loads.demand, scenario)
        demand = by_load @ area[loads.bus]
        assets, supply = _supply(system, scenario, area)
        # No unit counts for more than the peak, so that an unlimited one does not set the scale.
        units = in_scenario(system.outages.of_assets(assets).units, scenario)
        supply = supply.clip(max=max(demand.max(), 0) * units)
        process, number, size, rate = _units(system, scenario, chains, assets, supply)
        margin = supply.sum(axis=1) - demand

        # Uncertain demand is a loss too. It is taken at the size that it has at the peak.
        self._normal, group = sampling.group_draws
        at_peak = in_scenario(loads.std, scenario) * by_load[demand.argmax()] * area[loads.bus]
        by_group = np.bincount(group, at_peak)
        load_std = float(np.linalg.norm(by_group))
        mean = (number * size * rate).sum(axis=1)
        variance = (number * size**2 * rate * (1 - rate)).sum(axis=1) + load_std**2
        std = np.sqrt(variance).clip(min=_LEAST_STD)
        risk = np.where(horizon.counted, (mean - margin) / std, -np.inf)
        kept = _riskiest(risk, number, size, rate, len(system.scenarios))

        reach = (mean + _RANGE * std)[kept].max() + size.max(initial=0) + _LOAD_RANGE * load_std
        step = 2 ** np.ceil(np.log2(reach / _STEPS))
        self._most = int(reach / step)
        self._load_steps = by_group / step
        self._load_range = int(np.ceil(_LOAD_RANGE * load_std / step))
        self._units = Units(
            process,
            np.ascontiguousarray(number[kept].T, np.int64),
            np.ascontiguousarray(np.rint(size[kept].T / step), np.int64),
            np.ascontiguousarray(rate[kept].T),
        )
        self._processes = chains.processes
        self._before = np.searchsorted(kept, np.arange(len(horizon) + 1))
        # Rounding must not decide whether a loss that equals the margin exceeds it.
        self._margin = np.round(margin[kept] / step * 1024) / 1024 + self._load_range
        self._offsets = np.rint(OFFSETS * std[risk.argmax()] / step)
        self._hours = horizon.counted_hours[kept].astype(float)
        self._unit = np.array([1.0, step])
        self.expected = self._by_convolution()

    def draw(self, samples: Ints) -> Floats:
        """Samples x `OFFSETS` x 2: the hours that are short, and the MWh."""
        more_demand = np.rint(self._normal[samples] @ self._load_steps).astype(np.int64)
        initial = more_demand.clip(-self._load_range, self._load_range) + self._load_range
        plate = self._units, self._before, self._margin, self._hours, self._offsets, self._most
        deficits: Floats = drawn_deficits(self._processes, *plate, samples, initial) * self._unit
        return deficits

    def _by_convolution(self) -> Floats:
        """`OFFSETS` x 2: the LOLE and the EUE."""
        edges = np.arange(-self._load_range, self._load_range) + 0.5
        initial = np.zeros(self._most + 1)
        below = ndtr(edges / (np.linalg.norm(self._load_steps) or 1))
        initial[: len(edges) + 1] = np.diff(below, prepend=0, append=1)
        tables = self._units[1:]
        varies = np.any([(table != table[:, :1]).any(axis=1) for table in tables], axis=0)
        initial = convolve(initial, *(table[~varies, 0] for table in tables))

        # Snapshots with the same units share a distribution.
        alike: dict[bytes, list[int]] = {}
        for t, row in enumerate(np.vstack([table[varies] for table in tables]).T):
            alike.setdefault(row.tobytes(), []).append(t)
        expected = np.zeros((len(OFFSETS), 2))
        for snapshots in alike.values():
            probability = convolve(initial, *(table[varies, snapshots[0]] for table in tables))
            moments = probability * [np.ones(len(initial)), np.arange(len(initial))]
            chance, loss = np.pad(moments, [(0, 0), (0, 1)])[:, ::-1].cumsum(axis=1)[:, ::-1]
            margin = self._margin[snapshots] - self._offsets[:, None]
            first = (np.floor(margin) + 1).clip(0, len(initial)).astype(np.int64)
            expected[:, 0] += chance[first] @ self._hours[snapshots]
            expected[:, 1] += (loss[first] - margin * chance[first]) @ self._hours[snapshots]
        expected *= self._unit
        return expected


def _supply(system: System, scenario: int, area: Bools) -> tuple[Ints, Floats]:
    """The assets that may supply the area, and snapshots x those: their MW, less maintenance."""
    capacity = in_scenario(system.capacity(), scenario)
    is_tie = area[system.grid.bus0] != area[system.grid.bus1]
    ties = system.branches.start + np.flatnonzero(is_tie)
    assets = np.r_[np.arange(system.branches.start), ties]
    supply = np.zeros((len(system.horizon), len(assets)))
    for v in system.variables:
        # A store's power has no limit but that of the links to its bus.
        if v.kind not in (Kind.OUTPUT, Kind.FLOW) or v.component == "Store":
            continue
        of_port = sparse.eye_array(len(v.names), format="csr")[v.ports.of]
        gain = (in_scenario(v.ports.gain, scenario) * area[v.ports.bus]) @ of_port
        lower, upper = (
            in_scenario(per_unit, scenario) * capacity[v.owner] + in_scenario(fixed, scenario)
            for per_unit, fixed in ((v.lower, v.floor), (v.upper, v.ceiling))
        )
        supply[:, v.owner] += gain * np.where(gain > 0, upper, np.where(gain < 0, lower, 0))
    flowgates = system.flowgates
    rated = np.isin(flowgates.asset, ties) & (flowgates.outage < 0)
    rating = in_scenario(flowgates.upper, scenario)[:, flowgates.limit[rated]]
    branch = flowgates.asset[rated]
    supply[:, np.searchsorted(assets, branch)] = rating * capacity[branch]
    return assets, supply * (1 - in_scenario(system.outages.of_assets(assets).planned, scenario))


def _units(
    system: System, scenario: int, chains: Chains, assets: Ints, supply: Floats
) -> tuple[Ints, Floats, Floats, Floats]:
    """The fields of `Units`, but as snapshots x processes, and with sizes in MW."""
    own = np.flatnonzero(np.isin(chains.asset[chains.chain], assets))
    chain, kind = chains.chain[own], chains.kind[own]
    rate = process_rates(system, system.outages, scenario)[:, own]
    planned = in_scenario(system.outages.planned, scenario)[:, chain]
    in_service = np.ceil(chains.units[chain] * (1 - planned) - 1e-9).clip(min=1)
    number = np.where(kind == COMMON, 1, in_service)
    share = np.where(kind == DERATED, 1 - chains.derated_pu[chain], 1) / number
    size = supply[:, np.searchsorted(assets, chains.asset[chain])].clip(min=0) * share
    # Losses add up here, so a common outage takes only what its members have left on average.
    forced = np.zeros((len(rate), len(chains.asset)))
    forced[:, chain[kind == FORCED]] = rate[:, kind == FORCED]
    size[:, kind == COMMON] *= 1 - forced[:, chain[kind == COMMON]]
    # The members of a common outage draw the same events, so together they are one unit.
    _, first, same = np.unique(chains.processes.key[own], return_index=True, return_inverse=True)
    size = size @ sparse.eye_array(len(first), format="csr")[same]
    matters = size.any(axis=0)
    first = first[matters]
    number, size, rate = np.broadcast_arrays(number[:, first], size[:, matters], rate[:, first])
    return own[first], number, size, rate


def _riskiest(risk: Floats, number: Floats, size: Floats, rate: Floats, scenarios: int) -> Ints:
    """The snapshots of the highest `risk`, sorted: as many as memory and time allow."""
    is_risky = risk >= min(risk.max(), 0) - _RISKY
    risky = np.argsort(-risk, kind="stable")[: np.count_nonzero(is_risky)]
    risky = risky[: max(_MOST_ENTRIES // scenarios // max(size.shape[1], 1), _FEWEST_SNAPSHOTS)]
    tables = np.array([table[risky] for table in (number, size, rate)])
    varying = number.max(axis=0) @ (tables != tables[:, :1]).any(axis=(0, 1))
    # Each snapshot that differs from those before it takes a convolution of the units that vary.
    signature = tables.sum(axis=0) @ np.sqrt(np.arange(size.shape[1]) + 2)
    firsts = np.sort(np.unique(signature, return_index=True)[1])
    most = max(int(_MOST_CONVOLUTIONS / scenarios / (varying + 20)), _FEWEST_SNAPSHOTS)
    return np.sort(risky[: firsts[most]] if len(firsts) > most else risky)
