from dataclasses import replace

import linopy
import numpy as np
import pandas as pd
import pytest

from pypsa_srpm import InputError
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.lp.mixed import MixedProgram, read_mixed
from tests.lp.programs import random_program


def test_a_copy_grows_by_columns_and_rows_and_the_original_stays():
    original = MixedProgram(random_program(0, 1, 2), np.ones(2), np.ones(2, bool))
    mixed = replace(original)

    new = mixed.add_columns(0, [4, 5], 3)
    terms = [(2, new), (np.array([[7, 8], [9, 6]]), np.array([[0, 1], [-1, 0]]))]
    rows = mixed.append_rows(terms, upper=[1, 2])

    assert mixed.linear.matrix.toarray()[rows].tolist() == [[7, 8, 2, 0], [6, 0, 0, 2]]
    assert mixed.linear.row_upper[rows].tolist() == [1, 2]
    assert mixed.linear.upper[new].tolist() == [4, 5]
    assert mixed.objective(np.array([0, 0, 1, 2])) == 9
    assert mixed.is_integer.tolist() == [True, True, False, False]
    assert original.linear.matrix.shape == (1, 2)


def two_variables():
    model = linopy.Model()
    x = model.add_variables(0, 9, name="x")
    k = model.add_variables(0, 9, name="k", integer=True)
    return model, x, k


def test_a_linopy_model_is_read_with_its_squares_and_integers():
    model, x, k = two_variables()
    model.add_constraints(x + k >= 1)
    model.add_objective(3 * x * x + 2 * x + 5 * k)

    mixed = read_mixed(Flattened(model, linear=False))

    assert mixed.is_integer.tolist() == [False, True]
    assert mixed.objective(np.array([2.0, 1.0])) == 12 + 4 + 5
    assert mixed.linearised(np.array([2.0, 1.0])).cost.tolist() == [14, 5]


def test_a_product_of_two_variables_is_refused():
    model, x, k = two_variables()
    model.add_objective(x * k + x * x)
    with pytest.raises(InputError, match="one square"):
        read_mixed(Flattened(model, linear=False))


def test_entries_that_are_masked_have_no_row():
    model = linopy.Model()
    index = pd.RangeIndex(3, name="i")
    x = model.add_variables(0, 9, coords=[index])
    model.add_constraints(x >= 1, name="floor", mask=pd.Series([True, False, True], index))
    model.add_objective(x.sum())
    assert Flattened(model).rows("floor").tolist() == [0, -1, 1]
