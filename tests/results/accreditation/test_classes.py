"""`Result.credits`, against finite differences of EUE, hand calculations and the samples."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pypsa_srpm import read_result
from pypsa_srpm.cli.summary import summarise
from pypsa_srpm.errors import InputError
from pypsa_srpm.results.accreditation import earnings
from tests.checks import close_to
from tests.networks import VOLL, add_offer, one_bus
from tests.results.made_up import assert_identical

MONTHS = [1, 4, 7, 10]
STEP = 1e-3


def seasonal(demand, per_season):
    """One bus, with so many hours in each of January, April, July and October."""
    n = one_bus(demand, hours=[1] * len(demand))
    days = [pd.date_range(f"2030-{month}-01", periods=per_season, freq="h") for month in MONTHS]
    demand = n.loads_t["p_set"].to_numpy()
    n.set_snapshots(days[0].append(days[1:]))
    n.loads_t["p_set"].loc[:, :] = demand
    return n


def mixed():
    """Coal, wind, gas burnt by links, a storage unit, and a battery as a store between links."""
    rng = np.random.default_rng(0)
    n = seasonal(np.tile([40, 45, 171, 193, 182, 50], 4) * rng.uniform(0.9, 1.1, 24), 6)
    n.buses["zone"] = "home"
    n.add("Bus", ["gas", "cell"], carrier=["gas", "battery"])
    fails = {"forced_outage_rate": 0.2, "mttr": 5.0}
    n.add("Generator", ["coal 1", "coal 2"], bus="bus", carrier="coal", p_nom=[61, 23], **fails)
    n.add("Generator", "wind", bus="bus", carrier="wind", p_nom=47, p_max_pu=rng.random(24))
    n.add("Generator", "well", bus="gas", carrier="gas", p_nom=1e4)
    burning = {"bus0": "gas", "bus1": "bus", "efficiency": [0.6, 0.3], "p_nom": [53, 71]}
    n.add("Link", ["ccgt", "ocgt"], carrier="gas", **burning, **fails)
    pumped = {"p_nom": 11, "max_hours": 1.7, "cyclic_state_of_charge": True}
    n.add("StorageUnit", "pumped", bus="bus", carrier="PHS", **pumped)
    n.add("Store", "cell", bus="cell", carrier="cell", e_nom=13, e_cyclic=True)
    ends = {"bus0": ["bus", "cell"], "bus1": ["cell", "bus"], "p_nom": [3.1, 8.3]}
    n.add("Link", ["in", "out"], carrier=["charger", "discharger"], efficiency=0.9, **ends)
    n.add("Generator", "firm", bus="bus", carrier="firm")
    return n


@pytest.fixture(scope="module")
def result():
    return mixed().srpm.assess(samples=40)


def saved_by(change, result):
    n = mixed()
    change(n)
    after = n.srpm.assess(samples=40)
    return result.metrics.loc["eue", "value"] - after.metrics.loc["eue", "value"]


def growing(*names):
    def change(n):
        for table in n.generators, n.storage_units, n.stores, n.links:
            size = "e_nom" if "e_nom" in table else "p_nom"
            table.loc[table.index.isin(names), size] *= 1 + STEP / 100

    return change


def add_firm(n):
    n.generators.loc["firm", "p_nom"] = STEP


@pytest.mark.slow
def test_a_class_is_worth_what_growing_it_saves_over_what_firm_capacity_saves(result):
    firm = saved_by(add_firm, result) / STEP
    own = pd.Series("battery", ["cell", "in", "out"])
    table = pd.concat([result.credits(), result.credits(own)])
    cases = {
        "coal": (["coal 1", "coal 2"], 84, "MW"),
        "gas": (["ccgt", "ocgt"], 53 * 0.6 + 71 * 0.3, "MW"),
        "PHS": (["pumped"], 11, "MW"),
        "cell": (["cell"], 13, "MWh"),
        "battery": (own.index, 8.3 * 0.9, "MW"),
    }
    for name, (members, size, unit) in cases.items():
        saved = saved_by(growing(*members), result) / (size * STEP / 100)
        assert saved > 0
        assert table.loc[name, "credit"] == pytest.approx(saved / firm, rel=1e-3)
        assert table.loc[name, ["capacity", "unit"]].tolist() == [pytest.approx(size), unit]
    assert table.loc["firm", ["capacity", "credit"]].tolist() == close_to([0, 1])


def test_the_error_of_a_class_is_that_of_its_samples(result):
    up = mixed().srpm.draw(samples=40)["Generator"][["coal 1", "coal 2"]] @ [61 / 84, 23 / 84]
    price = result.states.lsrp["bus"].droplevel("scenario")
    up = up.droplevel("scenario") if "scenario" in up.index.names else up
    sums = pd.DataFrame({"firm": price, "coal": price * up}).groupby("sample").sum()
    credit = sums["coal"].sum() / sums["firm"].sum()
    stderr = (sums["coal"] - credit * sums["firm"]).sem() / sums["firm"].mean()
    assert result.credits().loc["coal", ["credit", "credit_stderr"]].tolist() == close_to(
        [credit, stderr]
    )
    alone = ["credit", "credit_stderr", "credit_low", "credit_high", "local_credit", "rcp"]
    expected = result.resources.loc[("Generator", "wind"), alone].tolist()
    assert result.credits().loc["wind", alone].tolist() == close_to(expected)


def test_a_season_has_the_credit_of_its_own_hours(result):
    table = result.credits(["carrier", "season"])
    price = result.lsrp["bus"]
    wind = mixed().generators_t["p_max_pu"]["wind"]
    expected = [price[at] @ wind[at] / price[at].sum() for at in np.split(price.index, 4)]
    assert table.loc["wind", "credit"].tolist() == close_to(expected)
    assert table.loc["wind"].index.tolist() == ["winter", "spring", "summer", "autumn"]
    in_all = table["rcp"].groupby("carrier").sum()
    assert in_all.to_dict() == close_to(result.credits()["rcp"].to_dict())

    own = result.credits(["season", "carrier"], seasons={"warm": [6, 7], "cold": [1]})
    assert own["credit"].xs("wind", level=1).to_dict() == close_to(
        {"warm": expected[2], "cold": expected[0]}
    )


@pytest.mark.parametrize("capacity", [10.0, 0.0])
def test_storage_earns_in_the_season_in_which_it_delivers(capacity):
    """It fills in spring and summer, and has energy for 3 of the 4 h of shortage in autumn."""
    n = seasonal([100] * 4 + [0] * 8 + [200] * 4, 4)
    n.add("Generator", "plant", bus="bus", p_nom=101)
    n.add("StorageUnit", "lake", bus="bus", carrier="hydro", p_nom=capacity, max_hours=3)
    table = n.srpm.assess().credits(["carrier", "season"]).loc["hydro"]
    assert table["rcp"].tolist() == close_to([0, 0, 0, 3 * VOLL])
    assert table.loc["autumn", "credit"] == close_to(0.75)


@pytest.mark.slow
def test_zones_have_their_own_classes_and_fuel_none(result):
    n = mixed()
    n.add("Bus", "abroad", zone="away")
    n.add("Link", "abroad", bus0="gas", bus1="abroad", carrier="gas", efficiency=0.5, p_nom=20)
    n.add("Store", "cavern", bus="gas", carrier="gas", e_nom=100)
    table = n.srpm.assess(samples=5).credits(["zone", "carrier"])
    assert table.index.unique("zone").tolist() == ["away", "home"]
    assert table.loc[("away", "gas"), ["capacity", "credit"]].tolist() == close_to([10, 0])
    assert result.credits("zone")["capacity"].item() == close_to(84 + 47 + 53.1 + 11 + 7.47)


@pytest.mark.slow
def test_the_links_of_a_store_without_capacity_have_no_credit():
    n = mixed()
    n.stores["e_nom"] = 0.0
    n.links.loc[["in", "out"], "p_nom"] = 0.0
    assert n.srpm.assess(samples=2).credits().loc[["cell", "discharger"], "credit"].isna().all()


@pytest.mark.slow
def test_offers_count_as_accepted_and_in_their_own_periods():
    n = one_bus([100, 100], hours=[1, 1])
    n.snapshots = pd.MultiIndex.from_arrays([[2030, 2040], n.snapshots])
    n.investment_periods = [2030, 2040]
    add_offer(n, "cheap", 1, 40, carrier="wind", p_max_pu=0.25, build_year=2040)
    add_offer(n, "dear", 1e9, 40, carrier="wind", p_max_pu=0.75, build_year=2040)
    add_offer(n, "dearer", 1e9, 40, carrier="solar", p_max_pu=0.5)
    table = n.srpm.auction().credits()
    assert table["capacity"].to_numpy().ravel() == close_to([0, 0, 0, 40])
    assert table["credit"].to_numpy().ravel() == pytest.approx(
        [0.5, 0.5, np.nan, 0.25], nan_ok=True
    )


def test_snapshots_that_are_not_dates_need_their_seasons_named():
    n = one_bus([100, 100], hours=[1, 1])
    n.set_snapshots(["peak", "night"])
    n.loads_t["p_set"]["town"] = 100.0
    n.add("Generator", "solar", bus="bus", p_nom=10, p_max_pu=[0.8, 0.0])
    result = n.srpm.assess()
    with pytest.raises(InputError, match="not dates"):
        result.credits("season")
    table = result.credits("season", seasons=pd.Series({"night": "dark", "peak": "bright"}))
    assert table["credit"].to_dict() == close_to({"dark": 0, "bright": 0.8})


@pytest.mark.slow
def test_a_large_run_keeps_months_and_groups_of_samples(result, monkeypatch):
    monkeypatch.setattr(earnings, "_MOST_NUMBERS", 0)
    monkeypatch.setattr(earnings, "_MOST_GROUPS", 19)
    pooled = mixed().srpm.assess(samples=40)
    expected = result.credits(["carrier", "season"])
    found = pooled.credits(["carrier", "season"])

    assert len(pooled.accreditation.earnings) <= 19 * 4
    assert found["credit"].tolist() == close_to(expected["credit"].tolist())
    assert found["credit_stderr"].sum() == pytest.approx(expected["credit_stderr"].sum(), rel=0.25)
    with pytest.raises(InputError, match="cannot begin at 2030-01-01 03:00"):
        pooled.credits("season", seasons=pd.Series("late", mixed().snapshots[3:]))


@pytest.mark.slow
def test_a_saved_result_gives_the_same_and_all_summaries_have_them(result, tmp_path):
    result.to_netcdf(tmp_path / "r.nc")
    again = read_result(tmp_path / "r.nc")
    assert_identical(again, result)
    by = ["zone", "carrier", "season"]
    pd.testing.assert_frame_equal(again.credits(by), result.credits(by), check_exact=True)

    again.to_csv(tmp_path)
    written = pd.read_csv(tmp_path / "credits.csv", index_col=0)
    assert written["credit"].to_dict() == close_to(result.credits()["credit"].to_dict())
    again.to_html(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    for text in repr(again), again._repr_html_(), summarise(again, ""), page:
        assert "Capacity credit" in text


def test_a_file_of_format_1_says_what_it_lacks():
    old = read_result(Path(__file__).parents[1] / "files/three_bus_version_1.nc")
    with pytest.raises(InputError, match="format 1"):
        old.credits()


def test_own_classes_that_hold_no_resource_are_named(result, caplog):
    own = {("Generator", "wind"): "green", ("Link", "ocgt"): 1, ("Generator", "well"): "x"}
    assert result.credits(pd.Series(own))["capacity"].to_dict() == close_to({1: 21.3, "green": 47})
    assert "leave out" in caplog.text
    assert "'well'" in caplog.text


@pytest.mark.parametrize(
    ("by", "seasons", "words"),
    [
        ("fuel", None, "must be one of 'carrier'"),
        ([], None, "must be one of"),
        (["zone", "zone"], None, "twice"),
        (pd.Series({"nobody": "x"}), None, "names no accredited"),
        (pd.Series(["x", "y"], ["wind", "wind"]), None, "more than one class: 'wind'"),
        ("carrier", {"all": [1]}, "must include 'season'"),
        ("season", [1, 2], "months of each"),
        ("season", {"a": [13]}, "1 to 12"),
        ("season", {"a": [1], "b": [1]}, "more than one season"),
        ("season", {"a": [2]}, "No snapshot"),
        ("season", pd.Series({"never": "a"}), "result lacks: 'never'"),
    ],
)
def test_bad_arguments_are_refused(result, by, seasons, words):
    with pytest.raises(InputError, match=words):
        result.credits(by, seasons=seasons)
