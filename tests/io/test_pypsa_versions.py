"""Networks that PyPSA saved before 1.0 mean what they meant there."""

import numpy as np
import pypsa
import pytest
import xarray as xr

from pypsa_srpm import read_network


def save(path, version, **more):
    """Write 70 MW of load and two units with set points for a power flow, as PyPSA 0.30 does."""
    variables = {
        "snapshots_snapshot": ("snapshots", ["now"]),
        "generators_bus": ("generators_i", ["town", "town"]),
        "generators_p_nom": ("generators_i", [60.0, 40.0]),
        "generators_p_set": ("generators_i", [0.0, 25.0]),
        "loads_bus": ("loads_i", ["town"]),
        "loads_p_set": ("loads_i", [70.0]),
    }
    names = {"buses_i": ["town"], "generators_i": ["Ash", "Birch"], "loads_i": ["homes"]}
    variables = {name: v for name, v in (variables | more).items() if v is not None}
    xr.Dataset(variables, names, {"network_pypsa_version": version}).assign_coords(
        snapshots=range(len(next(v for v in variables.values() if v[0] == "snapshots")[1]))
    ).to_netcdf(path)
    return path


def save_periods(path, **more):
    return save(
        path,
        "0.30.0",
        snapshots_snapshot=None,
        generators_p_set=None,
        snapshots_period=("snapshots", [2030, 2040]),
        snapshots_timestep=("snapshots", [0, 0]),
        investment_periods=("investment_periods", [2030, 2040]),
        investment_periods_years=("investment_periods", [1.0, 1.0]),
        investment_periods_objective=("investment_periods", [1.0, 1.0]),
        stores_i=("stores_i", ["ring", "tank"]),
        stores_bus=("stores_i", ["town", "town"]),
        stores_e_cyclic=("stores_i", [True, False]),
        **more,
    )


@pytest.mark.parametrize(("version", "eue"), [("0.30.0", 0), ("1.2.4", 70 - 25)])
def test_a_static_set_point_binds_only_since_1_0(tmp_path, caplog, version, eue):
    n = read_network(save(tmp_path / "grid.nc", version))

    assert ("p_set does not fix the dispatch of 'Birch'" in caplog.text) == (eue == 0)
    assert n.srpm.assess().metrics.at["eue", "value"] == pytest.approx(eue)


def test_an_old_folder_keeps_only_the_series_of_generators(tmp_path):
    files = {
        "network": "name,pypsa_version\n,0.35.2\n",
        "buses": "name\na\nb\n",
        "lines": "name,bus0,bus1,v_ang_max\nab,a,b,30\n",
        "generators": "name,bus,p_set\nAsh,a,0\n",
        "generators-p_set": ",Ash\n0,5\n",
        "stores": "name,bus,p_set\ntank,a,1\n",
        "stores-p_set": ",tank\n0,5\n",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)

    n = read_network(tmp_path)

    assert n.get_switchable_as_dense("Generator", "p_set")["Ash"].tolist() == [5]
    assert n.get_switchable_as_dense("Store", "p_set")["tank"].isna().all()
    assert n.lines.at["ab", "v_ang_max"] == np.inf


@pytest.mark.parametrize(
    ("more", "flags"),
    [
        ({}, [[True, False], [False, True]]),
        ({"stores_e_cyclic_per_period": ("stores_i", [False, True])}, [[False] * 2, [False, True]]),
    ],
    ids=["left out", "saved"],
)
def test_old_storage_begins_each_period_anew(tmp_path, more, flags):
    n = read_network(save_periods(tmp_path / "grid.nc", **more))

    assert n.stores[["e_cyclic_per_period", "e_initial_per_period"]].to_numpy().tolist() == flags


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda path: save(path, "0.30.0"), "held at their static p_set: 'Ash', 'Birch'"),
        (save_periods, "cycle once over all periods together: 'ring'"),
    ],
    ids=["p_set", "periods"],
)
def test_a_run_points_out_a_file_that_pypsa_opened(tmp_path, caplog, write, words):
    pypsa.Network(write(tmp_path / "grid.nc")).srpm.assess()

    assert words in caplog.text


def test_one_fixed_unit_is_no_sign_of_an_old_file(tmp_path, caplog):
    path = save(tmp_path / "grid.nc", "1.2.4", generators_p_set=("generators_i", [np.nan, 25]))

    pypsa.Network(path).srpm.assess()

    assert "p_set" not in caplog.text
