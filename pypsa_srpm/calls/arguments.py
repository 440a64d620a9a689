"""Checks the arguments that the calls share."""

import os
from dataclasses import dataclass
from typing import Any

import linopy
import pypsa

from pypsa_srpm.checks import one_of, positive, whole
from pypsa_srpm.errors import InputError
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.reliability.program import Solver
from pypsa_srpm.system.read import Capacity, read_system

DEFAULT_SAMPLES = 1000
DEFAULT_MOST_SAMPLES = 100_000  # with a tolerance
MAX_SAMPLES = 10_000_000
MAX_WORKERS = 1024
# Scenarios x snapshots x buses: the expected LSRP, as the network stores it, takes 8 GB.
MAX_PRICES = 1_000_000_000


@dataclass(frozen=True)
class RunOptions:
    """What `assess` and `auction` are both told. Making it checks it."""

    samples: int | None
    seed: int
    voll: float
    workers: int | None
    progress: bool
    penalty: float | None
    tolerance: float | None
    client: Any

    def __post_init__(self) -> None:
        for name in ("penalty", "tolerance"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, positive(name, value))
        if self.workers is not None:
            whole("workers", self.workers, 1, MAX_WORKERS)
        if self.client is not None and not hasattr(self.client, "nthreads"):
            raise InputError(f"client = {self.client!r}: it must be a dask.distributed.Client.")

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


def sample(n: pypsa.Network, samples: int, seed: int, voll: float, capacity: Capacity) -> Sampling:
    """Read a network for a run. Where nothing is left to chance, one sample is exact."""
    samples, seed = whole("samples", samples, 1, MAX_SAMPLES), whole("seed", seed, 0, 2**128)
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
