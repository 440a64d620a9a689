import copy
import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pandas as pd
import pytest

from tests.results.made_up import assert_identical, made_up_result, tables_of


def test_rcp_and_lcp_are_columns_of_the_tables():
    result = made_up_result()
    pd.testing.assert_series_equal(result.rcp, result.resources["rcp"])
    pd.testing.assert_series_equal(result.lcp, result.loads["lcp"])


def test_fields_cannot_be_replaced():
    result = made_up_result()
    with pytest.raises(FrozenInstanceError):
        result.objective = 0
    with pytest.raises(FrozenInstanceError):
        result.states.shed = None
    with pytest.raises(TypeError):
        result.run["seed"] = 1


def test_editing_a_table_leaves_the_result_alone():
    result = made_up_result()
    for table in tables_of(result).values():
        if len(table):
            table.iloc[(0,) * table.ndim] = -1.0
        table.index.names = [f"level {i}" for i in range(table.index.nlevels)]
        table["added"] = 1.0
    assert_identical(result, made_up_result())


def test_construction_does_not_copy_the_states():
    shed = pd.DataFrame(np.ones((4, 2)))
    states = replace(made_up_result().states, shed=shed)
    assert np.shares_memory(vars(states)["shed"].to_numpy(), shed.to_numpy())


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))])
def test_a_result_can_be_pickled_and_copied(clone):
    assert_identical(clone(made_up_result()), made_up_result())


def test_a_pickle_that_names_the_public_paths_opens():
    saved = pickle.dumps(made_up_result())
    assert b"pypsa_srpm.results.tables" in saved
    public = saved.replace(b"pypsa_srpm.results.tables", b"pypsa_srpm.results.result")
    assert_identical(pickle.loads(public), made_up_result())


@pytest.mark.parametrize("phrase", ["8 samples", "9.4 ± 0.2 h", "1,176 ± 34 MWh", "3,000,000"])
def test_both_summaries_give_estimates_with_their_errors(phrase):
    result = made_up_result()
    assert phrase in repr(result)
    assert phrase in result._repr_html_()


def test_the_summary_of_a_large_network_is_short():
    result = made_up_result(buses=[f"bus {i}" for i in range(500)])
    assert "LOLE = 9.4 ± 0.2 h" in repr(result)
    assert len(repr(result).splitlines()) < 25


def test_names_are_escaped_in_a_notebook():
    html = made_up_result(buses=["<b>north</b>", "R&D"])._repr_html_()
    assert "&lt;b&gt;north" in html
    assert "R&amp;D" in html
    assert "<b>" not in html
