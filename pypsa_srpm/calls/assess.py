"""`n.srpm.assess`."""

from typing import Literal

import pypsa

from pypsa_srpm.calls.arguments import check_penalty, count_workers, one_of, sample
from pypsa_srpm.calls.prices import keep
from pypsa_srpm.reliability import assess as reliability
from pypsa_srpm.reliability.engine import Engine
from pypsa_srpm.results.result import Result
from pypsa_srpm.results.tables import build_result


def assess(
    n: pypsa.Network,
    *,
    samples: int,
    seed: int,
    voll: float,
    workers: int | None,
    progress: bool,
    penalty: float | None,
    capacity: Literal["auto", "p_nom"],
) -> Result:
    """Price the capacity that is there."""
    one_of("capacity", capacity, ["auto", "p_nom"])
    workers, penalty = count_workers(workers), check_penalty(penalty)
    sampling = sample(n, samples, seed, voll, capacity)
    engine = Engine(sampling, workers, progress)
    outcome = reliability.assess(engine, penalty)
    result = build_result(
        sampling,
        outcome,
        chosen=None,
        objective=outcome.expected_cost(sampling),
        meue=reliability.marginal_unserved_energy(engine, outcome, None, penalty),
        run={
            "call": "assess",
            "method": "decomposed",
            "samples": sampling.samples,
            "seed": sampling.seed,
            "gap": 0.0,
            "penalty": penalty,
        },
    )
    keep(n, result)
    return result
