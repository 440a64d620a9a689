"""PyPSA's optimisation, with unserved energy at VOLL and its results in the network."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import linopy
import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.lp.model_parts import refuse_indicators, restate_with_binaries
from pypsa_srpm.lp.program import NoSolutionError, Solver
from pypsa_srpm.lp.termination import solve_model
from pypsa_srpm.market.backward_flows import account_for_backward_flows
from pypsa_srpm.market.model import (
    SHED,
    build_model,
    define_flowgate_limits,
    extend_model,
    infeasible_dispatch,
)
from pypsa_srpm.market.view import NetworkView, Rescheduled
from pypsa_srpm.notices import notify


@contextmanager
def operating_model(
    n: pypsa.Network,
    voll: float,
    extra_functionality: Callable[..., Any] | None,
    rescheduled: Rescheduled,
) -> Iterator[tuple[NetworkView, set[str]]]:
    """Set `n.model`, and restore the network if the block raises.

    Yields the view, and the names of the constraints from before `extra_functionality`.
    """
    # PyPSA writes sub-networks, slack buses, dependent values and flags as it builds its model.
    attributes = dict(vars(n))
    tables = [(component, component.static.copy()) for component in n.components.values()]
    try:
        view = build_model(n, voll, rescheduled)
        define_flowgate_limits(view)
        _notify_left_out(view)
        added = extend_model(n, extra_functionality)
        yield view, set(n.model.constraints) - added
    except BaseException:
        vars(n).clear()
        vars(n).update(attributes)
        for component, static in tables:
            component.static = static
        raise


def solve_alone(model: linopy.Model, solver: Solver) -> tuple[str, str]:
    """Solve the model through linopy, without sampled outages, and return its status."""
    try:
        restate_with_binaries(model)
        refuse_indicators(model)
    except InputError as error:
        if solver.name == "highs":
            raise
        notify(f"{solver.name} gets the model as it is, so there may be no prices. {error}")
    status = _solve(model, solver)
    if integers := [*model.binaries, *model.integers]:
        # An integer program has no duals, so prices are those at the fixed commitment.
        for name in integers:
            model.variables[name].fix()
            model.variables[name].relax()
        priced = _solve(model, solver)
        return priced if status[1] == "optimal" else status
    return status


def write_back(view: NetworkView) -> None:
    """Write the solved model's results into the network, as PyPSA does."""
    view.n.optimize.assign_solution()
    account_for_backward_flows(view)
    view.n.optimize.assign_duals()
    view.n.optimize.post_processing()
    _account_for_shedding(view)


def _solve(model: linopy.Model, solver: Solver) -> tuple[str, str]:
    defaults: dict[str, Any] = (
        {"io_api": "direct", "output_flag": False} if solver.name == "highs" else {}
    )
    try:
        return solve_model(model, solver, optimal=False, **defaults)
    except NoSolutionError:
        raise infeasible_dispatch() from None


def _notify_left_out(view: NetworkView) -> None:
    if any(t["contingency"].any() or not t["monitored"].all() for t in view.branch_tables):
        notify(
            "The operating dispatch of optimize leaves out contingency and monitored. "
            "Sampled states and clear_market apply them."
        )


def _account_for_shedding(view: NetworkView) -> None:
    """Make loads and buses show what was served, and free the prices of probabilities."""
    n, loads = view.n, view.loads
    shed = n.model.variables[SHED].solution.to_numpy().reshape(len(view), -1)
    n.c.loads.dynamic["shed"] = view.frame(shed, loads.names)
    n.c.loads.dynamic["p"] = view.frame((view.demand - shed) / -view.of(loads["sign"]), loads.names)
    at_bus = view.bus_of(loads)[:, None] == range(len(view.buses))
    shed_by_bus = view.frame(shed @ at_bus, view.buses.names)
    at_buses = n.c.buses.dynamic
    at_buses["p"] = at_buses["p"].add(shed_by_bus, fill_value=0)[n.c.buses.static.index]
    if n.has_scenarios:
        probability = n.scenario_weightings["weight"]
        at_buses["marginal_price"] = at_buses["marginal_price"].div(probability, level="scenario")
