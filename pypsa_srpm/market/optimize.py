"""`n.srpm.optimize`: PyPSA's optimisation, with unserved energy at VOLL."""

from collections.abc import Callable
from typing import Any

import pypsa

from pypsa_srpm.errors import InfeasibleError, SolverError
from pypsa_srpm.market.model import build_model
from pypsa_srpm.market.view import View
from pypsa_srpm.system.flowgates import named_flowgates
from pypsa_srpm.system.notices import notify


def optimize(
    n: pypsa.Network,
    voll: float,
    extra_functionality: Callable[..., Any] | None,
    solver_name: str,
    solver_options: dict[str, Any] | None,
) -> tuple[str, str]:
    """Solve, and write the results into the network as PyPSA does."""
    before = n._model
    try:
        view = build_model(n, voll)
        _notify_left_out(view)
        if extra_functionality:
            extra_functionality(n, n.snapshots)
        options = {"output_flag": False} if solver_name == "highs" else {}
        options |= solver_options or {}
        status = _solve(n.model, solver_name, options)
        if whole := [*n.model.binaries, *n.model.integers]:
            # An integer program has no duals, so prices are those at the fixed commitment.
            for name in whole:
                n.model.variables[name].fix()
                n.model.variables[name].relax()
            status = _solve(n.model, solver_name, options)
    except BaseException:
        n._model = before
        raise
    n.optimize.assign_solution()
    n.optimize.assign_duals()
    n.optimize.post_processing()
    _account_for_shedding(view)
    return status


def _solve(model: Any, solver_name: str, options: dict[str, Any]) -> tuple[str, str]:
    direct = {"io_api": "direct"} if solver_name == "highs" else {}
    status, condition = model.solve(solver_name, **direct, **options)
    if "infeasible" in condition:
        raise InfeasibleError(
            "No dispatch is feasible, though loads may be shed. Look at shed_max, minimum outputs, "
            "storage levels and global constraints."
        )
    if status != "ok":
        raise SolverError(f"{solver_name} stopped: {condition}.")
    return status, condition


def _notify_left_out(view: View) -> None:
    marked = any(t["contingency"].any() or not t["monitored"].all() for t in view.branch_tables)
    if marked or len(named_flowgates(view.n)):
        notify(
            "optimize leaves out flowgates, contingency and monitored; clear_market applies them."
        )


def _account_for_shedding(view: View) -> None:
    """Loads and buses show what was served, and prices are not scaled by probability."""
    n, loads = view.n, view.loads
    shed = n.model.variables["Load-shed"].solution.to_numpy().reshape(len(view), -1)
    unserved = view.frame(shed, loads.names)
    n.loads_t["shed"] = unserved
    n.loads_t["p"] = view.frame((view.demand - shed) / -view.of(loads["sign"]), loads.names)
    at_bus = view.frame(
        shed @ (view.bus_of(loads)[:, None] == range(len(view.buses))), view.buses.names
    )
    n.buses_t["p"] = n.buses_t["p"].add(at_bus, fill_value=0)[n.buses.index]
    if n.has_scenarios:
        probability = n.scenario_weightings["weight"]
        n.buses_t["marginal_price"] = n.buses_t["marginal_price"].div(probability, level="scenario")
