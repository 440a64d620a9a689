"""The states of a run, and what is available in them."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pypsa_srpm.arrays import Floats, Ints, Profile, in_states
from pypsa_srpm.outages.calibration import Calibration
from pypsa_srpm.outages.chains import Chains, availabilities
from pypsa_srpm.outages.from_system import build_chains, stream_key
from pypsa_srpm.system.system import System


@dataclass(frozen=True)
class States:
    """Some states, as positions among the scenarios, samples and snapshots."""

    scenario: Ints
    sample: Ints
    snapshot: Ints

    def __len__(self) -> int:
        """The number of states."""
        return len(self.scenario)

    def __getitem__(self, which: Any) -> "States":
        """A selection of the states."""
        return States(self.scenario[which], self.sample[which], self.snapshot[which])

    def of(self, profile: Profile) -> Floats:
        """A profile's values in these states."""
        return in_states(profile, self.scenario, self.snapshot)


@dataclass(frozen=True)
class Sampling:
    """A system with the samples drawn for it. Every scenario sees the same random numbers."""

    system: System
    samples: int
    seed: int
    by_event: bool = True  # False only to repeat the draws behind a result of format 1
    calibration: Calibration | None = None  # weights the samples, which otherwise count alike

    def __reduce__(self) -> tuple[type["Sampling"], tuple[Any, ...]]:
        """Pickle it without what it has cached, which a worker makes for itself."""
        return Sampling, tuple(getattr(self, field.name) for field in fields(self))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of scenarios, samples and snapshots."""
        return len(self.system.scenarios), self.samples, len(self.system.horizon)

    @property
    def size(self) -> int:
        """The number of states."""
        scenarios, samples, snapshots = self.shape
        return scenarios * samples * snapshots

    def states(self, numbers: Ints | None = None) -> States:
        """The states with the given running numbers, or all of them."""
        numbers = np.arange(self.size) if numbers is None else numbers
        return States(*(np.array(a) for a in np.unravel_index(numbers, self.shape)))

    def numbers(self, states: States) -> Ints:
        """The running number of each state."""
        return np.ravel_multi_index((states.scenario, states.sample, states.snapshot), self.shape)

    def weight(self, states: States) -> Floats:
        """The weight in the objective: probability x hours x the period's weight."""
        return self.probability(states) * self.system.horizon.weight[states.snapshot]

    def probability(self, states: States) -> Floats:
        """The probability of each state's sample and scenario."""
        probability = self.system.probability[states.scenario] / self.samples
        if self.calibration is None:
            return probability
        return probability * self.calibration.weight[states.sample]

    def block_numbers(self, states: States) -> Ints:
        """The number of each state's block, which is the running number of the block's first state.

        A block is the states that must be dispatched as one program: with storage a sample, and
        without it a single state.
        """
        return self.numbers(states) - states.snapshot * bool(self.system.reservoirs)

    def whole_blocks(self, states: States) -> States:
        """All states of the blocks that these lie in."""
        steps = np.arange(self.shape[2] if self.system.reservoirs else 1)
        return self.states((np.unique(self.block_numbers(states))[:, None] + steps).ravel())

    def index(self, states: States) -> pd.MultiIndex:
        """The states' labels."""
        snapshots = self.system.horizon.snapshots
        if snapshots.nlevels > 1:
            names = ["period", "timestep"]
            levels = snapshots.levels
            codes = [level[states.snapshot] for level in snapshots.codes]
        else:
            names = ["snapshot"]
            levels = [snapshots]
            codes = [states.snapshot]
        return pd.MultiIndex(
            levels=[self.system.scenarios, pd.RangeIndex(self.samples), *levels],
            codes=[states.scenario, states.sample, *codes],
            names=["scenario", "sample", *names],
        )

    def chains(self, scenario: int) -> Chains:
        """A scenario's outages, as compiled code draws them. They are built once."""
        if scenario not in self._chains:
            system = self.system
            self._chains[scenario] = build_chains(
                system, system.outages, scenario, self.seed, by_event=self.by_event
            )
        return self._chains[scenario]

    def with_outages_of(self, assets: Ints) -> "Sampling":
        """The sampling in which only some assets are out, as they are here."""
        outages = self.system.outages
        outages = outages.of_assets(np.intersect1d(outages.asset, assets))
        return replace(self, system=replace(self.system, outages=outages))

    def common_outages(self, states: States) -> Floats:
        """States x common outages: 1 where one holds, and else 0."""
        outages = self.system.outages
        holds = np.zeros((len(states), len(outages.common.names)))
        # Each is drawn as the only outage of a stand-in asset.
        stand_in = np.zeros(1, np.int64)
        never_out = outages.of_assets(stand_in[:0]).of_assets(stand_in)
        for cause in np.unique(outages.common.cause):
            common = replace(outages.common, cause=stand_in + cause, member=stand_in)
            alone = replace(never_out, common=common, histories=None)
            sampling = replace(self, system=replace(self.system, outages=alone))
            holds[:, cause] = 1 - sampling.draws(states)[:, 0]
        return holds

    def draws(self, states: States) -> Floats:
        """The share that is available of each asset that can be out: states x those assets."""
        shares = np.empty((len(states), len(self.system.outages.asset)))
        if not shares.size:
            return shares
        order = np.argsort(self.numbers(states), kind="stable")
        for scenario in np.unique(states.scenario):
            rows = order[states.scenario[order] == scenario]
            chains = self.chains(scenario)
            shares[rows] = availabilities(chains, states.sample[rows], states.snapshot[rows])
        return shares

    def availability(self, states: States) -> Floats:
        """The share of each asset that is available: states x assets."""
        shares = np.ones((len(states), len(self.system.assets.names)))
        shares[:, self.system.outages.asset] = self.draws(states)
        return shares

    def demand_factors(self, scenario: Ints, sample: Ints) -> Floats:
        """What each load's demand is scaled by in some samples: samples x loads."""
        loads = self.system.loads
        if not loads.std.any():
            return np.ones((len(sample), len(loads.names)))
        normal, group = self.group_draws
        std = loads.std[scenario.clip(max=len(loads.std) - 1)]
        factors: Floats = (1 + std * normal[sample][:, group]).clip(min=0)
        if (histories := self.system.outages.histories) is not None:
            factors[:, histories.load] = in_states(histories.demand_factors, scenario, sample)
        return factors

    def demand(self, states: States) -> Floats:
        """The demand in MW: states x loads."""
        demand = states.of(self.system.loads.demand)
        if self.system.loads.std.any():
            demand *= self.demand_factors(states.scenario, states.sample)
        return demand

    @cached_property
    def group_draws(self) -> tuple[Floats, Ints]:
        """Samples x groups of standard normal draws, and each load's group."""
        names, group = np.unique(self.system.loads.group, return_inverse=True)
        streams = [np.random.PCG64(stream_key(self.seed, "Load", name)) for name in names]
        bits = np.column_stack([stream.random_raw(self.samples) for stream in streams])
        return ndtri(((bits >> 12) + 0.5) * 2.0**-52), group

    @cached_property
    def _chains(self) -> dict[int, Chains]:
        return {}
