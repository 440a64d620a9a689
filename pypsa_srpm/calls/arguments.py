"""Checks the arguments that the calls share."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import linopy
import pandas as pd
import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.lp.program import Solver
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.system.read.network import Capacity, read_system
from pypsa_srpm.system.system import System
from pypsa_srpm.validation import integer, non_negative, one_of, positive

ExtraFunctionality = Callable[[pypsa.Network, pd.Index], Any]

DEFAULT_SAMPLES = 1000
DEFAULT_MOST_SAMPLES = 100_000  # with a tolerance
MAX_SAMPLES = 10_000_000
MAX_WORKERS = 1024
# Scenarios x snapshots x buses: the expected LSRP, as the network stores it, takes 8 GB.
MAX_PRICES = 1_000_000_000


@dataclass(frozen=True)
class RunOptions:
    """What every sampled run is told. Making it checks it."""

    samples: int | None
    seed: int
    voll: float
    workers: int | None
    progress: bool
    penalty: float | None
    tolerance: float | None
    client: Any

    def __post_init__(self) -> None:
        for name in ("voll", "penalty", "tolerance"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, positive(name, value))
        if self.tolerance is not None and self.tolerance >= 1:
            raise InputError(f"tolerance = {self.tolerance:g}: it is a share, so 5 % is 0.05.")
        if self.workers is not None:
            integer("workers", self.workers, 1, MAX_WORKERS)
        if self.client is not None and not hasattr(self.client, "nthreads"):
            raise InputError(f"client = {self.client!r}: it must be a dask.distributed.Client.")
        if getattr(self.client, "status", "") in ("closing", "closed"):
            raise InputError("The client has been closed.")

    @property
    def threads(self) -> int:
        """By default, one for each core that the process may use."""
        if self.workers is not None:
            return int(self.workers)
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1

    @property
    def most_samples(self) -> int:
        """The samples to take, or with a tolerance the most to take."""
        if self.samples is not None:
            return self.samples
        return DEFAULT_SAMPLES if self.tolerance is None else DEFAULT_MOST_SAMPLES


@dataclass(frozen=True)
class InvestmentOptions:
    """What a run that chooses capacities is told besides. Making it checks it."""

    eue_max: float | None = None
    fresh_samples: int | None = None

    def __post_init__(self) -> None:
        if self.eue_max is not None:
            object.__setattr__(self, "eue_max", non_negative("eue_max", self.eue_max))
        if self.fresh_samples is not None:
            count = integer("fresh_samples", self.fresh_samples, 0, MAX_SAMPLES)
            object.__setattr__(self, "fresh_samples", count)

    def check_against(self, system: System) -> None:
        """Refuse what does not apply to a system."""
        if self.eue_max is not None and len(system.horizon.periods):
            raise InputError(
                "eue_max is not supported with investment periods, where each would need its own."
            )


def read_sampling(
    n: pypsa.Network, samples: int, seed: int, voll: float, capacity: Capacity
) -> Sampling:
    """Read a network for a run. Where nothing is left to chance, one sample is exact."""
    samples, seed = integer("samples", samples, 1, MAX_SAMPLES), integer("seed", seed, 0, 2**128)
    if (prices := len(n.snapshots) * len(n.buses)) > MAX_PRICES:
        raise InputError(
            f"The network has {prices:,} prices (scenarios x snapshots x buses), and the limit is "
            f"{MAX_PRICES:,}."
        )
    system = read_system(n, positive("voll", voll), capacity)
    return Sampling(system, samples if system.random else 1, seed)


def choose_solver(name: str, options: dict[str, Any] | None) -> Solver:
    """One that is installed."""
    if name != "highs":
        one_of("solver_name", name, list(linopy.available_solvers))
    return Solver(name, options or {})
