"""The dual simplex method, for many bounded columns and few dense rows.

A state's program has a row for each island and each flowgate that proved to matter, so this solves
it in microseconds, well under the cost of calling a general solver. The leaving row is chosen by
steepest edge. The ratio test flips bounds, and chooses among near ties in two passes (Harris,
1973). Cost perturbation ends stalling. See Koberstein, "The dual simplex method, techniques for a
fast and stable implementation" (2005).

A nonbasic column without a reduced cost may lie anywhere between its bounds. When a row is added,
the method goes on from the optimal basis that it has. While the duals change little, a large
program leaves out the columns that are far from entering, and prices them at the end.
"""

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.kernel.dense.tableau import (
    LEADING,
    PERTURBED,
    PIVOTS,
    PRICED,
    ROWS,
    WORK,
    Tableau,
    exchange,
    find_column,
    find_row,
    follow_moves,
    move,
)
from pypsa_srpm.dispatch.kernel.tolerances import BINDING_TOL, DUAL_TOL, PIVOT_TOL, PRIMAL_TOL
from pypsa_srpm.dispatch.kernel.vectors import add_multiple, assign, dot
from pypsa_srpm.jit.decorators import compiled, integer

# Entries visited, a few seconds of work. Past that a sparse solver is quicker, and can be stopped.
_MOST_WORK = 16_000_000_000
# Past so many flips, or candidates, selection is quicker than a search for each next candidate.
_FEW_FLIPS, _FEW_CANDIDATES = 3, 64
_PATIENCE = 60  # pivots, and two for each row, before the costs are perturbed
# A large grid has true reduced costs of every size. A perturbation above DUAL_TOL would hide some
# that count, and the work would begin again once it is removed.
_PERTURBATION = 5e-12
_FURTHEST_BOUND = 1e5  # to which a perturbation may send a column
# Reduced costs that differ by less are tied. Perturbed ones are not, and must be told apart.
_ROUNDING, _PERTURBED_ROUNDING = 1e-12, 1e-15
_MANY_ENTRIES = 20_000  # in a program that gains by leaving columns out
_FAR = 0.1  # the reduced cost of such a column
_SHORT_STEP = 0.01  # the largest change in a dual with which they stay out
_LEAST_START_PIVOT = 1e-7


@compiled
def start_from(lp: Tableau, columns: Ints, perturbation: Floats) -> None:
    """Make some columns basic in place of slacks, such as those of a similar program's optimum.

    A column that depends on those before it is left out. The costs get that program's
    `perturbation`. This takes the place of `reprice`.
    """
    assign(lp.perturbation, perturbation, lp.rows.shape[1])
    for j in range(lp.rows.shape[1]):
        lp.counts[PERTURBED] |= perturbation[j] != 0
    for j in columns:
        find_column(lp, j)
        best, pivot = integer(-1), _LEAST_START_PIVOT
        for i in range(lp.counts[ROWS]):
            if lp.basis[i] >= lp.rows.shape[1] and abs(lp.column[i]) > pivot:
                best, pivot = i, abs(lp.column[i])
        if best >= 0:
            exchange(lp, best, j)
    _reprice(lp, _rounding(lp))


@compiled
def reprice(lp: Tableau) -> None:
    """Compute the reduced costs, and move nonbasic columns to the bounds that fit their signs."""
    _reprice(lp, DUAL_TOL)


@compiled
def _reprice(lp: Tableau, tolerance: float) -> None:
    columns, height = lp.rows.shape[1], lp.counts[ROWS]
    reduced, basic, x, lower, upper = lp.reduced, lp.basic, lp.x, lp.lower, lp.upper
    assign(reduced, lp.cost, columns + height)
    if lp.counts[PERTURBED]:
        add_multiple(reduced, 1.0, lp.perturbation, columns)
    basic_cost = lp.column
    for i in range(height):
        basic_cost[i] = reduced[lp.basis[i]]
    for r in range(height):
        dual = reduced[columns + r] = -dot(basic_cost, lp.inverse[r], height)
        if dual != 0:
            add_multiple(reduced, -dual, lp.rows[r], columns)
    for j in range(columns + height):
        value = min(max(x[j], lower[j]), upper[j])
        if abs(reduced[j]) > tolerance:
            value = lower[j] if reduced[j] > 0 else upper[j]
        if basic[j]:
            reduced[j] = 0.0
        elif value != x[j] and abs(value) < np.inf:
            move(lp, j, value)
    follow_moves(lp)
    _choose_priced(lp, np.inf)


@compiled
def _rounding(lp: Tableau) -> float:
    return _PERTURBED_ROUNDING if lp.counts[PERTURBED] else _ROUNDING


@compiled
def _choose_priced(lp: Tableau, far: float) -> None:
    """Leave the columns that have a cost, and a reduced cost of `far` or more, out of pricing."""
    priced, cost, reduced = lp.priced, lp.cost, lp.reduced
    count = leading = 0
    for j in range(lp.rows.shape[1]):
        priced[count] = j
        count += (cost[j] == 0) | (abs(reduced[j]) < far)
        leading += count == j + 1
    lp.counts[PRICED], lp.counts[LEADING] = count, leading


@compiled
def optimise(lp: Tableau) -> bool:
    """Pivot until every bound holds. False if the program is infeasible, or takes too long.

    The costs may be left perturbed, for the sake of further rows. See `remove_perturbation`.
    """
    is_large = lp.counts[ROWS] * lp.rows.shape[1] > _MANY_ENTRIES
    partial = False
    for _ in range(500 + 50 * lp.counts[ROWS]):
        i = _leaving_row(lp)
        if i < 0 and not partial:
            return True
        if i < 0:
            reprice(lp)
            partial = False
            continue
        leaving = lp.basis[i]
        target = min(max(lp.x[leaving], lp.lower[leaving]), lp.upper[leaving])
        find_row(lp, i)
        entering, first_flip, end = _ratio_test(lp, leaving, target)
        dual_step = abs(lp.reduced[entering] / lp.row[entering]) if entering >= 0 else np.inf
        is_short = dual_step * np.sqrt(lp.norm[i]) < _SHORT_STEP
        if partial and not is_short:
            reprice(lp)
            partial = False
            continue
        if entering < 0 or lp.counts[WORK] > _MOST_WORK:
            return False
        _flip(lp, lp.candidates[first_flip:end], target > lp.x[leaving])
        _pivot(lp, i, entering, target)
        if is_large and is_short and not partial:
            _choose_priced(lp, _FAR)
            partial = True
        lp.counts[PIVOTS] += 1
        if lp.counts[PIVOTS] > _PATIENCE + 2 * lp.counts[ROWS] and not lp.counts[PERTURBED]:
            _perturb_costs(lp)
            partial = False
    return False


@compiled
def _leaving_row(lp: Tableau) -> int:
    """The row whose basic column lies furthest outside its bounds for its norm; -1 if none does."""
    worst, largest = -1, 0.0
    for i in range(lp.counts[ROWS]):
        j = lp.basis[i]
        violation = max(lp.lower[j] - lp.x[j], lp.x[j] - lp.upper[j])
        if violation > PRIMAL_TOL:
            if lp.norm[i] == 0:
                norm = 0.0
                for r in range(lp.counts[ROWS]):
                    norm += lp.inverse[r, i] ** 2
                lp.norm[i] = norm
            if violation**2 > largest * lp.norm[i]:
                worst, largest = i, violation**2 / lp.norm[i]
    return worst


@compiled
def _ratio_test(lp: Tableau, leaving: int, target: float) -> tuple[int, int, int]:
    """Choose the entering column, which brings the leaving one to `target`; -1 if none can.

    Candidates are taken by their ratio. One that would reach its other bound first is to be flipped
    to it. Also returns where those begin and end in `lp.candidates`.
    """
    row, reduced, candidates = lp.row, lp.reduced, lp.candidates
    sense = -1.0 if target > lp.x[leaving] else 1.0
    rounding = _rounding(lp)
    missing = abs(target - lp.x[leaving]) - PRIMAL_TOL / 2
    count = end = _find_candidates(lp, sense)
    while count:
        if end - count == _FEW_FLIPS or count == end > _FEW_CANDIDATES:
            count, missing = _pass_in_order(lp, sense, count, missing)
        lp.counts[WORK] += 10 * count
        # Of the columns whose ratio is least within rounding, take the one with the largest pivot.
        bound = np.inf
        for j in candidates[:count]:
            inverse = sense / row[j]
            bound = min(bound, max(reduced[j] * inverse, 0.0) + rounding * abs(inverse))
        best, pivot = 0, 0.0
        for c in range(count):
            j = candidates[c]
            if reduced[j] * (sense / row[j]) <= bound and abs(row[j]) > pivot:
                best, pivot = c, abs(row[j])
        j = candidates[best]
        reach = _reach(lp, j, sense)
        if reach >= missing:
            return int(j), count, end
        missing -= reach
        count -= 1
        candidates[best], candidates[count] = candidates[count], j
    return -1, count, end


@compiled
def _find_candidates(lp: Tableau, sense: float) -> int:
    """List the nonbasic columns that can move the leaving one its way, and return how many."""
    row, x, lower, upper, basic = lp.row, lp.x, lp.lower, lp.upper, lp.basic
    candidates, priced = lp.candidates, lp.priced[: lp.counts[PRICED]]
    first_slack = lp.rows.shape[1]
    count = 0
    for c in range(len(priced) + lp.counts[ROWS]):
        j = priced[c] if c < len(priced) else first_slack + c - len(priced)
        effect = sense * row[j]
        can_rise = (effect > PIVOT_TOL) & (x[j] < upper[j])
        can_fall = (effect < -PIVOT_TOL) & (x[j] > lower[j])
        candidates[count] = j
        count += (can_rise | can_fall) & (not basic[j])  # a branch would be hard to predict
    return count


@compiled
def _reach(lp: Tableau, j: int, sense: float) -> float:
    """How far a candidate moves the leaving column, on the way to its other bound."""
    far = lp.upper[j] if sense * lp.row[j] > 0 else lp.lower[j]
    return float(abs(lp.row[j] * (far - lp.x[j])))


@compiled
def _pass_in_order(lp: Tableau, sense: float, count: int, missing: float) -> tuple[int, float]:
    """Move candidates to the end of the list, by their ratio, until one reaches what is `missing`.

    Returns how many are left, and what is missing then. Uses quickselect.
    """
    row, reduced, ratio, reach, candidates = lp.row, lp.reduced, lp.ratio, lp.reach, lp.candidates
    rounding = _rounding(lp)
    for j in candidates[:count]:
        costless = reduced[j] * np.sign(sense * row[j]) <= rounding
        ratio[j] = -abs(row[j]) if costless else abs(reduced[j] / row[j])
        reach[j] = _reach(lp, j, sense)
    first = 0  # the one that reaches far enough is among those from here up to `count`
    while count - first > 1:
        middle = (first + count) // 2
        pivot = candidates[middle]
        candidates[middle] = candidates[first]
        later = first + 1
        sooner_reach = 0.0
        for c in range(first + 1, count):
            j = candidates[c]
            is_later = (ratio[j] > ratio[pivot]) | ((ratio[j] == ratio[pivot]) & (j > pivot))
            sooner_reach += 0.0 if is_later else reach[j]
            candidates[c], candidates[later] = candidates[later], j
            later += is_later
        candidates[first], candidates[later - 1] = candidates[later - 1], pivot
        if sooner_reach >= missing:
            first = later
        elif sooner_reach + reach[pivot] >= missing or later == first + 1:
            return later, missing - sooner_reach
        else:
            missing -= sooner_reach + reach[pivot]
            count = later - 1
    return count, missing


@compiled
def _flip(lp: Tableau, columns: Ints, rises: bool) -> None:
    """Move some candidates to their other bounds, so that the leaving column `rises` or falls."""
    for j in columns:
        move(lp, j, lp.upper[j] if (lp.row[j] < 0) == rises else lp.lower[j])
    if len(columns):
        follow_moves(lp)


@compiled
def _pivot(lp: Tableau, i: int, entering: int, target: float) -> None:
    """Move a column until row i's basic column is at `target`, and make it basic in its place."""
    leaving = lp.basis[i]
    find_column(lp, entering)
    step = (lp.x[leaving] - target) / lp.column[i]
    lp.x[entering] += step
    for r in range(lp.counts[ROWS]):
        lp.x[lp.basis[r]] -= lp.column[r] * step
    lp.x[leaving] = target
    dual_step = lp.reduced[entering] / lp.row[entering]
    # A column that is not priced gets a wrong value, which `reprice` puts right.
    add_multiple(lp.reduced, -dual_step, lp.row, lp.rows.shape[1] + lp.counts[ROWS])
    lp.reduced[entering] = 0.0
    exchange(lp, i, entering)


@compiled
def _perturb_costs(lp: Tableau) -> None:
    """Draw each nonbasic column to its nearer bound, by a cost of its own, which ends stalling."""
    for j in range(lp.rows.shape[1]):
        below, above = lp.x[j] - lp.lower[j], lp.upper[j] - lp.x[j]
        size = _PERTURBATION * (1 + (j * 0.6180339887498949) % 1)
        is_drawn = not lp.basic[j] and min(below, above) < _FURTHEST_BOUND
        lp.perturbation[j] = is_drawn * (size if below <= above else -size)
    lp.counts[PERTURBED] = True
    _reprice(lp, _rounding(lp))


@compiled
def remove_perturbation(lp: Tableau) -> bool:
    """Go back to the true costs. Returns whether they were perturbed: if so, `optimise` again."""
    if not lp.counts[PERTURBED]:
        return False
    lp.counts[PERTURBED] = lp.counts[PIVOTS] = 0
    reprice(lp)
    return True


@compiled
def is_feasible(lp: Tableau) -> bool:
    """Check the point against the rows as given, which rounding in the tableau cannot touch."""
    columns = lp.rows.shape[1]
    for j in range(columns + lp.counts[ROWS]):
        value = lp.x[j] if j < columns else dot(lp.rows[j - columns], lp.x, columns)
        if not lp.lower[j] - BINDING_TOL <= value <= lp.upper[j] + BINDING_TOL:
            return False
    return True


@compiled
def is_optimal(lp: Tableau) -> bool:
    """Recompute the reduced costs from the duals and the rows as given; check complementarity."""
    columns = lp.rows.shape[1]
    largest = 1.0
    assign(lp.reduced, lp.cost, columns)
    for i in range(lp.counts[ROWS]):
        dual = lp.reduced[columns + i]
        if abs(dual) < DUAL_TOL / 100:
            lp.reduced[columns + i] = 0.0
        else:
            add_multiple(lp.reduced, -dual, lp.rows[i], columns)
            largest = max(largest, abs(dual))
    for j in range(columns + lp.counts[ROWS]):
        room = lp.x[j] - lp.lower[j] if lp.reduced[j] > 0 else lp.upper[j] - lp.x[j]
        if room > BINDING_TOL:
            if not abs(lp.reduced[j]) <= 10 * DUAL_TOL * largest:
                return False
            if j < columns:
                lp.reduced[j] = 0.0
    return True


@compiled
def restrict_to_optima(lp: Tableau) -> bool:
    """Fix every column that has a reduced cost. Returns whether other optima may be left."""
    tied = False
    for j in range(lp.rows.shape[1] + lp.counts[ROWS]):
        lp.x[j] = min(max(lp.x[j], lp.lower[j]), lp.upper[j])
        if abs(lp.reduced[j]) > DUAL_TOL:
            lp.lower[j] = lp.upper[j] = lp.x[j]
        tied |= lp.lower[j] < lp.upper[j] and not lp.basic[j]
    return tied


@compiled
def strongest_link(lp: Tableau, i: int) -> tuple[int, float]:
    """The nonbasic column, not fixed, that moves row i's basic column most, and by how much."""
    find_row(lp, i)
    best, largest = integer(-1), 0.0
    for j in range(lp.rows.shape[1] + lp.counts[ROWS]):
        if abs(lp.row[j]) > largest and lp.lower[j] < lp.upper[j] and not lp.basic[j]:
            best, largest = j, abs(lp.row[j])
    return best, largest
