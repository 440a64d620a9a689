"""Results filled with arbitrary numbers, to test what is done with one without solving anything."""

from dataclasses import fields

import numpy as np
import pandas as pd

from pypsa_srpm.results.result import Result, States

HOURS = pd.date_range("2030-01-01", periods=3, freq="h", name="snapshot")
RESOURCES = (("Generator", "wind"), ("Generator", "gas"))


def made_up_result(
    snapshots=HOURS, buses=("b", "a"), resources=RESOURCES, loads=("town", "mill"), seed=0
):
    rng = np.random.default_rng(seed)

    def table(index, columns):
        return pd.DataFrame(rng.random((len(index), len(columns))), index=index, columns=columns)

    buses, loads = pd.Index(buses, name="name"), pd.Index(loads, name="name")
    resources = pd.MultiIndex.from_tuples(resources, names=["component", "name"])
    states = pd.MultiIndex.from_product(
        [["base"], [0, 7], HOURS[:2]], names=["scenario", "sample", "snapshot"]
    )
    return Result(
        lsrp=table(snapshots, buses),
        objective=1e6 / 3,
        metrics=pd.DataFrame(
            {"value": [9.39, 1176.3], "stderr": [0.21, 34.0], "unit": ["h", "MWh"]},
            index=["lole", "eue"],
        ),
        resources=table(resources, ["capacity", "rcp"]).assign(bus=buses[0], status="accepted"),
        loads=table(loads, ["peak", "lcp"]),
        buses=table(buses, ["mean_lsrp", "eue"]),
        flowgates=table(resources[:0], ["binding_hours", "value", "rent"]),
        settlement=pd.Series(
            {"load_payments": 3e6, "resource_receipts": 2e6, "congestion_rent": 1e6}
        ),
        states=States(
            lsrp=table(states, buses),
            shed=table(states, loads),
            dispatch=table(states, resources),
            weight=pd.Series(0.125, index=states, name="weight"),
        ),
        violations=table(resources[:0], ["energy"]),
        run={"call": "auction", "method": "decomposed", "samples": 8, "seed": 0, "penalty": None},
    )


def tables_of(result):
    """Every DataFrame and Series that a result hands out, by name."""
    values = {field.name: getattr(result, field.name) for field in fields(result)}
    values |= {f"states.{f.name}": getattr(result.states, f.name) for f in fields(result.states)}
    kept = result.accreditation
    values |= {f"accreditation.{f.name}": getattr(kept, f.name) for f in fields(kept)}
    values |= {"rcp": result.rcp, "lcp": result.lcp}
    return {name: v for name, v in values.items() if isinstance(v, pd.DataFrame | pd.Series)}


def assert_identical(actual, expected):
    assert actual.objective == expected.objective
    assert actual.run == expected.run
    found = tables_of(actual)
    for name, table in tables_of(expected).items():
        is_frame = isinstance(table, pd.DataFrame)
        check = pd.testing.assert_frame_equal if is_frame else pd.testing.assert_series_equal
        check(found[name], table, check_exact=True, obj=name)
