"""Checks the arguments that the calls share."""

import math
import os
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.system.read import Capacity, read_system

MAX_SAMPLES = 10_000_000
MAX_WORKERS = 1024


def sample(n: pypsa.Network, samples: int, seed: int, voll: float, capacity: Capacity) -> Sampling:
    """Read a network for a run. Where nothing is left to chance, one sample is exact."""
    samples, seed = whole("samples", samples, 1, MAX_SAMPLES), whole("seed", seed, 0, 2**128)
    system = read_system(n, positive("voll", voll), capacity)
    return Sampling(system, samples if system.random else 1, seed)


def count_workers(workers: int | None) -> int:
    """By default, one for each core that the process may use."""
    if workers is not None:
        return whole("workers", workers, 1, MAX_WORKERS)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def check_penalty(penalty: float | None) -> float | None:
    """None leaves the limits hard."""
    return None if penalty is None else positive("penalty", penalty)


def whole(name: str, value: Any, lowest: int, highest: int) -> int:
    """A whole number within a range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
        raise InputError(f"{name} = {value!r}: it must be a whole number, {lowest} or more.")
    if int(value) > highest:
        raise InputError(f"{name} = {value!r}: the limit is {highest:,}.")
    return int(value)


def positive(name: str, value: Any) -> float:
    """A positive, finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} = {value!r}: it must be a positive, finite number.")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> None:
    """One of some words."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} = {value!r}: it must be one of {', '.join(map(repr, choices))}.")
