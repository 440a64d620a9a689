"""Joined weather years against each network assessed alone."""

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_srpm import InputError, from_weather_years, read_network, read_result
from pypsa_srpm.io.weather_years import series
from tests.cli.test_commands import assert_refused, srpm
from tests.public import public

RUN = {"samples": 30, "seed": 3, "workers": 1}


def year(number, *, reverse=False, days=6):
    """Two buses in the days around the end of February, with that year's load and wind."""
    rng = np.random.default_rng(number)
    n = pypsa.Network()
    n.set_snapshots(pd.date_range(f"{number}-02-26", periods=days, freq="D"))
    n.snapshot_weightings *= 24.0
    order = slice(None, None, -1 if reverse else 1)
    n.add("Bus", ["north", "south"][order], country=["N", "S"][order])
    n.add("Link", "tie", bus0="north", bus1="south", p_nom=40, p_min_pu=-1)
    for bus in ["north", "south"][order]:
        n.add("Load", bus, bus=bus, p_set=rng.uniform(40, 90, days), voll=1000.0)
        gas = {"p_nom": 70, "forced_outage_rate": 0.1, "mttr": 60.0, "unit_size": 35.0}
        n.add("Generator", f"{bus} gas", bus=bus, carrier="CCGT", marginal_cost=50, **gas)
    n.add("Generator", "wind", bus="north", p_nom=50, p_max_pu=rng.random(days), carrier="onwind")
    return n


@pytest.fixture(scope="module")
def made():
    return {2001: year(2001), 2002: year(2002, reverse=True)}


@pytest.fixture
def two(made):
    return [n.copy() for n in made.values()]


def shortage(n, **options):
    """By scenario: the expected MWh that each load sheds in it."""
    states = n.srpm.assess(**RUN | options).states
    shed = states.shed.mul(states.weight, axis=0).groupby("scenario").sum().sort_index(axis=1)
    return shed.div(n.scenario_weightings["weight"], axis=0) if n.has_scenarios else shed


def assert_as_alone(joined, networks, **options):
    together = shortage(joined, **options)
    for name, n in zip(joined.scenarios, networks, strict=True):
        alone = shortage(n, **options).iloc[0]
        assert alone.sum() > 0
        assert dict(together.loc[name]) == pytest.approx(dict(alone), rel=1e-6, abs=1e-6)


@pytest.mark.slow
def test_each_year_sheds_what_it_does_alone(two, tmp_path, caplog):
    first, second = two
    for n in two:
        n.c.loads.static["demand_std"] = 0.05
        n.add("StorageUnit", "dam", bus="south", p_nom=10, max_hours=50)
        n.srpm.add_common_outage("pipe", ["north gas", "south gas"], 0.02, 48)
    first.srpm.add_flowgate("border", {"tie": 1}, [5, 10, 15, 20, 25, 30])
    second.srpm.add_flowgate("border", {"tie": 1}, [30, 25, 20, 15, 10, 5])
    first.c.storage_units.dynamic["inflow"]["dam"] = [9.0, 0, 0, 4, 0, 0]
    second.c.storage_units.static["inflow"] = 1.5
    second.c.generators.dynamic["planned_outage"] = pd.DataFrame(
        {"north gas": [0, 0, 0.5, 0.5, 0, 0]}, second.snapshots
    )
    before = [n.copy() for n in two]
    joined = from_weather_years(two, [0.25, 0.75])

    assert caplog.messages == []
    assert all(n.equals(copy) for n, copy in zip(two, before, strict=True))
    assert joined.scenario_weightings["weight"].to_dict() == {"2001": 0.25, "2002": 0.75}
    joined.export_to_netcdf(tmp_path / "joined.nc")
    assert_as_alone(read_network(tmp_path / "joined.nc"), two)


@pytest.mark.slow
def test_a_leap_day_is_left_out_unless_all_have_it(two, caplog):
    leap = year(2004, days=7)
    assert len(from_weather_years([leap, year(2008, days=7)]).snapshots) == 7
    assert caplog.messages == []

    joined = from_weather_years({"leap": leap, "usual": two[0]})
    load = joined.c.loads.dynamic["p_set"]
    assert list(load["leap", "north"]) == list(
        leap.c.loads.dynamic["p_set"]["north"].drop("2004-02-29")
    )
    assert list(load["usual", "north"]) == list(two[0].c.loads.dynamic["p_set"]["north"])
    assert caplog.messages == ["29 February is left out of 'leap', as other years have none."]


@pytest.mark.slow
def test_another_season_is_pointed_out(two, caplog):
    two[1].set_snapshots(two[1].snapshots + pd.Timedelta(days=100))
    two[1].snapshot_weightings *= 24
    from_weather_years(two)
    assert "'2002' lie at other times of the year" in caplog.text


def static(component, name, attribute, value):
    def edit(n):
        n.c[component].static.loc[name, attribute] = value

    return edit


def stray_series(n):
    n.c.loads.dynamic["p_set"]["west"] = 1.0


def other_weighting(n):
    n.snapshot_weightings.iloc[2, 1] = 12


DIFFERENT = {
    "p_nom of Generator 'wind' is 50 in '2001' and 51 in '2002'": static(
        "Generator", "wind", "p_nom", 51
    ),
    "bus of Generator 'wind' is 'north' in '2001' and 'south'": static(
        "Generator", "wind", "bus", "south"
    ),
    "active of Link 'tie'": static("Link", "tie", "active", False),
    "country of Bus 'south'": static("Bus", "south", "country", "N"),
    "Generator 'wind': in '2001', and not in '2002'": lambda n: n.remove("Generator", "wind"),
    "Store 'tank': in '2002', and not in '2001'": lambda n: n.add("Store", "tank", bus="north"),
    "6 snapshots, and '2002' has 5": lambda n: n.set_snapshots(n.snapshots[:5]),
    "snapshot_weightings.stores = 24, and 2002-02-28 .* has 12": other_weighting,
    r"periods \[\], and '2002' has \[2030\]": lambda n: n.set_investment_periods([2030]),
    "network '2002': .* column 'west'": stray_series,
}


@pytest.mark.parametrize("message", DIFFERENT)
@pytest.mark.slow
def test_another_system_is_refused_by_name(two, message):
    DIFFERENT[message](two[1])
    with pytest.raises(InputError, match=message):
        from_weather_years(two)


@pytest.mark.slow
def test_dust_is_dropped_and_other_values_stay_with_their_year(two, caplog):
    generators = two[1].c.generators.static
    generators.loc["wind", "p_nom"] += 1e-7
    generators["derated_rate"] = 0.0  # as in the other, where there is no such column
    two[1].add("Carrier", "unused")
    assert set(from_weather_years(two).c.generators.static["p_nom"]) == {50, 70}
    assert caplog.messages == []

    generators.loc["south gas", "mttr"] = 200.0
    joined = from_weather_years(two)
    assert "mttr of Generator 'south gas' is 60 in '2001' and 200 in '2002'" in caplog.text
    assert_as_alone(joined, two)


@pytest.mark.slow
def test_solved_years_leave_their_results_and_keep_their_capacities(caplog):
    years = [year(number) for number in (2001, 2002, 2003)]
    for n in years:
        n.add("Bus", "east")
        n.c.generators.static["weight"] = float(n.snapshots[0].year)
        n.add("Line", "wire", bus0="south", bus1="east", type="Al/St 240/40 2-bundle 220.0")
        n.c.lines.static[["s_nom", "length"]] = 200.0, 10.0
        n.add("Generator", "new", bus="east", p_nom=1, p_nom_extendable=True, capital_cost=2000)
    for n in years[:2]:
        n.optimize()
        n.srpm.assess(**RUN)
    caplog.clear()
    joined = from_weather_years(years)

    (notice,) = caplog.messages
    assert "p_nom_opt of Generator 'new'" in notice
    assert joined.c.generators.dynamic["p"].empty
    assert "srpm_prices" not in joined.meta
    assert "srpm_rcp" not in joined.c.generators.static
    assert_as_alone(joined, years)
    assert "differs by scenario" in joined.srpm.assess(**RUN).run["cautions"]
    joined.c.generators.static.loc[(slice(None), "new"), "p_nom_opt"] = 0.0
    assert joined.optimize() == ("ok", "optimal")
    assert "differs by scenario" not in joined.srpm.assess(**RUN).run.get("cautions", "")


@pytest.mark.slow
def test_a_network_brings_its_scenarios(two):
    third = year(2003)
    joined = from_weather_years([from_weather_years(two, {2002: 0.75, 2001: 0.25}), third])

    assert list(joined.scenario_weightings["weight"]) == pytest.approx([1 / 6, 1 / 2, 1 / 3])
    assert list(joined.scenarios[:2]) == ["2001", "2002"]
    assert_as_alone(joined, [*two, third])


@pytest.mark.slow
def test_investment_periods_are_kept(two):
    years = [year(2004, days=7), two[1]]
    for n in years:
        n.set_investment_periods([2030, 2040])
        n.investment_period_weightings["objective"] = [1.0, 0.5]
        n.c.generators.static.loc["wind", "build_year"] = 2035
    joined = from_weather_years(years)

    years[0].set_snapshots(years[0].snapshots.delete([3, 10]))
    assert list(joined.investment_period_weightings["objective"]) == [1, 0.5]
    assert_as_alone(joined, years)


@pytest.mark.slow
@pytest.mark.parametrize("before", [True, False])
def test_typical_outages_may_be_filled_before_or_after(two, before):
    for n, cold in zip(two, [-15.0, 5.0], strict=True):
        n.c.generators.static[["forced_outage_rate", "mttr"]] = np.nan
        if before:
            n.srpm.use_typical_outages(pd.Series(np.linspace(cold, 20, 6), n.snapshots))
    joined = from_weather_years(two)
    for n in [] if before else [joined, *two]:
        n.srpm.use_typical_outages()

    assert_as_alone(joined, two)
    assert "Typical outage data" in joined.srpm.assess(**RUN).run["cautions"]


@pytest.mark.slow
def test_one_schedule_of_maintenance_serves_all_years(two):
    for n in two:
        n.snapshot_weightings *= 8760 / 144
        n.c.generators.static.loc["north gas", "planned_outage_rate"] = 1 / 6
    joined = from_weather_years(two)
    joined.srpm.schedule_maintenance()

    planned = joined.c.generators.dynamic["planned_outage"].xs("north gas", level="name", axis=1)
    assert list(planned["2001"]) == list(planned["2002"])
    assert planned["2001"].mean() == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    ("networks", "probabilities", "message"),
    [
        ("one.nc", None, "must be a list"),
        ([], None, "at least one"),
        ([1985], None, "or paths, not int"),
        ([".", "absent.nc"], None, "'absent.nc' is neither"),
        ({1: ".", "1": "."}, None, "must differ"),
        ({1: ".", 2: "."}, [1], "one for each of the 2"),
        ({1: ".", 2: "."}, [1, 0], "probability of '2'"),
        ({1: ".", 2: "."}, [0.5, 0.6], "add up to 1.1"),
        ({1: ".", 2: "."}, {1: 0.5, 3: 0.5}, "is for '1', '3'"),
    ],
)
def test_bad_arguments_are_refused_before_any_file_is_read(networks, probabilities, message):
    with pytest.raises(InputError, match=message):
        from_weather_years(networks, probabilities)


def test_too_many_values_are_refused_after_the_first_network(two, tmp_path, monkeypatch):
    monkeypatch.setattr(series, "MAX_NETCDF_VALUES", 35)
    with pytest.raises(InputError, match="36 values"):
        from_weather_years([two[0], tmp_path])


@pytest.mark.slow
def test_the_commands_join_several_networks(two, tmp_path):
    paths = [tmp_path / name / "grid.nc" for name in ("mild", "cold")]
    for n, path in zip(two, paths, strict=True):
        path.parent.mkdir()
        n.export_to_netcdf(path)
    options = ["--samples", 30, "--seed", 3, "--probabilities", "0.9,0.1"]
    srpm("assess", *paths, *options, "--out", tmp_path / "result.nc")

    result = read_result(tmp_path / "result.nc")
    alone = [shortage(n).to_numpy().sum() for n in two]
    assert result.metrics.at["eue", "value"] == pytest.approx(np.dot([0.9, 0.1], alone))
    assert set(result.states.shed.index.unique("scenario")) == {"mild", "cold"}
    assert_refused(srpm("assess", *paths, "--out", paths[1]), "overwrite")
    assert_refused(srpm("check", paths[0], "--probabilities", "1"), "several networks")


@pytest.mark.slow
def test_three_european_years_are_as_alone():
    paths = [public(f"europe/europe{name}.nc") for name in ("", "-1985", "-2016")]
    joined = from_weather_years(paths)

    together = shortage(joined, samples=3).sum(axis=1)
    alone = {path.stem: shortage(read_network(path), samples=3).to_numpy().sum() for path in paths}
    assert dict(together.fillna(0)) == pytest.approx(alone)
