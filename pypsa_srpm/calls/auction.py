"""`n.srpm.auction` and `n.srpm.create_model`."""

import re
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
from pypsa_srpm.reliability.capacities import Capacities
from pypsa_srpm.reliability.engine import Engine
from pypsa_srpm.reliability.formulation import STATE_NAMES, Formulation
from pypsa_srpm.reliability.program import Solver
from pypsa_srpm.results.result import Result
from pypsa_srpm.results.tables import build_result
from pypsa_srpm.system.notices import notify
from pypsa_srpm.system.system import System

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
    # With storage, a single sample is one block, so there would be nothing to decompose.
    whole = extra_functionality or (
        sampling.system.reservoirs and len(sampling.system.offers.asset)
    )
    if method == "auto" and whole and not sampling.system.random:
        method = "extensive"
    if method != "extensive":
        try:
            extend(capacities.model)
        except (KeyError, AttributeError) as error:
            if not _asks_for_dispatch(error, sampling.system):
                raise
            if method == "decomposed":
                raise InputError(
                    f"extra_functionality asks for dispatch ({error}), which only "
                    "method='extensive' has."
                ) from error
            method = "extensive"
    if method == "extensive":
        cleared = reliability.extensive(engine, penalty, extend, solver)
    else:
        if extra_functionality:
            notify("The auction is decomposed, so extra_functionality sees only the capacities.")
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
    capacity = sampling.system.assets.capacity[0].copy()
    capacity[sampling.system.offers.asset] = cleared.chosen
    keep(n, result, pd.Series(capacity, sampling.system.assets.names))
    return result


def create_model(
    n: pypsa.Network, *, samples: int, seed: int, voll: float, penalty: float | None
) -> linopy.Model:
    """The auction as one model, with every flow limit."""
    sampling = sample(n, samples, seed, voll, "offered")
    system = sampling.system
    entries = sampling.size * len(system.flowgates) * len(system.buses)
    if entries > MAX_PTDF_ENTRIES:
        raise InputError(
            f"The flow limits of {sampling.size:,} states would have {entries:,} coefficients, and "
            f"the limit is {MAX_PTDF_ENTRIES:,}. Use fewer samples or snapshots."
        )
    states = reliability.all_states(sampling)
    formulation = Formulation(Capacities(system), sampling, states, check_penalty(penalty))
    formulation.define_flow_limits(*np.nonzero(formulation.limited()))
    return formulation.model


def _asks_for_dispatch(error: Exception, system: System) -> bool:
    """Whether a failed lookup names something that only the extensive model has."""
    names = [*(variable.name for variable in system.variables), *STATE_NAMES]
    words = re.findall(r"\w+", str(error).replace("-", "_"))
    return any(name.replace("-", "_") in words for name in names)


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
