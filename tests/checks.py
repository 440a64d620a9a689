"""The three ways to a result, and the comparison of two results."""

import pandas as pd
import pytest

METHODS = ["extensive", "decomposed"]

by_both_methods = pytest.mark.parametrize("method", METHODS)
by_every_call = pytest.mark.parametrize("call", ["assess", *METHODS])


def solve(n, call, **options):
    """Run `assess`, or the auction by the method of that name."""
    return n.srpm.assess(**options) if call == "assess" else n.srpm.auction(method=call, **options)


def close_to(expected):
    """Equal, to within a solver's tolerances."""
    return pytest.approx(expected, rel=1e-6, abs=1e-4)


def assert_agree(actual, expected, *, dispatch=True):
    """Two results give the same answers, in whatever order they list the components."""
    assert actual.objective == close_to(expected.objective)
    for name in ("lsrp", "metrics", "resources", "loads", "buses", "flowgates", "settlement"):
        _assert_tables_agree(getattr(actual, name), getattr(expected, name), name)
    for name in ["weight", "shed", "lsrp"] + ["dispatch"] * dispatch:
        _assert_tables_agree(getattr(actual.states, name), getattr(expected.states, name), name)


def _assert_tables_agree(actual, expected, name):
    actual, expected = pd.DataFrame(actual), pd.DataFrame(expected)
    pd.testing.assert_frame_equal(actual, expected, check_like=True, rtol=1e-5, atol=1e-3, obj=name)
