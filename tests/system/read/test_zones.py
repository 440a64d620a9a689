"""Which zone each bus lies in."""

import numpy as np
import pandas as pd
import pytest

from pypsa_srpm.errors import InputError
from pypsa_srpm.system.read.network import read_system
from tests.networks import VOLL, empty


def zones_of(n, zones=None):
    system = read_system(n, VOLL, "p_nom", zones=zones)
    return dict(zip(system.buses, system.zones.names[system.zones.of_bus], strict=True))


@pytest.fixture
def n():
    """Two countries as in PyPSA-Eur, where only the buses of the grid have a country."""
    n = empty()
    n.add("Bus", ["north", "south"], country=["NA", "01"])
    n.add("Bus", "homes", carrier="low voltage", location="south")
    n.add("Bus", "south H2", carrier="H2", location="south")
    n.add("Bus", ["north H2", "heat", "tank", "gas"], carrier=["H2", "heat", "heat", "gas"])
    n.add("Load", ["north", "homes"], bus=["north", "homes"], p_set=1.0, voll=VOLL)
    ends = [
        ("south", "homes"),
        ("north", "north H2"),
        ("north H2", "south H2"),
        ("homes", "heat"),
        ("heat", "tank"),
        ("gas", "north"),
        ("gas", "south"),
    ]
    bus0, bus1 = map(list, zip(*ends, strict=True))
    n.add("Link", [" to ".join(pair) for pair in ends], bus0=bus0, bus1=bus1, p_nom=1.0)
    return n


def test_blank_buses_follow_their_location_or_their_links(n, caplog):
    north, south = ["north", "north H2"], ["south", "homes", "south H2", "heat", "tank"]
    assert zones_of(n) == dict.fromkeys(north, "NA") | dict.fromkeys(south, "01") | {"gas": ""}
    assert "no zone" not in caplog.text


@pytest.mark.slow
def test_a_bus_of_fuel_is_no_zone_of_the_result(n):
    assert n.srpm.assess().zones.index.tolist() == ["01", "NA"]
    n.buses.loc["gas", "country"] = "EU"
    assert n.srpm.assess().zones.index.tolist() == ["01", "NA"]


@pytest.mark.parametrize("word", ["bus", "name"])
def test_each_electric_bus_can_be_a_zone(n, word):
    found = zones_of(n, word)
    assert set(found.values()) == {"north", "south", "homes", ""}
    assert (found["north H2"], found["tank"]) == ("north", "homes")


@pytest.mark.slow
@pytest.mark.parametrize("asked", [{}, {"zones": "country"}, {"sharing": "local"}])
def test_electric_load_without_a_zone_is_counted_and_named_if_zones_are_asked_for(n, asked):
    n.buses.loc["north", "country"] = ""
    result = n.srpm.assess(**asked)
    assert ("have no zone" in result.run.get("cautions", "")) == bool(asked)
    assert result.zones["eue"].to_dict() == pytest.approx({"": 1, "01": 1})
    assert "(no zone) = " in repr(result)


@pytest.mark.parametrize(
    ("given", "labels"), [([1.0, np.nan], ["1", ""]), (["1.0", "nan"], ["1.0", ""])]
)
def test_numbers_become_text_and_text_stays(n, given, labels):
    found = zones_of(n, pd.Series(given, ["north", "south"]))
    assert [found["north"], found["south"]] == labels


@pytest.mark.parametrize(("zones", "words"), [("area", "or be 'bus'"), ("unit", "blank for every")])
def test_a_column_that_gives_no_zones_is_refused(n, zones, words):
    with pytest.raises(InputError, match=words):
        zones_of(n, zones)


def by_scenario(n, column):
    n.set_scenarios(["wet", "dry"])
    n.buses.loc[("dry", "north"), column] = "south"


def several_countries(n, column):
    n.buses[column] = [["NA", "ZA"], *n.buses[column].iloc[1:]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "column"),
    [(by_scenario, "country"), (by_scenario, "location"), (several_countries, "country")],
)
def test_a_column_that_gives_no_one_zone_stops_only_a_run_that_asks_for_zones(
    n, spoil, column, caplog
):
    spoil(n, column)
    result = n.srpm.assess()
    assert result.metrics.loc["eue", "value"] == pytest.approx(2)
    assert result.zones.empty
    assert "zone" not in caplog.text
    for asks in (
        lambda: n.srpm.assess(zones="country"),
        lambda: n.srpm.assess(sharing="local"),
        lambda: n.srpm.firm_capacity(eue=0, zone="NA"),
    ):
        with pytest.raises(InputError, match="'north'") as error:
            asks()
        assert column in str(error.value)
