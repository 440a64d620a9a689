"""Checks the arguments that the calls share."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import linopy
import pandas as pd
import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.lp.program import Solver
from pypsa_srpm.system.availability import Availability
from pypsa_srpm.system.read.standards import checked_limits, read_standards
from pypsa_srpm.system.standards import Standards
from pypsa_srpm.system.system import System
from pypsa_srpm.validation import integer, one_of, positive

ExtraFunctionality = Callable[[pypsa.Network, pd.Index], Any]

DEFAULT_SAMPLES = 1000
DEFAULT_MAX_SAMPLES = 100_000  # with a tolerance
MAX_SAMPLES = 10_000_000
MAX_WORKERS = 1024


@dataclass(frozen=True)
class RunOptions:
    """The arguments of every sampled run, checked on construction."""

    samples: int | None
    seed: int
    voll: float
    workers: int | None
    progress: bool
    penalty: float | None
    tolerance: float | None
    client: Any
    zones: str | pd.Series | None = None
    sharing: str = "pro_rata"
    availability: Availability | None = None

    def __post_init__(self) -> None:
        one_of("sharing", self.sharing, ["pro_rata", "local"])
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

    def with_availability(self, n: pypsa.Network, given: Any) -> "RunOptions":
        """The options with the user's own histories, read and checked, if there are any."""
        if given is None:
            return self
        # Most runs need no reader of files.
        from pypsa_srpm.io.availability.read import read_availability

        if self.samples is not None:
            integer("samples", self.samples, 1, MAX_SAMPLES)
        availability = read_availability(n, given)
        if self.samples is not None and self.samples > availability.samples:
            raise InputError(
                f"samples = {self.samples:,}, but availability has only {availability.samples:,}. "
                "Leave samples out to use all of its histories."
            )
        samples = self.samples or availability.samples
        return replace(self, samples=samples, availability=availability)

    @property
    def threads(self) -> int:
        """The number of threads: by default, one for each core that the process may use."""
        if self.workers is not None:
            return int(self.workers)
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1

    @property
    def max_samples(self) -> int:
        """The samples to take, or with a tolerance the most to take."""
        if self.samples is not None:
            return self.samples
        return DEFAULT_SAMPLES if self.tolerance is None else DEFAULT_MAX_SAMPLES


@dataclass(frozen=True)
class InvestmentOptions:
    """The further arguments of a run that chooses capacities, checked on construction."""

    eue_max: Any = None
    fresh_samples: int | None = None
    lole_max: Any = None

    def __post_init__(self) -> None:
        if self.eue_max is not None and self.lole_max is not None:
            raise InputError(
                "eue_max and lole_max cannot be given together. Run with each, and keep the result "
                "that meets both."
            )
        for name in ("eue_max", "lole_max"):
            if (given := getattr(self, name)) is not None:
                checked_limits(name, given)
        if self.fresh_samples is not None:
            count = integer("fresh_samples", self.fresh_samples, 0, MAX_SAMPLES)
            object.__setattr__(self, "fresh_samples", count)

    def standards(self, system: System) -> Standards | None:
        """Read the standards, if any. Raises InputError if they do not fit the system."""
        if self.eue_max is not None:
            return read_standards(system, "eue", self.eue_max)
        return None if self.lole_max is None else read_standards(system, "lole", self.lole_max)


def choose_solver(name: str, options: dict[str, Any] | None) -> Solver:
    """Return the solver of that name. Raises InputError unless it is installed."""
    if name != "highs":
        one_of("solver_name", name, list(linopy.available_solvers))
    return Solver(name, options or {})
