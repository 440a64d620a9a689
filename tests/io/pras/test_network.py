"""Imported systems against hand calculations by PRAS's rules, and against its published results."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from scipy.optimize import linprog

from pypsa_srpm import from_pras
from tests.io.pras.files import DEFAULTS, write
from tests.public import public

NEVER_UP = {"failureprobability": 1.0, "repairprobability": 0.0}


@pytest.fixture
def read(tmp_path):
    return lambda *given, **groups: from_pras(write(tmp_path / "system.pras", *given, **groups))


def eue(n, **options):
    return n.srpm.assess(workers=1, **options).metrics.at["eue", "value"]


def supply(*capacity):
    return [{"name": "supply", "capacity": list(capacity)}]


@pytest.mark.parametrize(
    ("length", "unit", "hours", "power", "megawatts", "energy", "stored"),
    [(30, "min", 0.5, "kW", 1e-3, "kWh", 3), (2, "d", 48, "GW", 1e3, "TWh", 0.288)],
)
def test_units_and_steps(read, length, unit, hours, power, megawatts, energy, stored):
    """The store holds 6 steps' worth of the unit of power, of which half is left a step later."""
    header = {"timestep_length": length, "timestep_unit": unit}
    header |= {"power_unit": power, "energy_unit": energy}
    store = {"name": "store", "energycapacity": stored, "carryoverefficiency": 0.5}
    n = read([0, 8], header, generators=supply(10, 0), storages=[store])

    assert n.snapshots[1] - n.snapshots[0] == pd.Timedelta(hours=hours)
    assert eue(n) == pytest.approx((8 - 3) * megawatts * hours)


def test_the_chain_is_that_of_pras_step_for_step(read):
    failure = np.array([0.1, 0.1, 0.6, 0.6, 0.0, 0.2])
    unit = {"capacity": 1, "repairprobability": 0.3}
    generators = [
        {"name": "varies", "failureprobability": failure, **unit},
        {"name": "constant", "failureprobability": 0.2, **unit},
    ]
    n = read([1] * 6, {"timestep_length": 5, "timestep_unit": "min"}, generators=generators)
    draws = n.srpm.draw(20_000, seed=0)

    for name, fails in [("varies", failure), ("constant", np.full(6, 0.2))]:
        up = draws["Generator", name].to_numpy().reshape(-1, 6) == 1
        assert 1 - up[:, 0].mean() == pytest.approx(fails[0] / (fails[0] + 0.3), abs=0.015)
        for step in range(1, 6):
            before, now = up[:, step - 1], up[:, step]
            assert (~now[before]).mean() == pytest.approx(fails[step], abs=0.02)
            assert now[~before].mean() == pytest.approx(0.3, abs=0.025)


@pytest.mark.slow
def test_chains_that_differ_from_ours_keep_their_rate_and_are_named_in_every_run(read, tmp_path):
    given = {"slow": (0.1, [0.4, 0.4, 0.1]), "restless": (0.5, 1.0), "stuck": (0.0, 0.0)}
    n = read(
        [1, 1, 1],
        generators=[
            {"name": name, "capacity": 1, "failureprobability": fails, "repairprobability": back}
            for name, (fails, back) in given.items()
        ],
    )
    rate = n.c.generators.static["forced_outage_rate"]
    assert list(n.c.generators.dynamic["forced_outage_rate"]["slow"]) == pytest.approx(
        [0.2, 0.2, 0.2 * 0.9 + 0.8 * 0.1]
    )
    assert (rate["restless"], rate["stuck"]) == pytest.approx((1 / 3, 1))
    assert n.c.generators.static.at["slow", "mttr"] == pytest.approx(1 / 0.25)

    n.export_to_netcdf(tmp_path / "saved.nc")
    n = pypsa.Network(tmp_path / "saved.nc")
    n.remove("Generator", "stuck")
    cautions = n.srpm.assess(samples=2, workers=1).run["cautions"]
    assert ["'slow'" in cautions, "'restless'" in cautions, "stuck" in cautions] == [1, 1, 0]


def least_unserved(load, capacity, item):
    """PRAS's flows for one generator-storage, as one program over all steps."""
    steps = len(load)
    at = {key: np.broadcast_to(value, steps) for key, value in item.items() if key != "name"}
    names = ["shed", "used", "passed", "caught", "drawn", "given", "kept", "level"]
    x = dict(zip(names, np.split(np.eye(len(names) * steps), len(names)), strict=True))
    before = np.eye(steps, k=-1) @ x["level"]
    initial = item["initialsoc"] * at["energycapacity"][0] * np.eye(steps)[0]
    carryover = at["carryoverefficiency"]
    charged = x["caught"] + x["drawn"]
    taken = x["given"] / at["dischargeefficiency"][:, None]
    limits = [
        (x["used"], capacity),
        (x["passed"] + x["caught"], at["inflow"]),
        (x["passed"] + x["given"], at["gridinjectioncapacity"]),
        (x["drawn"], at["gridwithdrawalcapacity"]),
        (charged, at["chargecapacity"]),
        (x["given"], at["dischargecapacity"]),
        (x["kept"] - carryover[:, None] * before, carryover * initial),
        (x["kept"], at["energycapacity"]),
        (x["level"], at["energycapacity"]),
    ]
    balance = x["shed"] + x["used"] + x["passed"] + x["given"] - x["drawn"]
    level = x["kept"] + at["chargeefficiency"][:, None] * charged - taken - x["level"]
    rows, bounds = zip(*limits, strict=True)
    equal = np.vstack([balance, level]), np.r_[load, np.zeros(steps)]
    return linprog(x["shed"].sum(axis=0), np.vstack(rows), np.concatenate(bounds), *equal).fun


@pytest.mark.parametrize(
    "seed", [3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 1, 2, 4, 5, 6, 7))]
)
def test_a_generator_storage_does_what_its_flows_in_pras_allow(read, seed):
    rng = np.random.default_rng(seed)
    load, capacity = rng.integers(0, 30, (2, 12))
    item = DEFAULTS["generatorstorages"] | {"name": "dam", "initialsoc": rng.choice([0, 0.9])}
    for key in item:
        if key.endswith("capacity"):
            item[key] = rng.integers(0, 20, 12)
        elif key.endswith("efficiency"):
            item[key] = rng.uniform(0.6, 1, 12)
    item["inflow"] = rng.integers(0, 20, 12) * (seed % 2)
    item["energycapacity"] = rng.integers(2, 25, 12) if seed % 4 > 1 else 15
    n = read(load, generators=supply(*capacity), generatorstorages=[item])

    assert eue(n) == pytest.approx(least_unserved(load, capacity, item))


def test_a_generator_storage_that_cannot_charge_is_a_generator(read):
    item = {"name": "CSP", "chargecapacity": 0, "inflow": [30, 4]}
    n = read([0, 10], generators=supply(50, 0), generatorstorages=[item])
    assert (eue(n), len(n.c.buses.static)) == (pytest.approx(6), 1)


@pytest.mark.parametrize("energy", [100, [100, 90, 100]])
@pytest.mark.slow
def test_a_generator_storage_that_is_down_catches_no_inflow(read, energy):
    down_at_first = {"failureprobability": [1.0, 0, 0], "repairprobability": [0.0, 1, 1]}
    item = {"name": "dam", "inflow": [9, 2, 0], "energycapacity": energy, **down_at_first}
    n = read([1, 0, 10], generatorstorages=[item])
    assert eue(n, samples=2) == pytest.approx(1 + 10 - 2)


@pytest.mark.slow
def test_a_store_that_is_down_loses_what_its_capacity_has_no_room_for(read):
    item = {"name": "store", "energycapacity": [100, 1], "initialsoc": 1.0, **NEVER_UP}
    assert eue(read([1, 1], storages=[item]), samples=2) == pytest.approx(2)


@pytest.mark.parametrize(
    ("item", "borrowed"),
    [
        ({}, 8),  # what is spare later
        ({"borrowcapacity": 3}, 3),
        ({"energycapacity": 5}, 5),
        ({"paybackcapacity": 3}, 6),
        ({"paybackcapacity": 3, "allowablepaybackperiod": 1}, 3),
        ({"allowablepaybackperiod": 0}, 0),
        ({"borrowedenergyinterest": [0, 1.0, 0], "paybackcapacity": [0, 10, 0]}, 2),
        ({"borrowedenergyinterest": -0.5, "paybackcapacity": [0, 0, 1]}, 4),
        ({"borrowefficiency": 0.5, "paybackefficiency": 0.8, "paybackcapacity": [0, 1, 1]}, 5),
        (NEVER_UP, 0),
    ],
)
@pytest.mark.slow
def test_a_demand_response_borrows_what_it_can_pay_back(read, item, borrowed):
    n = read([10, 0, 0], generators=supply(0, 4, 4), demandresponses=[{"name": "cars", **item}])
    assert eue(n, samples=2) == pytest.approx(10 - borrowed)


def test_a_demand_response_names_what_differs_from_pras(read, caplog):
    item = {"name": "cars", "allowablepaybackperiod": 1, "initialborrowedload": 0.5}
    item |= {"borrowedenergyinterest": 0.01, "paybackefficiency": 0.9}
    read([1, 1, 1], demandresponses=[item])
    assert [message.endswith(": 'cars'.") for message in caplog.messages] == [True] * 4


@pytest.mark.parametrize("group", ["storages", "generatorstorages", "demandresponses"])
@pytest.mark.slow
def test_the_largest_integer_stands_for_no_limit(read, group):
    item = {key: 2**63 - 1 for key in DEFAULTS[group] if key.endswith(("capacity", "period"))}
    item |= {"name": "huge"} | ({"inflow": [1, 0, 0]} if group == "generatorstorages" else {})
    n = read([0, 10, 0], generators=supply(4, 0, 4), **{group: [item]})
    assert eue(n) == pytest.approx(5 if "inflow" in item else 6)


def test_an_interface_limits_the_sum_of_its_lines_each_way(read):
    back = {"region_from": "B", "region_to": "A"}
    lines = [
        {"name": "there", "forwardcapacity": 5, "backwardcapacity": 1},
        {"name": "back", "forwardcapacity": 2, "backwardcapacity": 2**63 - 1, **back},
        {"name": "broken", "forwardcapacity": 9, "backwardcapacity": 9, **NEVER_UP},
    ]
    n = read(
        {"A": [0, 0, 20, 20], "B": [20, 20, 0, 0]},
        generators=[
            *supply(50, 50, 0, 0),
            {"name": "B", "region": "B", "capacity": [0, 0, 50, 50]},
        ],
        lines=lines,
        interfaces=[{"forwardcapacity": [9, 9, 9, 2], "backwardcapacity": [7, 12, 0, 0], **back}],
    )
    shed = n.srpm.assess(samples=1, workers=1).states.shed.sum(axis=1)
    assert list(20 - shed) == pytest.approx([7, 12, 1 + 2, 2])


@pytest.fixture
def crowded(read):
    """Every kind of item, all of one name."""
    fails = {"name": "A", "failureprobability": [0.1, 0.2, 0.1], "repairprobability": 0.5}
    return read(
        {"A": [5, 9, 7], "B": [2, 2, 2], "A plant": [0, 0, 0]},
        generators=[{**fails, "capacity": [20, 9, 12], "category": "Load"}],
        storages=[fails],
        generatorstorages=[
            {**fails, "inflow": 3},
            {**fails, "name": "A inflow", "inflow": 1, "energycapacity": 0},
            {**fails, "name": "lake", "energycapacity": [9, 3, 9]},
        ],
        demandresponses=[fails],
        lines=[{**fails, "forwardcapacity": 5, "backwardcapacity": 4}],
        interfaces=[{"forwardcapacity": [3, 4, 3]}],
    )


def test_names_may_repeat_across_groups(crowded):
    n = crowded
    assert n.c.storage_units.static["source_table"].to_dict() == {
        "A": "storages",
        "A (generatorstorages)": "generatorstorages",
    }
    assert n.c.links.static.at["A (generatorstorages)", "bus0"] == "A plant (generatorstorages)"
    assert set(n.c.buses.static["zone"]) == {"A", "B", "A plant"}
    assert n.c.generators.static.at["A", "carrier"] == "Load (PRAS)"
    assert list((n.c.loads.dynamic["p_set"] + 700).iloc[0]) == [705, 702, 700]


@pytest.mark.slow
def test_the_network_can_be_saved_and_optimised(crowded, tmp_path):
    crowded.export_to_netcdf(tmp_path / "saved.nc")
    saved = pypsa.Network(tmp_path / "saved.nc")

    assert eue(saved, samples=50) == pytest.approx(eue(crowded, samples=50), rel=1e-12)
    assert saved.optimize() == ("ok", "optimal")


@pytest.mark.slow
def test_rts_with_more_load_agrees_with_pras():
    """The figures are those of PRAS 0.8.1."""
    n = from_pras(public("pras/rts.pras"))
    n.c.loads.dynamic["p_set"] += 700
    metrics = n.srpm.assess(samples=100, seed=0).metrics

    for metric, value, stderr in [("eue", 26_330, 355), ("lole", 86.5, 0.7)]:
        error = np.hypot(stderr, metrics.at[metric, "stderr"])
        assert metrics.at[metric, "value"] == pytest.approx(value, abs=3 * error)


@pytest.mark.slow
def test_the_toy_model_of_an_older_format_sheds_nothing():
    n = from_pras(public("pras/toymodel.pras"))
    assert (eue(n), n.snapshot_weightings["objective"].sum()) == pytest.approx((0, 24))
