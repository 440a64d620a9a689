"""The start of a sampled run: reads the network once, and hands it to the engine."""

from dataclasses import replace

import pandas as pd
import pypsa

from pypsa_srpm.calls.arguments import MAX_SAMPLES, RunOptions
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.dispatch.workers import Cluster, Threads
from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import notify
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.system.availability import Availability
from pypsa_srpm.system.read.network import Capacity, read_system
from pypsa_srpm.system.system import System
from pypsa_srpm.validation import integer, positive

# Scenarios x snapshots x buses: the expected LSRP, as the network stores it, takes 8 GB.
MAX_PRICES = 1_000_000_000


def start_engine(
    n: pypsa.Network, options: RunOptions, capacity: Capacity, *, by_zone: bool = False
) -> Engine:
    """Read the network, and start an engine on threads or on the cluster.

    `by_zone` says that the call names zones, and so needs them however a shortage is shared.
    """
    sampling = read_sampling(
        n,
        options.max_samples,
        options.seed,
        options.voll,
        capacity,
        options.availability,
        options.zones,
        by_zone or options.sharing == "local",
    )
    if options.sharing == "local":
        sampling = replace(sampling, system=_with_local_sharing(sampling.system))
    if options.client is not None and not options.client.nthreads():
        notify("The cluster has no workers yet. The run waits for them.")
    workers = Threads(options.threads) if options.client is None else Cluster(options.client)
    return Engine.start(sampling, workers, options.progress)


def _with_local_sharing(system: System) -> System:
    if not any(system.zones.names):
        raise InputError(
            "sharing='local' needs zones, and no bus has one. Give n.buses a column zone or "
            "country, or pass zones: 'bus' makes each bus a zone."
        )
    return replace(system, local_sharing=True)


def read_sampling(
    n: pypsa.Network,
    samples: int,
    seed: int,
    voll: float,
    capacity: Capacity,
    availability: Availability | None = None,
    zones: str | pd.Series | None = None,
    needs_zones: bool = False,
) -> Sampling:
    """Read the network for a run. If there is nothing to sample, it takes one exact sample."""
    samples = integer("samples", samples, 1, MAX_SAMPLES)
    seed = integer("seed", seed, 0, 2**128)
    if (prices := len(n.snapshots) * len(n.c.buses.static)) > MAX_PRICES:
        raise InputError(
            f"The network has {prices:,} prices (scenarios x snapshots x buses), and the limit is "
            f"{MAX_PRICES:,}."
        )
    used = None if availability is None else availability.part(0, samples)
    system = read_system(n, positive("voll", voll), capacity, used, zones, needs_zones)
    return Sampling(system, samples if system.random else 1, seed)
