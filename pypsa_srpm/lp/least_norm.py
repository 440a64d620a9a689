"""Finds the point of least weighted norm in a large sparse polyhedron.

A presolve shrinks the problem, PIQP's interior point method solves it, and polishing on the
active set makes the answer exact.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import piqp
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.lp.interrupt import interruptibly
from pypsa_srpm.lp.program import Program
from pypsa_srpm.notices import notify

_ZERO = 1e-11  # a smaller coefficient, or distance between two bounds, is rounding
_MAX_POLISHING_STEPS = 10
# PIQP's settings where its own fail: less regularisation, and no early claim of infeasibility.
_SECOND_TRY = {
    "preconditioner_scale_cost": True,
    "delta_init": 1e-10,
    "reg_lower_limit": 1e-15,
    "reg_finetune_lower_limit": 1e-15,
    "eps_primal_inf": 1e-14,
}


def least_norm_point(
    region: Program, weight: Floats, start: Floats, wanted: Bools | None = None
) -> Floats:
    """Minimise the sum of weight x² over a program's feasible region. Its cost is ignored.

    `start` must be feasible within a solver's tolerance. Only the `wanted` columns (by default,
    those with a weight) and those that rows connect to them may move away from it.
    """
    x = start.clip(region.lower, region.upper)
    steps = _presolve(shift_origin(region, x))
    free = _connected_columns(steps, weight > 0 if wanted is None else wanted)
    if not (weight[free] > 0).any():
        return x

    # Scale each row to a largest coefficient of one, and give each inequality a slack column.
    matrix = sparse.csr_array(steps.matrix[:, free])
    size = abs(matrix).max(axis=1).toarray().ravel() if matrix.nnz else np.zeros(matrix.shape[0])
    used = (size > 0) & (np.isfinite(steps.row_lower) | np.isfinite(steps.row_upper))
    matrix = sparse.diags_array(1 / size[used]) @ matrix[used]
    row_lower, row_upper = steps.row_lower[used] / size[used], steps.row_upper[used] / size[used]
    inequalities = np.flatnonzero(row_lower < row_upper)
    slacks = sparse.eye_array(len(row_lower), format="csc")[:, inequalities]
    for_slacks = np.zeros(len(inequalities))

    quadratic_cost = np.r_[weight[free] / np.median(weight[free][weight[free] > 0]), for_slacks]
    step = _minimise(
        quadratic_cost,
        quadratic_cost * np.r_[x[free], for_slacks],
        sparse.hstack([matrix, -slacks], format="csc"),
        np.r_[steps.lower[free], row_lower[inequalities]],
        np.r_[steps.upper[free], row_upper[inequalities]],
    )
    x[free] += step[: free.sum()]
    return x.clip(region.lower, region.upper)


def notify_unbroken_tie(cause: object) -> None:
    """Say that a tie rule has failed, and that the solver's own optimum stands."""
    notify(
        f"A tie could not be shared out ({cause}). The result is optimal, but which of the optima "
        "it shows may depend on the order of the components.",
        topic="unbroken tie",
    )


def shift_origin(region: Program, start: Floats) -> Program:
    """Restate a region in steps from `start`, widened so that a step of zero is feasible."""
    activity = region.matrix @ start
    equality = region.row_lower == region.row_upper
    return replace(
        region,
        row_lower=np.where(equality, 0, (region.row_lower - activity).clip(max=0)),
        row_upper=np.where(equality, 0, (region.row_upper - activity).clip(min=0)),
        lower=region.lower - start,
        upper=region.upper - start,
    )


def _presolve(steps: Program) -> Program:
    """Take fixed columns, all at zero, out of the rows, and turn singleton rows into bounds."""
    matrix = steps.matrix.copy()
    matrix.data[np.abs(matrix.data) < _ZERO] = 0
    lower, upper = steps.lower.copy(), steps.upper.copy()
    while True:
        fixed = upper - lower < _ZERO
        lower[fixed] = upper[fixed] = 0
        matrix.data[fixed[matrix.indices]] = 0
        matrix.eliminate_zeros()
        singletons = np.flatnonzero(np.diff(matrix.indptr) == 1)
        if not len(singletons):
            return replace(steps, matrix=matrix, lower=lower, upper=upper)
        entry = matrix.indptr[singletons]
        row_bounds = np.array([steps.row_lower[singletons], steps.row_upper[singletons]])
        bounds = row_bounds / matrix.data[entry]
        np.maximum.at(lower, matrix.indices[entry], bounds.min(axis=0))
        np.minimum.at(upper, matrix.indices[entry], bounds.max(axis=0))
        matrix.data[entry] = 0


def _connected_columns(steps: Program, wanted: Bools) -> Bools:
    """Find the columns that are not fixed, and that a chain of rows connects to a wanted one."""
    graph = sparse.block_array([[None, steps.matrix.T], [steps.matrix, None]], format="csr")
    component = connected_components(graph, directed=False)[1][: len(wanted)]
    free = steps.lower < steps.upper
    return free & np.isin(component, component[free & wanted])


def _minimise(
    quadratic_cost: Floats, cost: Floats, matrix: sparse.csc_array, lower: Floats, upper: Floats
) -> Floats:
    """Minimise cost x + quadratic_cost x² / 2, with matrix x = 0 and x within its bounds."""
    for options in ({}, _SECOND_TRY):
        x = _try_to_minimise(quadratic_cost, cost, matrix, lower, upper, options)
        if x is not None:
            return x
    notify_unbroken_tie("PIQP did not converge")
    return np.zeros(len(cost))


def _try_to_minimise(
    quadratic_cost: Floats,
    cost: Floats,
    matrix: sparse.csc_array,
    lower: Floats,
    upper: Floats,
    options: dict[str, Any],
) -> Floats | None:
    solver = piqp.SparseSolver()
    settings = solver.settings
    for name, value in options.items():
        setattr(settings, name, value)
    settings.eps_abs = settings.eps_duality_gap_abs = 1e-9
    settings.eps_rel = settings.eps_duality_gap_rel = 1e-12
    settings.max_iter = 250
    solver.setup(
        sparse.csc_matrix(sparse.diags_array(quadratic_cost)),
        cost,
        sparse.csc_matrix(matrix),
        np.zeros(matrix.shape[0]),
        x_l=lower,
        x_u=upper,
    )
    status = interruptibly(solver.solve)
    polished = _polish(quadratic_cost, cost, matrix, lower, upper, solver.result)
    if polished is not None:
        return polished
    info = solver.result.info
    nearly_solved = info.primal_res < 1e-7 and info.dual_res < 1e-6 and info.mu < 1e-7
    if status == piqp.PIQP_SOLVED or nearly_solved:
        return np.array(solver.result.x)
    return None


def _polish(
    quadratic_cost: Floats,
    cost: Floats,
    matrix: sparse.csc_array,
    lower: Floats,
    upper: Floats,
    interior: Any,
) -> Floats | None:
    """Make PIQP's result, which ends a little short of the bounds, exact; None if that fails.

    Fixes the columns whose bounds look active, and solves for the others. Any of those that then
    breaks a bound is fixed too.
    """

    def objective(point: Floats) -> float:
        return float(point @ (quadratic_cost * point / 2 + cost))

    x = np.array(interior.x)
    at_lower, at_upper = interior.z_bl > x - lower, interior.z_bu > upper - x
    allowed = objective(x) + 1e-8 * (1 + abs(objective(x))) + 10 * abs(interior.info.duality_gap)
    for _ in range(_MAX_POLISHING_STEPS):
        start = np.where(at_lower, lower, np.where(at_upper, upper, x))
        exact = _minimise_unbounded(quadratic_cost, cost, matrix, start, ~(at_lower | at_upper))
        below, above = exact < lower - 1e-10, exact > upper + 1e-10
        if not (below | above).any():
            is_feasible = np.abs(matrix @ exact).max(initial=0) < 1e-9
            return exact if is_feasible and objective(exact) <= allowed else None
        at_lower |= below
        at_upper |= above
    return None


def _minimise_unbounded(
    quadratic_cost: Floats, cost: Floats, matrix: sparse.csc_array, start: Floats, free: Bools
) -> Floats:
    """Minimise over the `free` columns, without bounds. Those without a cost stay near `start`."""
    x = start.copy()
    if not free.any():
        return x
    # With no bounds, PIQP only repeats a regularised Newton step from the start.
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = 1e-12
    settings.eps_rel = 1e-15
    settings.check_duality_gap = False
    settings.max_iter = 15
    solver.setup(
        sparse.csc_matrix(sparse.diags_array(quadratic_cost[free])),
        (quadratic_cost * x + cost)[free],
        sparse.csc_matrix(matrix[:, free]),
        -(matrix @ x),
    )
    interruptibly(solver.solve)
    x[free] += solver.result.x
    return x
