"""Linear, quadratic and mixed-integer programs, against SciPy and enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from pypsa_srpm.lp.mixed import MixedProgram
from pypsa_srpm.lp.other_solvers import solve_through_linopy
from pypsa_srpm.lp.program import NoSolutionError, Solver
from pypsa_srpm.lp.solve import solve
from tests.lp.programs import assert_feasible, random_program, scipy_linear, scipy_quadratic

KINDS = ["linear", "integer", "quadratic", "integer quadratic"]
QUIET = Solver(options={"output_flag": False})


def random_mixed(seed, kind):
    rng = np.random.default_rng(seed)
    linear = random_program(seed)
    # Bounds that are not integers keep the relaxation from being integer by itself.
    linear = replace(linear, cost=rng.normal(0, 3, 10), row_upper=linear.row_upper + 0.6)
    quadratic_cost = rng.uniform(0.5, 3, 10) * (rng.random(10) < 0.7) * ("quadratic" in kind)
    integers = {"integer": 7, "integer quadratic": 3}.get(kind, 0)
    return MixedProgram(linear, quadratic_cost, np.arange(10) < integers)


def least_cost(mixed):
    """The optimum, by trying every value of the integers."""
    linear, integers = mixed.linear, np.flatnonzero(mixed.is_integer)
    if not mixed.quadratic_cost.any():
        return scipy_linear(linear, mixed.is_integer).fun
    costs = []
    for values in product(*(np.arange(linear.lower[i], linear.upper[i] + 1) for i in integers)):
        lower, upper = linear.lower.copy(), linear.upper.copy()
        lower[integers] = upper[integers] = values
        x = scipy_quadratic(replace(linear, lower=lower, upper=upper), mixed.quadratic_cost)
        if x is not None:
            costs.append(linear.cost @ x + mixed.quadratic_cost @ x**2 / 2)
    return min(costs)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", KINDS)
def test_the_optimum_is_scipy_s(seed, kind):
    mixed = random_mixed(seed, kind)

    x = solve(mixed, Solver())

    assert_feasible(mixed.linear, x)
    assert (x[mixed.is_integer] % 1 == 0).all()
    gap = 1e-4 if "integer" in kind else 1e-7
    assert mixed.objective(x) == pytest.approx(least_cost(mixed), rel=gap, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS[:3])
def test_the_way_through_linopy_finds_it_too(kind):
    mixed = random_mixed(1, kind)
    x = solve_through_linopy(mixed, QUIET)
    assert_feasible(mixed.linear, x, 1e-6)
    assert mixed.objective(x) == pytest.approx(least_cost(mixed), rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_an_infeasible_program_raises(kind):
    mixed = random_mixed(0, kind)
    mixed.append_rows([(1, np.arange(10)[None])], lower=mixed.linear.upper.sum() + 1)
    with pytest.raises(NoSolutionError):
        solve(mixed, Solver())
