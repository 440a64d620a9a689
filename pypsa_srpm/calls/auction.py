"""`n.srpm.auction` and `n.srpm.create_model`."""

import re
from functools import partial

import linopy
import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.calls.arguments import ExtraFunctionality, InvestmentOptions, RunOptions
from pypsa_srpm.calls.blas import one_blas_thread
from pypsa_srpm.calls.collect import collect_result
from pypsa_srpm.calls.likely_causes import naming_likely_causes
from pypsa_srpm.calls.precision import sample_until
from pypsa_srpm.calls.start import read_sampling, start_engine
from pypsa_srpm.calls.write_back import store_result
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.errors import InputError
from pypsa_srpm.formulation.capacities import Capacities
from pypsa_srpm.formulation.model import STATE_NAMES, Formulation
from pypsa_srpm.formulation.outcome import Cleared, Outcome
from pypsa_srpm.investment.auction import Extension, all_states, decomposed, extensive
from pypsa_srpm.lp.model_parts import remove_scaling
from pypsa_srpm.lp.program import Solver
from pypsa_srpm.notices import each_notice_once, notify
from pypsa_srpm.results.result import Result
from pypsa_srpm.system.read.capacity_limits import notify_global_limits
from pypsa_srpm.system.system import System
from pypsa_srpm.validation import one_of

# PTDF entries in a model that holds every flow limit: roughly 10 GB.
MAX_PTDF_ENTRIES = 100_000_000


@each_notice_once()
@one_blas_thread()
def auction(
    n: pypsa.Network,
    options: RunOptions,
    investment: InvestmentOptions,
    method: str,
    extra_functionality: ExtraFunctionality | None,
    solver: Solver,
) -> Result:
    """Choose capacity, then price it."""
    one_of("method", method, ["auto", "decomposed", "extensive"])
    engine = start_engine(n, options, "offered")
    system = engine.sampling.system
    penalty = options.penalty
    standards = investment.standards(system)
    extend = partial(_extend, n, extra_functionality)
    if not len(system.offers.asset):
        notify("Nothing is extendable, so the auction has no offers to choose among.")
    else:
        notify_global_limits(n)
    # With storage, a single sample is one block, so there would be nothing to decompose.
    one_model = extra_functionality or (system.reservoirs and len(system.offers.asset))
    if method == "auto" and one_model and not system.random:
        method = "extensive"

    def run_on(engine: Engine) -> tuple[tuple[Engine, Cleared], Outcome]:
        nonlocal method
        capacities = None if method == "extensive" else _extended_capacities(system, extend, method)
        method = "extensive" if capacities is None else "decomposed"
        if capacities is None:
            found = extensive(engine, penalty, standards, extend, solver)
        else:
            found = decomposed(engine, capacities, penalty, standards, solver)
        return found, found[1].outcome

    with naming_likely_causes(extra_functionality):
        engine, cleared = sample_until(engine, options.tolerance, run_on)[1]
    if extra_functionality and method == "decomposed":
        notify("The auction is decomposed, so extra_functionality saw only the capacities.")
    result = collect_result(engine, options, cleared, "auction", method, investment)
    capacity = system.assets.capacity[0].copy()
    capacity[system.offers.asset] = cleared.chosen
    store_result(n, result, pd.Series(capacity, system.assets.names), zones=options.zones)
    return result


def _extended_capacities(system: System, extend: Extension, method: str) -> Capacities | None:
    """The model of capacities with the user's additions, or None if those need the dispatch."""
    capacities = Capacities(system)
    try:
        extend(capacities.model)
    except (KeyError, AttributeError) as error:
        if not _asks_for_dispatch(error, system):
            raise
        if method == "auto":
            return None
        raise InputError(
            f"extra_functionality asks for dispatch ({error}), which only method='extensive' has."
        ) from error
    return capacities


def create_model(n: pypsa.Network, options: RunOptions) -> linopy.Model:
    """The auction as one model, with every flow limit."""
    sampling = read_sampling(
        n, options.max_samples, options.seed, options.voll, "offered", options.availability
    )
    system = sampling.system
    entries = sampling.size * len(system.flowgates) * len(system.buses)
    if entries > MAX_PTDF_ENTRIES:
        raise InputError(
            f"The flow limits of {sampling.size:,} states would have {entries:,} coefficients, and "
            f"the limit is {MAX_PTDF_ENTRIES:,}. Use fewer samples or snapshots."
        )
    states = all_states(sampling)
    formulation = Formulation(Capacities(system, integer=True), sampling, states, options.penalty)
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
    before = n._model
    n._model = model
    try:
        function(n, n.snapshots)
    finally:
        n._model = before
    remove_scaling(model)
