"""pandapower's own DC power flow is the reference."""

import copy
import json

import numpy as np
import pandas as pd
import pytest

from pypsa_srpm import InputError, from_pandapower
from pypsa_srpm.io.pandapower import read_pandapower_json

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

GRIDS = ["case9", "case24_ieee_rts", "case39", "case118", "case300", "case1354pegase"]
GRIDS += ["mv_oberrhein", "example_multivoltage", "create_cigre_network_hv"]


def flow_error(n, net):
    """The largest difference in MW, over every branch that pandapower has."""
    pp.rundcpp(net)
    n.lpf()
    flows = pd.concat(
        table[["source_table", "source_index"]].assign(
            p0=series["p0"].iloc[0], p1=series["p1"].iloc[0]
        )
        for table, series in ((n.lines, n.lines_t), (n.transformers, n.transformers_t))
        if len(table)
    ).fillna(0)
    errors = [0.0]
    for name, column in (("line", "p_from_mw"), ("impedance", "p_from_mw"), ("trafo", "p_hv_mw")):
        ours = flows[flows["source_table"] == name].set_index("source_index")["p0"]
        errors += list(ours[net[name].index] - net[f"res_{name}"][column].fillna(0))
    for side, end in (("hv", "p0"), ("mv", "p1"), ("lv", "p1")):
        own = (flows["source_table"] == "trafo3w") & flows.index.str.contains(f" {side}")
        ours = flows[own].set_index("source_index")[end]
        errors += list(ours[net.trafo3w.index] - net.res_trafo3w[f"p_{side}_mw"].fillna(0))
    return np.abs(errors).max()


def add_line(net, start, end, km=10, **more):
    return pp.create_line_from_parameters(net, start, end, km, 0.1, 0.4, 10, 0.5, **more)


@pytest.fixture(scope="module")
def templates():
    """Creating an empty net is slow, and copying one is not."""
    pair = pp.create_empty_network(sn_mva=7)
    pp.create_buses(pair, 2, 110, name=["A", "B"])
    pp.create_ext_grid(pair, 0)
    add_line(pair, 0, 1)
    pp.create_load(pair, 1, 50, name="town")
    return {"pair": pair, "everything": with_everything(copy.deepcopy(pair))}


@pytest.fixture
def pair(templates):
    return copy.deepcopy(templates["pair"])


@pytest.fixture
def everything(templates):
    return copy.deepcopy(templates["everything"])


def with_everything(net):
    pp.create_buses(net, 5, 110, index=[30, 12, 11, 7, 8])
    pp.create_bus(net, 110, index=9, in_service=False)
    pp.create_bus(net, 20, index=20)
    pp.create_bus(net, 10, index=21)
    pp.create_switch(net, 30, 12, "b")
    pp.create_switch(net, 12, 11, "b")
    pp.create_switch(net, 11, 0, "b", closed=False)
    pp.create_switch(net, 7, 8, "b", z_ohm=2)
    add_line(net, 1, 30, parallel=2, df=0.8, max_loading_percent=50, index=40, name="twin")
    add_line(net, 11, 7, name="same")
    add_line(net, 8, 0, name="same")
    add_line(net, 0, 7, in_service=False)
    add_line(net, 0, 9)
    pp.create_switch(net, 1, add_line(net, 1, 8), "l", closed=False)
    pp.create_impedance(net, 0, 12, 0.01, 0.05, 80)
    pp.create_transformer(net, 7, 20, "40 MVA 110/20 kV", tap_pos=3, parallel=2)
    pp.create_switch(net, 20, pp.create_transformer(net, 0, 20, "25 MVA 110/20 kV"), "t", False)
    for start in (1, 8):
        pp.create_transformer3w(net, start, 20, 21, "63/25/38 MVA 110/20/10 kV", tap_pos=-2)
    net.trafo3w["shift_mv_degree"] = 148.0
    pp.create_switch(net, 21, 1, "t3", closed=False)
    for start, end, p_mw in ((0, 8, 10), (1, 7, -6), (12, 8, 0)):
        pp.create_dcline(net, start, end, p_mw, 2, 0.5, 1, 1, max_p_mw=30)
    pp.create_ext_grid(net, 8, va_degree=-0.3)
    pp.create_gen(net, 12, 20, scaling=0.5, max_p_mw=40, min_p_mw=8, name="gas")
    pp.create_gen(net, 1, 99, in_service=False)
    pp.create_sgen(net, 20, 8, scaling=0.25, name="wind", type="WP")
    pp.create_sgen(net, 20, -3, name="pump")
    pp.create_storage(net, 21, 2, 20, soc_percent=50, min_e_mwh=4, max_p_mw=2, min_p_mw=-4)
    pp.create_load(net, 21, 12, scaling=0.5)
    pp.create_load(net, 9, 77)
    pp.create_motor(net, 21, 1, 0.9, efficiency_percent=80, loading_percent=60)
    pp.create_ward(net, 30, 1, 0, 2, 0)
    pp.create_xward(net, 7, 3, 0, 1, 0, 0.1, 5, 1)
    pp.create_shunt(net, 20, 1, p_mw=0.4, vn_kv=21, step=2, max_step=3)
    return net


@pytest.mark.parametrize("grid", GRIDS)
def test_flows_are_pandapowers(grid):
    net = getattr(networks, grid)()
    n = from_pandapower(net)

    assert flow_error(n, net) < 1e-6
    if grid == "case24_ieee_rts":
        assert n.generators["p_nom"].sum() == pytest.approx(3_405)
        assert n.loads["p_set"].sum() == pytest.approx(2_850)


def test_every_kind_of_element_flows_as_in_pandapower(everything):
    assert flow_error(from_pandapower(everything), everything) < 1e-6


def test_the_net_is_left_unchanged(everything):
    before = pp.to_json(everything)
    from_pandapower(everything, ext_grid_capacity=10)

    assert pp.to_json(everything) == before


def test_limits_names_and_origins(everything):
    n = from_pandapower(everything, ext_grid_capacity={1: 25})
    twin, gas, wind = n.lines.loc["twin"], n.generators.loc["gas"], n.generators.loc["wind"]
    store = n.storage_units.iloc[0]

    assert twin["s_nom"] * twin["s_max_pu"] == pytest.approx(3**0.5 * 110 * 0.5 * 2 * 0.8 * 0.5)
    assert twin[["source_table", "source_index", "r"]].tolist() == ["line", 40, pytest.approx(0.5)]
    assert n.lines.at["line 0", "s_max_pu"] == 1
    assert {"same (line 41)", "same (line 42)", "switch 3"} <= set(n.lines.index)
    assert {n.meta["pandapower_buses"][index] for index in ("30", "12", "11")} == {"bus 11"}
    assert gas[["p_nom", "p_min_pu", "committable", "p_set"]].tolist() == [40, 0.2, True, 10]
    assert wind[["p_nom", "p_max_pu", "carrier"]].tolist() == [8, 0.25, "WP"]
    assert n.generators["p_nom"].tolist()[:2] == [np.inf, 25]
    assert n.loads.at["pump", "p_set"] == 3
    assert store[["p_nom", "p_min_pu", "max_hours", "p_set"]].tolist() == [4, -0.5, 4, -2]
    assert store["state_of_charge_initial"] == 6


def test_shortage_is_demand_less_all_that_can_supply_it(everything):
    everything.dcline["in_service"] = False
    everything.trafo3w["shift_mv_degree"] = 150.0
    n = from_pandapower(everything, ext_grid_capacity=5)
    demand = 50 + 6 + 3 + 0.75 + 3 + 4 + 0.8 * (20 / 21) ** 2

    assert n.srpm.assess().metrics.at["eue", "value"] == pytest.approx(demand - 10 - 40 - 2 - 4)


def test_an_unlimited_external_grid_is_pointed_out(pair, caplog):
    assert from_pandapower(pair).srpm.assess().objective == 0
    assert "ext_grid_capacity" in caplog.text


@pytest.mark.parametrize("capacity", [-1, np.nan, "50", True, {3: 50}, {0: None}])
def test_a_meaningless_capacity_is_refused(pair, capacity):
    with pytest.raises(InputError, match="ext_grid_capacity"):
        from_pandapower(pair, capacity)


def test_outage_columns_and_costs_carry_over(everything):
    everything.gen["forced_outage_rate"] = [0.1, np.nan]
    everything.line["mttf"], everything.line["mttr"] = 990, 10
    everything.trafo3w["forced_outage_rate"] = 0.02
    everything.load["voll"] = 7_000
    pp.create_poly_cost(everything, 0, "gen", 30, cp0_eur=5, cp2_eur_per_mw2=0.1)
    pp.create_pwl_cost(everything, 0, "sgen", [[0, 2, 10], [2, 8, 30]])
    n = from_pandapower(everything)
    costs = n.generators[["stand_by_cost", "marginal_cost", "marginal_cost_quadratic"]]

    assert n.generators["forced_outage_rate"].dropna().to_dict() == {"gas": 0.1}
    assert n.lines.loc["twin", ["forced_outage_rate", "mttr"]].tolist() == [0.01, 10]
    assert list(n.transformers["forced_outage_rate"].dropna().index) == [
        "trafo3w 0 hv",
        "trafo3w 1 hv",
    ]
    assert n.loads.at["town", "voll"] == 7_000
    assert costs.loc[["gas", "wind"]].to_numpy().tolist() == [[5, 30, 0.1], [0, 25, 0]]


@pytest.mark.parametrize(
    ("sgen", "unserved"),
    [
        ({"p_mw": 100, "scaling": 0.1, "max_p_mw": 100}, 20),
        ({"p_mw": 100, "scaling": 0.1, "max_p_mw": 25, "controllable": True}, 5),
        ({"p_mw": -5, "max_p_mw": 0, "controllable": False}, 35),
    ],
)
def test_a_static_generator_gives_its_set_point_unless_it_is_controllable(pair, sgen, unserved):
    pp.create_sgen(pair, 1, **sgen)

    result = from_pandapower(pair, 20).srpm.assess()

    assert result.metrics.at["eue", "value"] == pytest.approx(unserved)


def test_what_may_not_be_meant_is_pointed_out(pair, caplog):
    pp.create_impedance(pair, 0, 1, 0.0001, 0.0005, 1)
    pp.create_storage(pair, 1, p_mw=0, max_e_mwh=100, soc_percent=50)
    pair.load["controllable"] = True
    pair.ext_grid["FOR"] = pair.bus["forced_outage_rate"] = 0.5

    assert from_pandapower(pair).srpm.assess().objective > 0
    for notice in ("sn_mva limits", "left empty", "controllable load", "'FOR' is not", "bus 0, 1"):
        assert notice in caplog.text
    pair.impedance["max_loading_percent"] = 0
    assert from_pandapower(pair).srpm.assess().objective == 0


def test_a_grid_without_a_slack_keeps_its_islands(pair):
    pair.ext_grid = pair.ext_grid.iloc[:0]
    pp.create_gen(pair, 0, 10, max_p_mw=45)
    far, farther = pp.create_buses(pair, 2, 110)
    add_line(pair, far, farther)
    pp.create_sgen(pair, far, 4)
    pp.create_load(pair, farther, 6)

    assert from_pandapower(pair).srpm.assess().loads["eue"].tolist() == pytest.approx([5, 2])


def test_a_name_that_looks_made_up_does_not_collide(pair):
    pp.create_load(pair, 1, 1, name="load 2")
    pp.create_load(pair, 1, 2)

    assert from_pandapower(pair).loads["p_set"].to_dict() == {
        "town": 50,
        "load 2 (load 1)": 1,
        "load 2": 2,
    }


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "p_mw", np.nan, "load 0: p_mw"),
        ("load", "bus", 5, "load 0: its bus does not exist"),
        ("load", "in_service", None, "load 0: in_service"),
        ("line", "x_ohm_per_km", 0.0, "line 0: it has no reactance"),
        ("line", "max_i_ka", -1.0, "line 0: max_i_ka"),
        ("ext_grid", "max_p_mw", "1,5", "ext_grid 0: max_p_mw"),
    ],
)
def test_bad_figures_are_refused_by_row(pair, table, column, value, message):
    pair[table][column] = value
    with pytest.raises(InputError, match=message):
        from_pandapower(pair)


def test_a_transformer_that_its_source_left_unrated_has_no_limit(caplog):
    net = networks.case14()
    net.trafo.loc[0, "sn_mva"] = 99.999
    limits = from_pandapower(net).transformers["s_max_pu"]

    assert limits.tolist() == [np.inf, 1, 1, 1, 1]
    assert "stands for no rating, so for no limit: trafo 0" in caplog.text


def test_an_unsupported_element_is_refused(pair):
    pp.create_tcsc(pair, 0, 1, 1, -10, 5, 140)
    with pytest.raises(InputError, match="tcsc 0"):
        from_pandapower(pair)


def test_json_gives_the_same_network(everything, tmp_path, caplog):
    pp.create_pwl_cost(everything, 0, "gen", [[8, 20, 10], [20, 40, 30]])
    pytest.importorskip("pandapower.control").ContinuousTapControl(everything, 0, 1.0)
    pp.to_json(everything, str(tmp_path / "grid.json"))
    read = read_pandapower_json(tmp_path / "grid.json", 30)
    assert "Controllers are not run" in caplog.text
    direct = from_pandapower(everything, 30)

    for kind in ("buses", "loads", "generators", "storage_units", "lines", "transformers", "links"):
        pd.testing.assert_frame_equal(getattr(read, kind), getattr(direct, kind))


@pytest.mark.parametrize("nested", [False, True])
def test_json_that_names_a_foreign_class_is_refused(pair, tmp_path, nested):
    foreign = {"_module": "fractions", "_class": "Fraction", "_object": "1/3"}
    document = json.loads(pp.to_json(pair))
    if nested:
        load = document["_object"]["load"]
        load["_object"] = load["_object"].replace('"town"', json.dumps(foreign))
    else:
        document["_object"]["extra"] = foreign
    (tmp_path / "grid.json").write_text(json.dumps(document))

    with pytest.raises(InputError, match=r"grid\.json.*fractions\.Fraction"):
        read_pandapower_json(tmp_path / "grid.json")


@pytest.mark.parametrize("content", [b"", b"[]", b'{"_class": "pandapowerNet"}', b"\x80\x04K\x01."])
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "grid.json").write_bytes(content)
    with pytest.raises(InputError, match=r"grid\.json"):
        read_pandapower_json(tmp_path / "grid.json")
