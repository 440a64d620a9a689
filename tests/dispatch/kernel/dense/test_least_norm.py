"""The dense least-norm solver, against PIQP."""

import numpy as np
import pytest

from pypsa_srpm.dispatch.kernel.dense.least_norm import least_norm, new_budget
from tests.dispatch.kernel.programs import assert_least_norm, random_lp, random_scale, seeds


def solve(lp, scale, budget):
    """The answer or None, with a slack variable for each row."""
    count = len(lp.matrix)
    rows = np.hstack([lp.matrix, -np.eye(count)])
    variables = np.array(
        [
            np.r_[lp.lower, lp.low],
            np.r_[lp.upper, lp.high],
            np.r_[lp.feasible, lp.matrix @ lp.feasible],
            np.r_[scale, np.zeros(count)],
        ]
    )
    x = np.empty(rows.shape[1])
    return x[:-count] if least_norm(rows, variables, x, 1e-9, budget) else None


@seeds(5, 30)
@pytest.mark.parametrize("kind", ["generic", "degenerate"])
@pytest.mark.parametrize("all_in_norm", [False, True])
def test_the_point_has_the_least_norm(all_in_norm, kind, seed):
    lp = random_lp(seed, kind, rows=6, columns=16, density=0.5)
    scale = random_scale(seed, lp) + all_in_norm
    assert_least_norm(lp, scale, solve(lp, scale, new_budget()))


@seeds(1, 4)
def test_a_large_hessian_is_updated_between_steps(seed):
    lp = random_lp(seed, rows=34, columns=70, density=0.1)
    scale = random_scale(seed, lp) + 1
    # A wrong Hessian would get there too, but in far more steps.
    budget = np.array([500_000])
    assert_least_norm(lp, scale, solve(lp, scale, budget))


def test_it_gives_up_when_its_budget_is_spent():
    lp = random_lp(0)
    assert solve(lp, random_scale(0, lp), np.array([1000])) is None
