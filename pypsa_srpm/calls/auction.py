"""`n.srpm.auction` and `n.srpm.create_model`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.calls.arguments import check_penalty, count_workers, one_of, sample
from pypsa_srpm.calls.prices import keep
from pypsa_srpm.errors import InputError
from pypsa_srpm.reliability import auction as reliability
from pypsa_srpm.reliability.assess import marginal_unserved_energy
from pypsa_srpm.reliability.engine import Engine
from pypsa_srpm.reliability.formulation import Capacities
from pypsa_srpm.reliability.program import Solver
from pypsa_srpm.results.result import Result
from pypsa_srpm.results.tables import build_result
from pypsa_srpm.system.notices import notify

ExtraFunctionality = Callable[[pypsa.Network, pd.Index], Any]

# PTDF entries in a model that holds every flow limit: roughly 10 GB.
MAX_PTDF_ENTRIES = 100_000_000


def auction(
    n: pypsa.Network,
    *,
    samples: int,
    seed: int,
    voll: float,
    workers: int | None,
    progress: bool,
    penalty: float | None,
    method: str,
    extra_functionality: ExtraFunctionality | None,
    solver_name: str,
    solver_options: dict[str, Any] | None,
) -> Result:
    """Choose capacity, then price it."""
    one_of("method", method, ["auto", "decomposed", "extensive"])
    if solver_name != "highs":
        one_of("solver_name", solver_name, list(linopy.available_solvers))
    workers, penalty = count_workers(workers), check_penalty(penalty)
    sampling = sample(n, samples, seed, voll, "offered")
    engine, solver = Engine(sampling, workers, progress), Solver(solver_name, solver_options or {})
    extend = partial(_extend, n, extra_functionality)
    if not len(sampling.system.offers.asset):
        notify("Nothing is extendable, so the auction has no offers to choose among.")

    capacities = Capacities(sampling.system)
    if method == "auto" and extra_functionality and not sampling.system.outages.random:
        method = "extensive"
    if method != "extensive":
        try:
            extend(capacities.model)
        except KeyError as error:
            if method == "decomposed":
                raise InputError(
                    f"extra_functionality asks for {error}. The decomposed auction has only "
                    f"{list(capacities.model.variables)}; for dispatch use method='extensive'."
                ) from error
            method = "extensive"
    if method == "extensive":
        cleared = reliability.extensive(engine, penalty, extend, solver)
    else:
        method, cleared = "decomposed", reliability.decomposed(engine, capacities, penalty, solver)

    result = build_result(
        sampling,
        cleared.outcome,
        chosen=cleared.chosen,
        objective=cleared.objective,
        meue=marginal_unserved_energy(engine, cleared.outcome, cleared.chosen, penalty),
        run={
            "call": "auction",
            "method": method,
            "samples": sampling.samples,
            "seed": sampling.seed,
            "gap": cleared.gap,
            "penalty": penalty,
        },
    )
    names = sampling.system.assets.names[sampling.system.offers.asset]
    keep(n, result, pd.Series(cleared.chosen, names))
    return result


def create_model(
    n: pypsa.Network, *, samples: int, seed: int, voll: float, penalty: float | None
) -> linopy.Model:
    """The auction as one model, with every flow limit."""
    sampling = sample(n, samples, seed, voll, "offered")
    system = sampling.system
    entries = sampling.size * len(system.flowgates.names) * len(system.buses)
    if entries > MAX_PTDF_ENTRIES:
        raise InputError(
            f"The flow limits of {sampling.size:,} states would have {entries:,} coefficients, and "
            f"the limit is {MAX_PTDF_ENTRIES:,}. Use fewer samples or snapshots."
        )
    formulation = reliability.formulate(sampling, check_penalty(penalty))
    formulation.define_flow_limits(*np.nonzero(formulation.limited()))
    return formulation.model


def _extend(n: pypsa.Network, function: ExtraFunctionality | None, model: linopy.Model) -> None:
    """Call the user's function as PyPSA does, with our model as `n.model` for the while."""
    if function is None:
        return
    # PyPSA has no public way to set the model.
    before, n._model = n._model, model
    try:
        function(n, n.snapshots)
    finally:
        n._model = before
