"""Every form of histories gives the values that were put in, and what is wrong is named."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.availability import collect, limits
from pypsa_srpm.io.availability.read import read_availability
from tests.networks import triangle

COLUMNS = [("Generator", "plant"), ("Generator", "Süd/2"), ("Line", "a-c"), ("Load", "town")]


def network(*, scenarios=False, periods=False):
    n = triangle(hours=[12] * 4)
    n.add("Generator", "Süd/2", bus="b", p_nom=10)
    n.add("Generator", ["old", "a-b"], bus="b", p_nom=10, active=[False, True])
    if periods:
        n.set_snapshots(pd.MultiIndex.from_arrays([[2030, 2030, 2040, 2040], n.snapshots]))
    if scenarios:
        n.set_scenarios({"mild": 0.5, "cold": 0.5})
    return n


def histories(n):
    """Three histories in each scenario, as `draw` would label them."""
    scenarios = list(n.scenarios) if n.has_scenarios else ["base"]
    times = [t if isinstance(t, tuple) else (t,) for t in n.snapshots]
    names = ["scenario", "sample", *(["period", "timestep"] if len(times[0]) > 1 else ["snapshot"])]
    rows = [(s, k, *t) for s in scenarios for k in range(3) for t in times]
    rng = np.random.default_rng(0)
    values = rng.choice([0, 0.125, 1, 1], (len(rows), 4))
    values[:, 2] = values[:, 2].round()
    values[:, 3] = rng.choice([0.75, 1, 1.125], len(rows) // 4).repeat(4)
    columns = pd.MultiIndex.from_tuples(COLUMNS, names=["component", "name"])
    return pd.DataFrame(values, pd.MultiIndex.from_tuples(rows, names=names), columns)


def spelt_out(availability):
    """States x columns, from the steps."""
    rows = []
    for steps, factors in zip(availability.steps, availability.demand_factors, strict=True):
        for start, own in zip(steps.start, factors, strict=True):
            shares = np.ones((4, len(start) - 1))
            for column in range(len(start) - 1):
                for step in range(start[column], start[column + 1]):
                    shares[steps.snapshot[step] :, column] = steps.share[step]
            rows += [[*row, *own] for row in shares]
    return rows


@pytest.fixture(scope="module")
def n():
    return network()


@pytest.fixture(scope="module", params=[True, pytest.param(False, marks=pytest.mark.slow)])
def any_network(request):
    return network(scenarios=request.param, periods=request.param)


def long(table):
    return table.stack([0, 1], future_stack=True).rename("availability")


def cube(table):
    return xr.DataArray(table).unstack("dim_0").reset_index("dim_1")


def plain(table):
    return table.droplevel(0, axis=1)


def by_years(table):
    return table.rename({0: "y9", 1: "y10", 2: "y2015"}, level="sample")


FORMS = {
    "as drawn": lambda t: t,
    "shuffled": lambda t: t.sample(frac=1, random_state=0).iloc[:, ::-1],
    "levels swapped": lambda t: t.swaplevel(0, -1),
    "levels without names": lambda t: t.rename_axis([None] * t.index.nlevels),
    "labelled samples": lambda t: by_years(t).iloc[::-1],
    "plain names": plain,
    "labels in columns": lambda t: t.reset_index(),
    "text": lambda t: plain(t).reset_index().astype(str),
    "long": long,
    "long, in columns": lambda t: long(t).reset_index().iloc[::-1],
    "variables by pair": lambda t: t.to_xarray(),
    "stacked array": xr.DataArray,
    "array": cube,
    "array, reversed": lambda t: cube(t).isel(sample=[2, 1, 0]).transpose(..., "dim_1"),
    "components by names": lambda t: long(t).to_xarray(),
    "variables that share names": lambda t: t.stack("name", future_stack=True).to_xarray(),
    "variables by component": lambda t: xr.Dataset(
        {
            c: t[c].rename_axis(columns=f"{c}_i").stack(future_stack=True).to_xarray()
            for c in t.columns.unique(0)
        }
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_every_form_gives_the_same_values(any_network, form, monkeypatch):
    monkeypatch.setattr(collect, "_VALUES_AT_ONCE", 32)  # two samples, and then one
    table = histories(any_network)
    found = read_availability(any_network, FORMS[form](table))
    assert [*found.assets, ("Load", *found.loads)] == COLUMNS
    assert spelt_out(found) == table.to_numpy().tolist()


FILES = {
    "drawn.csv": lambda t, path: t.to_csv(path),
    "reset.csv": lambda t, path: t.reset_index().to_csv(path),
    "long.csv": lambda t, path: long(t).to_csv(path),
    "german.csv": lambda t, path: plain(t).to_csv(
        path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", encoding="cp1252"
    ),
    "merged.xlsx": lambda t, path: t.to_excel(path),
    "plain.xlsx": lambda t, path: plain(t).reset_index().to_excel(path, index=False),
    "array.nc": lambda t, path: cube(t).to_netcdf(path),
    "stacked.nc": lambda t, path: xr.DataArray(t).reset_index(["dim_0", "dim_1"]).to_netcdf(path),
}


@pytest.mark.parametrize("name", FILES)
def test_every_file_gives_the_same_values(any_network, name, tmp_path):
    table = histories(any_network)
    FILES[name](table, tmp_path / name)
    assert spelt_out(read_availability(any_network, tmp_path / name)) == table.to_numpy().tolist()


def test_one_record_as_a_person_types_it(n, tmp_path, caplog):
    path = tmp_path / "record.csv"
    path.write_text(
        "Outages of 2030\n\nTime, Line a-b ,plant,old,Cause\n"
        "1/1/2030 0:00,TRUE,50%,,boiler\n1/1/2030 12:00,FALSE,100%,,storm\n"
        "1/2/2030 0:00,yes,0.25,,\n1/2/2030 12:00,1,0,,\n"
    )
    assert spelt_out(read_availability(n, path)) == [[0.5, 1], [1, 0], [0.25, 1], [0, 1]]
    assert "Outages of 2030" in caplog.text
    assert "only text, and are not read: 'Cause'" in caplog.text
    assert "not active, so their histories are not read: 'old'" in caplog.text


def test_a_file_without_a_heading_for_its_snapshots(n, tmp_path):
    table = histories(n).iloc[:4]
    table.droplevel([0, 1]).rename_axis(None).to_csv(tmp_path / "one.csv")
    assert spelt_out(read_availability(n, tmp_path / "one.csv")) == table.to_numpy().tolist()


def test_levels_that_are_left_out_hold_for_all():
    n = network(scenarios=True)
    up = pd.Series([True, False, False, True], n.snapshots, name="plant")
    for given in up, up.to_xarray(), xr.DataArray(up.to_numpy(), dims="time", name="plant"):
        assert spelt_out(read_availability(n, given)) == [[1], [0], [0], [1]]
    by_scenario = read_availability(n, pd.concat({"cold": up, "mild": ~up}))
    assert (by_scenario.samples, spelt_out(by_scenario)[3:5]) == (1, [[0], [1]])


def with_value(column, value):
    def change(table):
        table = table.astype(object) if isinstance(value, str) else table.copy()
        table.iloc[6, column] = value
        return table

    return change


WHERE = "in scenario 'base', sample 1, snapshot 2030-01-02 00:00:00"
FAULTS = [
    (with_value(0, np.nan), f"Generator 'plant' has no value {WHERE}"),
    (with_value(1, 1.5), f"Generator 'Süd/2' has 1.5 {WHERE}"),
    (with_value(1, -0.1), "has -0.1 .* from 0 to 1"),
    (with_value(2, 0.5), f"Line 'a-c' has 0.5 {WHERE}. A branch"),
    (with_value(3, 2.0), "Load 'town' has 2 .* the same throughout a sample"),
    (lambda t: t.drop(t.index[6]), "sample 1, snapshot 2030-01-02 00:00:00"),
    (lambda t: t.rename(columns={"plant": "plnat"}), "'plnat'.* It has Generator 'plant'"),
    (lambda t: t.rename(columns={"Line": "Link"}), r"load \('Link', 'a-c'\)"),
    (lambda t: t.rename({"base": "wet"}), "no scenario 'wet'"),
    (lambda t: t.rename({t.index[0][2]: pd.Timestamp("2031")}), "no snapshot '2031-01-01"),
]


@pytest.mark.parametrize(
    "form", [FORMS["as drawn"], *(pytest.param(f, marks=pytest.mark.slow) for f in (long, cube))]
)
@pytest.mark.parametrize(("spoil", "message"), FAULTS)
def test_faults_are_named_in_every_form(n, form, spoil, message):
    with pytest.raises(InputError, match=message):
        read_availability(n, form(spoil(histories(n))))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (with_value(0, "down"), "'down' in the column Generator 'plant' .*sample 1"),
        (lambda t: t.iloc[[*range(12), 5]], "sample 1, snapshot 2030-01-01 12:00:00 is given more"),
        (lambda t: t.droplevel("sample"), "need labels, named 'sample'"),
        (lambda t: t.iloc[:, [0, 0]], "Generator 'plant' has more than one column"),
        (lambda t: plain(t).rename(columns={"a-c": "a-b"}), "Generator 'a-b' or Line 'a-b'"),
        (lambda t: t.rename_axis(index={"sample": "run"}), "a level 'run'"),
        (lambda t: t.iloc[:0], "no rows"),
        (lambda t: t.iloc[:4].reset_index(drop=True), "no snapshot '0'"),
        (lambda t: cube(t).isel(snapshot=[0, 1, 3]), "nothing for snapshot 2030-01-02 00:00:00"),
        (lambda t: cube(t).isel(sample=[0, 1, 1]), "sample 1 is given more than once"),
        (lambda t: cube(t).rename(sample="run"), "dimensions 'dim_1', 'run'"),
        (
            lambda t: long(t.assign(Store=np.nan).rename(columns={"": "old"})).to_xarray(),
            "'old' has no",
        ),
        (lambda t: t.to_numpy(), "not ndarray"),
    ],
)
def test_other_faults_are_named(n, spoil, message):
    with pytest.raises(InputError, match=message):
        read_availability(n, spoil(histories(n)))


def test_a_missing_scenario_is_named():
    n = network(scenarios=True)
    with pytest.raises(InputError, match="nothing for scenario 'cold', sample 0"):
        read_availability(n, histories(n).loc[["mild"]])


def test_years_that_may_be_periods_are_not_taken_for_samples():
    n = network(periods=True)
    table = histories(n).iloc[:4].droplevel([0, 1]).rename_axis(["year", "timestep"])
    for given in table, table.to_xarray():
        with pytest.raises(InputError, match="named like the investment periods"):
            read_availability(n, given)


def test_files_that_are_too_large_or_damaged_are_refused(n, tmp_path, monkeypatch):
    path = tmp_path / "histories"
    with netCDF4.Dataset(path, "w") as file:  # it declares its values, and holds none
        for dimension in ("sample", "snapshot"):
            file.createDimension(dimension, 1_000_000)
        file.createVariable("plant", "f4", ("sample", "snapshot"), zlib=True)
    with pytest.raises(InputError, match="1,000,000,000,000 values, and the limit is"):
        read_availability(n, path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="is damaged"):
        read_availability(n, path)
    path.write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match="no header"):
        read_availability(n, path)
    histories(n).to_csv(path)
    monkeypatch.setattr(limits, "MAX_STEPS", 5)
    with pytest.raises(InputError, match="room for 5 changes"):
        read_availability(n, path)
    monkeypatch.setattr(limits, "MAX_CSV_CELLS", 100)
    with pytest.raises(InputError, match="105 cells, and the limit is 100"):
        read_availability(n, path)
