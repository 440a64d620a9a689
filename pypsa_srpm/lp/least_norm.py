"""The point of least weighted squares in a large sparse polyhedron."""

from dataclasses import replace

import numpy as np
import piqp
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.lp.interrupt import interruptibly
from pypsa_srpm.lp.program import Program
from pypsa_srpm.notices import notify


def least_norm_point(
    region: Program, weight: Floats, start: Floats, wanted: Bools | None = None
) -> Floats:
    """Minimise the sum of weight x² over a program's feasible region, whatever its cost.

    `start` is feasible within a solver's tolerance. Parts of the region that hold no `wanted`
    variable (by default, one with a weight) stay there.
    """
    x = start.clip(region.lower, region.upper)
    moves = _as_moves(region, x)
    free = _entangled(moves, weight > 0 if wanted is None else wanted)
    if not (weight[free] > 0).any():
        return x

    matrix = sparse.csr_array(moves.matrix[:, free])
    size = abs(matrix).max(axis=1).toarray().ravel() if matrix.nnz else np.zeros(matrix.shape[0])
    used = (size > 0) & (np.isfinite(moves.row_lower) | np.isfinite(moves.row_upper))
    matrix = sparse.diags_array(1 / size[used]) @ matrix[used]
    low, high = moves.row_lower[used] / size[used], moves.row_upper[used] / size[used]
    ranged = np.flatnonzero(low < high)
    slacks = sparse.eye_array(len(low), format="csc")[:, ranged]
    padding = np.zeros(len(ranged))
    quadratic_cost = np.r_[weight[free] / np.median(weight[free][weight[free] > 0]), padding]
    x[free] += _minimise(
        quadratic_cost,
        quadratic_cost * np.r_[x[free], padding],
        sparse.hstack([matrix, -slacks], format="csc"),
        np.r_[moves.lower[free], low[ranged]],
        np.r_[moves.upper[free], high[ranged]],
    )[: free.sum()]
    return x.clip(region.lower, region.upper)


def _as_moves(region: Program, start: Floats) -> Program:
    """The region as moves from `start`, which it holds exactly. Rows on one variable are bounds."""
    matrix = region.matrix.copy()
    matrix.data[np.abs(matrix.data) < 1e-11] = 0
    matrix.eliminate_zeros()
    activity, equal = region.matrix @ start, region.row_lower == region.row_upper
    row_lower = np.where(equal, 0, (region.row_lower - activity).clip(max=0))
    row_upper = np.where(equal, 0, (region.row_upper - activity).clip(min=0))
    lower, upper = region.lower - start, region.upper - start
    while True:
        narrow = upper - lower < 1e-11
        lower[narrow] = upper[narrow] = 0
        matrix.data[narrow[matrix.indices]] = 0
        matrix.eliminate_zeros()
        single = np.flatnonzero(np.diff(matrix.indptr) == 1)
        if not len(single):
            return replace(
                region,
                matrix=matrix,
                row_lower=row_lower,
                row_upper=row_upper,
                lower=lower,
                upper=upper,
            )
        entry = matrix.indptr[single]
        ends = np.array([row_lower[single], row_upper[single]]) / matrix.data[entry]
        np.maximum.at(lower, matrix.indices[entry], ends.min(axis=0))
        np.minimum.at(upper, matrix.indices[entry], ends.max(axis=0))
        matrix.data[entry] = 0


def _entangled(moves: Program, wanted: Bools) -> Bools:
    """The variables that can move, and that rows tie to a wanted one."""
    graph = sparse.block_array([[None, moves.matrix.T], [moves.matrix, None]], format="csr")
    part = connected_components(graph, directed=False)[1][: len(wanted)]
    free = moves.lower < moves.upper
    return free & np.isin(part, part[free & wanted])


def _minimise(
    quadratic_cost: Floats, slope: Floats, rows: sparse.csc_array, lower: Floats, upper: Floats
) -> Floats:
    """Minimise quadratic_cost x²/2 + slope x, with rows x = 0 and x within its bounds."""
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = 1e-9
    settings.eps_rel = settings.eps_duality_gap_rel = 1e-12
    settings.max_iter = 250
    solver.setup(
        sparse.csc_matrix(sparse.diags_array(quadratic_cost)),
        slope,
        sparse.csc_matrix(rows),
        np.zeros(rows.shape[0]),
        x_l=lower,
        x_u=upper,
    )
    status = interruptibly(solver.solve)
    found = solver.result
    x = np.array(found.x)
    at_lower, at_upper = found.z_bl > x - lower, found.z_bu > upper - x

    # An interior point ends a little short of the bounds. Put it on them, and solve exactly.
    def cost(point: Floats) -> float:
        return float(point @ (quadratic_cost * point / 2 + slope))

    allowed = cost(x) + 1e-8 * (1 + abs(cost(x))) + 10 * abs(found.info.duality_gap)
    for _ in range(10):
        held = np.where(at_lower, lower, np.where(at_upper, upper, x))
        exact = _stationary(quadratic_cost, slope, rows, held, ~(at_lower | at_upper))
        below, above = exact < lower - 1e-10, exact > upper + 1e-10
        if not (below | above).any():
            if np.abs(rows @ exact).max(initial=0) < 1e-9 and cost(exact) <= allowed:
                return exact
            break
        at_lower, at_upper = at_lower | below, at_upper | above
    if status != piqp.PIQP_SOLVED and not (
        found.info.primal_res < 1e-7 and found.info.dual_res < 1e-6 and found.info.mu < 1e-7
    ):
        notify(
            f"A tie could not be shared out ({status.name}). The result is optimal, but which of "
            "the optima it shows may depend on the order of the components."
        )
        return np.zeros(len(x))
    return x


def _stationary(
    quadratic_cost: Floats, slope: Floats, rows: sparse.csc_array, start: Floats, free: Bools
) -> Floats:
    """The minimum over the free variables, ignoring their bounds; flat ones move little."""
    x = start.copy()
    if not free.any():
        return x
    # With no bounds, PIQP only repeats a regularised Newton step from the start.
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs, settings.eps_rel, settings.check_duality_gap = 1e-12, 1e-15, False
    settings.max_iter = 15
    solver.setup(
        sparse.csc_matrix(sparse.diags_array(quadratic_cost[free])),
        (quadratic_cost * x + slope)[free],
        sparse.csc_matrix(rows[:, free]),
        -(rows @ x),
    )
    interruptibly(solver.solve)
    x[free] += solver.result.x
    return x
