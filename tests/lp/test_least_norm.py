from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from pypsa_srpm.lp.least_norm import least_norm_point
from pypsa_srpm.lp.program import Program
from tests.lp.programs import (
    assert_feasible,
    on_every_seed,
    random_program,
    scipy_linear,
    scipy_quadratic,
)


def sums(matrix, totals, upper):
    """The points between zero and `upper` with matrix x = totals."""
    zero, totals = np.zeros(len(upper)), np.array(totals, float)
    matrix = sparse.csr_array(np.array(matrix, float))
    return Program(zero, matrix, totals, totals, zero, np.array(upper, float))


@on_every_seed
@pytest.mark.parametrize("share_weighted", [1, 0.6])
def test_the_point_is_slsqp_s(seed, share_weighted):
    region = random_program(seed)
    rng = np.random.default_rng(seed)
    weight = rng.uniform(0.2, 5, 10) * (rng.random(10) < share_weighted)

    x = least_norm_point(region, weight, scipy_linear(region).x)

    assert_feasible(region, x)
    expected = scipy_quadratic(replace(region, cost=np.zeros(10)), weight)
    assert x[weight > 0] == pytest.approx(expected[weight > 0], abs=1e-5)


@on_every_seed
def test_neither_the_start_nor_the_scale_of_rows_and_weights_matters(seed):
    region = random_program(seed)
    rng = np.random.default_rng(seed)
    weight = rng.uniform(0.2, 5, 10)
    scale = 10.0 ** rng.integers(-4, 5, 7)
    scaled = replace(
        region,
        matrix=sparse.csr_array(sparse.diags_array(scale) @ region.matrix),
        row_lower=scale * region.row_lower,
        row_upper=scale * region.row_upper,
    )
    other_start = scipy_linear(replace(region, cost=rng.normal(size=10))).x

    expected = least_norm_point(region, weight, scipy_linear(region).x)
    assert least_norm_point(scaled, 1e-6 * weight, other_start) == pytest.approx(expected, abs=1e-7)


def test_a_bound_that_is_active_is_met_exactly():
    x = least_norm_point(sums([[1, 1, 1]], [9], [1, 9, 9]), np.ones(3), np.array([0, 9.0, 0]))
    assert x[0] == 1
    assert x[1:] == pytest.approx([4, 4], abs=1e-11)


def test_only_the_columns_connected_to_a_wanted_one_move():
    region = sums([[1, 1, 0, 0], [0, 0, 1, 1]], [6, 6], [6] * 4)
    wanted = np.array([True, False, False, False])
    x = least_norm_point(region, np.array([2.0, 1, 1, 1]), np.array([6.0, 0, 6, 0]), wanted)
    assert x == pytest.approx([2, 4, 6, 0])


def test_a_start_that_is_infeasible_by_a_solver_s_tolerance_is_accepted():
    region = sums([[1, 1, 0], [0, 0, 1]], [6, 1 + 1e-7], [6, 6, 1])
    x = least_norm_point(region, np.ones(3), np.array([6 + 1e-7, 0, 1]))
    assert x == pytest.approx([3, 3, 1])
