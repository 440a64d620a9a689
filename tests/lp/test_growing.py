import numpy as np
import pytest
from scipy import sparse

from pypsa_srpm.lp.growing import GrowingProgram
from pypsa_srpm.lp.mixed import MixedProgram
from pypsa_srpm.lp.program import NoSolutionError, Program, Solver
from tests.checks import close_to

FIRST, SECOND = np.array([0]), np.array([1])


def two_units(quadratic_cost=0.0, *, is_integer=False):
    """Units of 10 MW at costs of 1 and 3 serve 12.5 MW. The keywords are for the second."""
    demand = sparse.csr_array([[1.0, 1.0]]), np.array([12.5]), np.array([np.inf])
    linear = Program(np.array([1.0, 3.0]), *demand, np.zeros(2), np.full(2, 10.0))
    return MixedProgram(linear, np.array([0, quadratic_cost]), np.array([False, is_integer]))


@pytest.mark.parametrize("quadratic_cost", [0.0, 0.1], ids=["from a basis", "afresh"])
def test_rows_and_columns_come_and_go(quadratic_cost):
    lp = GrowingProgram(two_units(quadratic_cost), Solver())
    assert lp.solve() == close_to([10, 2.5])

    excess = lp.add_columns(0, np.inf, np.array([5.0]))
    row = lp.add_rows([(1.0, excess), (-1.0, FIRST)], -4.0)
    x = lp.solve()
    price = 3 + 8.5 * quadratic_cost
    assert x == close_to([4, 8.5, 0])
    assert lp.linearised(x)[1].duals == close_to([price, price - 1])

    lp.free_rows(row)
    assert lp.solve() == close_to([10, 2.5, 0])

    lp.truncate(1, 2)
    lp.set_cost(FIRST, np.array([9.0]))
    assert lp.solve() == close_to([2.5, 10])

    lp.set_bounds(SECOND, np.zeros(1), np.ones(1))
    with pytest.raises(NoSolutionError):
        lp.solve()


def test_integers_are_relaxed_until_they_are_asked_for():
    lp = GrowingProgram(two_units(is_integer=True), Solver())
    assert lp.solve() == close_to([10, 2.5])

    x, _ = lp.solve_integers(0.0)
    assert x == close_to([9.5, 3])

    lp.set_bounds(SECOND, x[SECOND], x[SECOND])
    assert lp.linearised(lp.solve())[1].duals == close_to([1])


def test_the_program_that_was_given_stays_as_it_was():
    program = two_units()
    lp = GrowingProgram(program, Solver())

    lp.set_cost(FIRST, np.array([9.0]))
    lp.set_bounds(FIRST, np.ones(1), np.ones(1))

    assert [program.linear.cost[0], program.linear.upper[0]] == [1, 10]
