"""`Result.events`, against hand calculations and the metrics."""

import pandas as pd
import pytest

from tests.checks import close_to
from tests.networks import VOLL, one_bus
from tests.systems import random_system


def test_each_unbroken_shortage_has_a_row():
    n = one_bus([110, 130, 90, 105], 100, hours=[1, 2, 1, 4])
    n.add("Bus", "island")
    n.add("Load", "island", bus="island", p_set=[0.0, 0.0, 0.0, 2.0], voll=VOLL)
    result = n.srpm.assess(zones="bus")
    events = result.events

    assert events["start"].tolist() == n.snapshots[[0, 3]].tolist()
    assert events[["hours", "energy", "peak"]].to_numpy().ravel() == close_to([3, 70, 30, 4, 28, 7])
    assert events["zones"].tolist() == ["bus", "bus, island"]
    assert "count = 2\n  longest = 4 h\n  deepest = 30 MW" in str(result)


def test_a_typical_day_repeats_its_events_and_does_not_lengthen_them():
    n = one_bus([110, 130, 90], 100, hours=[1, 1, 1])
    n.snapshot_weightings["objective"] = 30.0
    (event,) = n.srpm.assess().events.to_dict("records")
    assert [event[name] for name in ("hours", "energy", "weight")] == close_to([2, 40, 30])


def test_a_new_period_ends_an_event():
    n = one_bus([110, 130], 100, hours=[1, 1])
    n.snapshots = pd.MultiIndex.from_arrays([[2030, 2040], n.snapshots])
    n.investment_periods = [2030, 2040]
    events = n.srpm.assess().events
    assert events.set_index("period")["energy"].to_dict() == close_to({2030: 10, 2040: 30})


@pytest.mark.parametrize("features", [("storage",), ("periods", "links")])
@pytest.mark.slow
def test_events_add_up_to_the_metrics(features):
    n = random_system(1, *features)
    n.snapshot_weightings["objective"] *= range(1, len(n.snapshots) + 1)
    n.set_scenarios({"wet": 0.8, "dry": 0.2})
    result = n.srpm.assess(samples=15)
    events = result.events
    sums = [events["weight"].sum(), *(events["weight"] @ events[["hours", "energy"]])]

    assert sums == close_to(result.metrics.loc[["lolf", "lole", "eue"], "value"].tolist())
    keys = events.filter(["sample", "period", "start"]).set_index(events["scenario"] == "dry")
    assert pd.MultiIndex.from_frame(keys.reset_index()).is_monotonic_increasing
    assert len(events) > 15
