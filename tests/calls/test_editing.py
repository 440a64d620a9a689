"""The calls that add inputs to a network."""

import pypsa
import pytest

import pypsa_srpm  # noqa: F401  # attaches n.srpm


def test_a_peak_demand_given_as_an_integer_is_shared_among_the_steps():
    n = pypsa.Network()
    n.add("Bus", "town")
    n.add("Load", "homes", bus="town", p_set=90, peak_demand=100)

    steps = n.srpm.split_load("homes", [1_000, 9_000], sizes=[30])

    assert n.loads.loc[steps, "peak_demand"].tolist() == pytest.approx([100 / 3, 200 / 3])
