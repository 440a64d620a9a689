"""The states of a run, and what is available in them."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats, Ints, Profile, in_scenario, in_states
from pypsa_srpm.outages.chains import Chains, availabilities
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

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of scenarios, samples and snapshots."""
        return len(self.system.scenarios), self.samples, len(self.system.snapshots)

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
        """Probability x hours."""
        system = self.system
        return system.probability[states.scenario] * system.hours[states.snapshot] / self.samples

    def index(self, states: States) -> pd.MultiIndex:
        """The states' labels."""
        snapshots = self.system.snapshots
        return pd.MultiIndex(
            levels=[self.system.scenarios, pd.RangeIndex(self.samples), snapshots],
            codes=[states.scenario, states.sample, states.snapshot],
            names=["scenario", "sample", "snapshot"],
        )

    def chains(self, scenario: int) -> Chains:
        """The outage processes of a scenario."""
        outages, elapsed = self.system.outages, self.system.elapsed
        rate = in_scenario(outages.rate, scenario)
        mttr = in_scenario(outages.mttr, scenario)[0]
        units = in_scenario(outages.units, scenario)[0]
        even = (elapsed == elapsed[0]).all()
        spells = rate.mean(axis=0) * elapsed.sum() / np.maximum(mttr, elapsed.mean())
        return Chains(
            asset=outages.asset,
            key=np.array([self._key(*a) for a in self.system.assets.names[outages.asset]], "u8"),
            units=units.astype(np.int64),
            rate=rate,
            mttr=mttr,
            steady=(rate == rate[0]).all(axis=0) & (even | (mttr == 0)),
            elapsed=elapsed,
            expected_events=int(units @ (2.5 * spells + 1)) + 64,
        )

    def draws(self, states: States) -> Floats:
        """The share that is available of each asset that can be out: states x those assets."""
        shares = np.empty((len(states), len(self.system.outages.asset)))
        order = np.argsort(self.numbers(states), kind="stable")
        for scenario in np.unique(states.scenario) if shares.size else ():
            rows = order[states.scenario[order] == scenario]
            chains = self.chains(scenario)
            shares[rows] = availabilities(chains, states.sample[rows], states.snapshot[rows])
        return shares

    def availability(self, states: States) -> Floats:
        """The share of each asset that is available: states x assets."""
        shares = np.ones((len(states), len(self.system.assets.names)))
        shares[:, self.system.outages.asset] = self.draws(states)
        return shares

    def _key(self, component: str, name: str) -> int:
        text = f"{self.seed}\0{component}\0{name}".encode(errors="replace")
        return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little")
