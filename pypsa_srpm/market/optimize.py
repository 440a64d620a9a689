"""PyPSA's optimisation, with unserved energy at VOLL and its results in the network."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import linopy
import pypsa

from pypsa_srpm.errors import SolverError
from pypsa_srpm.lp.program import Solver
from pypsa_srpm.market.model import SHED, build_model, define_flowgate_limits, infeasible_dispatch
from pypsa_srpm.market.view import NetworkView
from pypsa_srpm.notices import notify


@contextmanager
def operating_model(
    n: pypsa.Network, voll: float, extra_functionality: Callable[..., Any] | None
) -> Iterator[tuple[NetworkView, set[str]]]:
    """Set `n.model`, and restore the network if the block raises.

    Yields the view, and the names of the constraints from before `extra_functionality`.
    """
    # PyPSA writes sub-networks, slack buses and dependent values as it builds its model.
    before = n._model
    tables = [(component, component.static.copy()) for component in n.components.values()]
    try:
        view = build_model(n, voll)
        define_flowgate_limits(view)
        _notify_left_out(view)
        own = set(n.model.constraints)
        if extra_functionality:
            extra_functionality(n, n.snapshots)
        yield view, own
    except BaseException:
        n._model = before
        for component, static in tables:
            component.static = static
        raise


def solve_alone(model: linopy.Model, solver: Solver) -> tuple[str, str]:
    """Solve the model through linopy, without sampled outages, and return its status."""
    status = _solve(model, solver)
    if integers := [*model.binaries, *model.integers]:
        # An integer program has no duals, so prices are those at the fixed commitment.
        for name in integers:
            model.variables[name].fix()
            model.variables[name].relax()
        status = _solve(model, solver)
    return status


def write_back(view: NetworkView) -> None:
    """Write the solved model's results into the network, as PyPSA does."""
    view.n.optimize.assign_solution()
    view.n.optimize.assign_duals()
    view.n.optimize.post_processing()
    _account_for_shedding(view)


def _solve(model: linopy.Model, solver: Solver) -> tuple[str, str]:
    defaults = {"io_api": "direct", "output_flag": False} if solver.name == "highs" else {}
    status, condition = model.solve(solver.name, **(defaults | solver.options))
    if "infeasible" in condition:
        raise infeasible_dispatch()
    if status != "ok":
        raise SolverError(f"{solver.name} stopped: {condition}.")
    return status, condition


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
