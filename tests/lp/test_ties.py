from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.program import Program
from pypsa_srpm.lp.ties import least_norm_duals, optimal_face
from tests.lp.programs import on_every_seed, random_program, scipy_linear, scipy_quadratic


def with_cost_at_most(program, limit):
    return replace(
        program,
        matrix=sparse.vstack([program.matrix, sparse.csr_array(program.cost[None])], format="csr"),
        row_lower=np.r_[program.row_lower, -np.inf],
        row_upper=np.r_[program.row_upper, limit],
    )


def dual_program(program):
    """The textbook dual, minimised. Its columns price the lower bounds, then the upper ones."""
    rows = np.vstack([program.matrix.toarray(), np.eye(len(program.cost))])
    bounds = np.r_[program.row_lower, program.lower, -program.row_upper, -program.upper]
    return Program(
        cost=-np.where(np.isfinite(bounds), bounds, 0),
        matrix=sparse.csr_array(np.hstack([rows.T, -rows.T])),
        row_lower=program.cost,
        row_upper=program.cost,
        lower=np.zeros(len(bounds)),
        upper=np.where(np.isfinite(bounds), np.inf, 0),
    )


@on_every_seed
def test_the_face_reaches_as_far_in_any_direction_as_the_optimal_points(seed):
    program = random_program(seed)
    optimal = with_cost_at_most(program, scipy_linear(program).fun)

    face = optimal_face(program, Highs(program).solve(), 1.0)

    for direction in np.random.default_rng(seed).normal(size=(6, 10)):
        expected = scipy_linear(replace(optimal, cost=direction)).fun
        assert scipy_linear(replace(face, cost=direction)).fun == pytest.approx(expected, abs=1e-6)


@on_every_seed
def test_the_duals_are_those_of_least_norm_in_the_dual_program(seed):
    program = random_program(seed)
    weight = np.random.default_rng(seed).uniform(0.2, 5, 7)

    duals = least_norm_duals(program, Highs(program).solve(), weight, 1.0)

    # At the least norm, only one of a row's two bounds has a price, so the squares add up.
    dual = dual_program(program)
    optimal = with_cost_at_most(dual, -scipy_linear(program).fun)
    quadratic_cost = np.tile(np.r_[1 / weight, np.zeros(10)], 2)
    prices = scipy_quadratic(replace(optimal, cost=0 * dual.cost), quadratic_cost)
    of_lower, of_upper = prices.reshape(2, -1)[:, :7]
    assert duals == pytest.approx(of_lower - of_upper, abs=1e-5)


@pytest.mark.parametrize(("weight", "expected"), [([1.0, 3.0], [2, 6]), ([1.0, 0.0], [0, 8])])
def test_equal_rows_share_a_dual_in_proportion_to_their_weights(weight, expected):
    program = Program(
        cost=np.array([8.0]),
        matrix=sparse.csr_array(np.ones((2, 1))),
        row_lower=np.ones(2),
        row_upper=np.full(2, np.inf),
        lower=np.zeros(1),
        upper=np.full(1, 5.0),
    )
    duals = least_norm_duals(program, Highs(program).solve(), np.array(weight), 8.0)
    assert duals == pytest.approx(expected, abs=1e-6)
