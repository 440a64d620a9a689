"""A model of only some snapshots, in which storage charges freely in the others."""

import pytest

from tests.checks import close_to
from tests.formulation.models import solve
from tests.networks import VOLL, one_bus


def with_battery(demand, cyclic):
    """The plant has 100 MW, and the battery can gain 8 MWh an hour."""
    n = one_bus(demand, 100, hours=[1] * len(demand))
    losses = {"efficiency_store": 0.8, "standing_loss": 0.1}
    n.add("StorageUnit", "battery", bus="bus", p_nom=40, p_min_pu=-0.25, max_hours=2, **losses)
    n.storage_units["cyclic_state_of_charge"] = cyclic
    return n


@pytest.mark.parametrize(
    ("demand", "cyclic", "kept"),
    [([50, 50, 150], False, [2]), ([150, 50, 50, 150], False, [0, 3]), ([50, 150, 50], True, [1])],
)
@pytest.mark.slow
def test_it_is_exact_where_the_skipped_snapshots_have_power_to_spare(demand, cyclic, kept):
    n = with_battery(demand, cyclic)
    part, full = solve(n, kept), solve(n)

    stored = 8 * 0.9**2 + 8 * 0.9
    assert [part.objective, full.objective] == close_to([VOLL * (50 * len(kept) - stored)] * 2)
    assert part.outcome.earnings.sum(axis=0)[1] == close_to(VOLL * stored / 40)


def test_it_is_a_relaxation_where_they_have_none():
    n = with_battery([100, 100, 150], cyclic=False)
    assert solve(n, [2]).objective < solve(n).objective == close_to(VOLL * 50)
