"""The steps before and after the engine's work, which `assess` and `auction` share."""

import pypsa

from pypsa_srpm.calls.arguments import RunOptions, sample
from pypsa_srpm.reliability.assess import marginal_unserved_energy
from pypsa_srpm.reliability.auction import Cleared
from pypsa_srpm.reliability.engine import Engine
from pypsa_srpm.reliability.workers import Cluster, Threads
from pypsa_srpm.results.result import Result
from pypsa_srpm.results.tables import build_result
from pypsa_srpm.system.notices import notify
from pypsa_srpm.system.read import Capacity


def start(n: pypsa.Network, options: RunOptions, capacity: Capacity) -> Engine:
    """Read the network, and ready the workers."""
    sampling = sample(n, options.most_samples, options.seed, options.voll, capacity)
    if options.client is not None and not options.client.nthreads():
        notify("The cluster has no workers yet. The run waits for them.")
    workers = Threads(options.threads) if options.client is None else Cluster(options.client)
    return Engine.start(sampling, workers, options.progress)


def finish(engine: Engine, options: RunOptions, cleared: Cleared, call: str, method: str) -> Result:
    """Tabulate what was found."""
    chosen = cleared.chosen if call == "auction" else None
    return build_result(
        engine.sampling,
        cleared.outcome,
        chosen=chosen,
        objective=cleared.objective,
        meue=marginal_unserved_energy(engine, cleared.outcome, chosen, options.penalty),
        run={
            "call": call,
            "method": method,
            "samples": engine.sampling.samples,
            "seed": engine.sampling.seed,
            "gap": cleared.gap,
            "penalty": options.penalty,
            "tolerance": options.tolerance,
        },
    )
