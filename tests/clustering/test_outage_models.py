"""Derated states, maintenance and common outages survive clustering, files and PyPSA's methods."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from pypsa_srpm import InputError, read_network
from pypsa_srpm.system.read.input_hash import input_hash
from tests.clustering.test_other_changes import merged
from tests.clustering.test_spatial import clustered, coal, towns


def members(n):
    events = n.global_constraints.query("type == 'common_outage'")["members"]
    return {name: sorted(map(tuple, json.loads(text))) for name, text in events.items()}


@pytest.fixture
def n():
    """A network with every kind of outage, and a flowgate."""
    derated = {"derated_rate": [0.1, 0.3], "derated_pu": [0.5, 0.8], "mttr": 10}
    n = coal(towns(3), p_nom=[300, 100], planned_outage_rate=[0.1, 0.2], marginal_cost=5, **derated)
    n.generators_t["planned_outage"] = pd.DataFrame(
        {"left": [0.5, 0, 0], "right": [0, 1.0, 0]}, n.snapshots
    )
    n.srpm.add_flowgate("gate", {"ac": 1}, [400, 450, 500])
    n.srpm.add_common_outage("mine", ["left", "right"], [0.1, 0.4, 0.2], mttr=5)
    n.srpm.add_common_outage("tower", ["bc"], 0.3)
    return n


@pytest.mark.slow
def test_merged_units_lose_as_many_mw(n):
    m = clustered(n)
    unit = m.generators.loc["west coal"]

    assert 400 * unit["derated_rate"] == pytest.approx(30 + 30)
    assert 400 * unit["derated_rate"] * (1 - unit["derated_pu"]) == pytest.approx(15 + 6)
    assert (400 * unit["planned_outage_rate"], unit["num_units"]) == pytest.approx((50, 2))
    assert list(400 * m.generators_t["planned_outage"]["west coal"]) == pytest.approx([150, 100, 0])
    assert members(m)["mine"] == [("Generator", "west coal")]
    assert m.global_constraints_t["forced_outage_rate"]["mine"].tolist() == [0.1, 0.4, 0.2]
    assert m.lines.at[members(m)["tower"][0][1], "x"] == pytest.approx(60)


@pytest.mark.slow
def test_only_the_members_of_an_event_are_merged_into_its_members(caplog):
    n = coal(towns(), p_nom=[300, 100])
    for name, own in {
        "pipe": ["right", "ab"],
        "inner": ["ab"],
        "yard": ["a"],
        "city": ["c"],
    }.items():
        n.srpm.add_common_outage(name, own, 0.1)
    m = clustered(n)
    size = pd.concat([m.generators["p_nom"], m.lines["x"]])
    found = {e: [size.get(name, name) for _, name in own] for e, own in members(m).items()}

    assert found == {"pipe": [100], "yard": pytest.approx([300, 30]), "city": ["east"]}
    assert "removed the common outages 'inner'" in caplog.text
    assert "weakened the common outages 'pipe', 'yard'." in caplog.text


@pytest.mark.slow
def test_a_unit_without_a_schedule_is_not_hidden_in_one_with(n):
    del n.generators_t["planned_outage"]["right"]
    assert sorted(clustered(n).generators["p_nom"]) == [100, 300]


@pytest.mark.slow
@pytest.mark.parametrize("scenarios", [False, True])
@pytest.mark.parametrize("file", ["n.nc", "folder", "n.zip", "n.h5", "n.xlsx"])
def test_every_format_keeps_them(n, file, scenarios, tmp_path):
    if scenarios:
        if file != "n.nc":
            pytest.skip("PyPSA saves scenarios only as netCDF")
        n.set_scenarios({"mild": 0.5, "cold": 0.5})
    path = tmp_path / file
    if needed := {"n.h5": "tables", "n.xlsx": "openpyxl"}.get(file):
        pytest.importorskip(needed)
    form = {"n.nc": "netcdf", "n.h5": "hdf5", "n.xlsx": "excel"}.get(file, "csv_folder")
    getattr(n, f"export_to_{form}")(tmp_path / "folder" if file == "n.zip" else path)
    if file == "n.zip":
        shutil.make_archive(tmp_path / "n", "zip", tmp_path / "folder")

    m = read_network(path)

    assert input_hash(m) == input_hash(n)
    np.testing.assert_array_equal(m.srpm.draw(20), n.srpm.draw(20))


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        lambda n: n.copy(snapshots=n.snapshots),
        lambda n: n.slice_network(buses=n.buses.index),
        merged,
        lambda n: merged(towns(3)).slice_network(buses=["island"]).merge(n),
    ],
    ids=["copy", "slice", "merge", "merge into"],
)
def test_copies_keep_them(n, change):
    assert change(n).srpm.draw(20).equals(n.srpm.draw(20))


def test_a_slice_without_a_member_is_refused_with_the_way_out(n):
    n.remove("GlobalConstraint", "gate")
    with pytest.raises(InputError, match=r"'mine' lists Generator 'right'.*remove"):
        n.slice_network(buses=["a", "c"]).srpm.draw(1)


@pytest.mark.slow
def test_the_optimisers_pass_over_a_common_outage(n):
    assert n.copy().srpm.clear_market().objective == pytest.approx(3 * 80 * 5)
    for solve in (
        lambda m: m.optimize(),
        lambda m: m.srpm.optimize(),
        lambda m: m.srpm.optimize(5),
    ):
        solve(m := n.copy())
        assert m.generators_t["p"].sum(axis=1).tolist() == pytest.approx([80] * 3)
        assert members(m) == members(n)


@pytest.mark.slow
def test_maintenance_that_pypsa_has_solved_stays():
    if "maintainable" not in towns().c.generators.defaults.index:
        pytest.skip("needs PyPSA 1.4")
    maintained = {"maintainable": True, "maintenance_duration": 1, "marginal_cost": 5}
    n = coal(towns(2), p_nom=[300, 100], forced_outage_rate=0.0, **maintained)
    n.remove("Line", "bc")  # PyPSA cannot merge lines with their flows
    n.optimize()
    m = clustered(n)

    before, after = (net.srpm.draw(1)["Generator"] @ net.generators["p_nom"] for net in (n, m))
    assert list(after) == list(before)
    assert sorted(after) == [100, 300]
