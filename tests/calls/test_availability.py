"""Runs on the user's own histories."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from pypsa_srpm import read_result
from pypsa_srpm.cli import main
from pypsa_srpm.errors import InputError
from tests.checks import close_to
from tests.networks import VOLL, add_offer, one_bus, random_grid, triangle
from tests.peers import sample_as_network, solve_with_pypsa
from tests.results.made_up import assert_identical
from tests.systems import random_system

slow = pytest.mark.slow


def town():
    """Demand of 100, 90 and 50 MW for 1, 2 and 3 hours, and two plants that have no rates."""
    n = one_bus([100, 90, 50], 80, hours=[1, 2, 3])
    n.add("Generator", "engine", bus="bus", p_nom=40)
    return n


def records(n):
    """In 2019, 20 MW are short for 1 h and 10 MW for 2 h. In 2020, 10 MW for 3 h."""
    years = {
        2019: {"plant": [0.5, 1, 1], "engine": [1, 0, 1]},
        2020: {"plant": [1, 1, 0], "engine": [1, 1, 1]},
    }
    return pd.concat({year: pd.DataFrame(own, n.snapshots) for year, own in years.items()})


def assert_same_figures(actual, expected):
    """UCAP and the intervals may differ: they come from the histories in place of the rates."""
    assert actual.objective == close_to(expected.objective)
    for name in ("lsrp", "metrics", "resources", "loads", "buses", "flowgates"):
        tables = [getattr(result, name) for result in (actual, expected)]
        kept = [c for c in tables[0] if not any(w in str(c) for w in ("low", "high", "ucap"))]
        pd.testing.assert_frame_equal(*(t[kept] for t in tables), rtol=1e-5, atol=1e-3, obj=name)


def with_every_cause(n):
    """Give a network uncertain loads, a derated state, maintenance and a common outage."""
    generators = n.generators
    names = generators.index.get_level_values(-1).unique()
    n.loads["demand_std"] = 0.1
    generators["derated_rate"], generators["derated_pu"] = 0.1, 0.4
    first = generators.index[generators.index.get_level_values(-1) == names[0]]
    share = 0.5 * (np.arange(len(n.snapshots)) % 3 == 1)
    n.generators_t["planned_outage"] = pd.DataFrame(
        np.outer(share, [1] * len(first)), n.snapshots, first
    )
    n.srpm.add_common_outage("pipe", [("Generator", name) for name in names[:2]], 0.1, mttr=2)
    return n


def test_records_give_the_figures_worked_out_by_hand(tmp_path):
    n = town()
    result = n.srpm.assess(availability=records(n))

    assert result.metrics.loc[["eue", "lole"], "value"].tolist() == close_to([35, 3])
    assert result.metrics.loc["eue", "stderr"] == close_to(5)
    assert result.rcp.tolist() == close_to([VOLL * (0.5 + 2) / 2, VOLL * (1 + 3) / 2])
    assert result.resources["ucap"].tolist() == close_to([(5.5 + 3) / 12, (4 + 6) / 12])
    assert 0 < result.metrics.loc["eue", "low"] < 30
    assert 40 < result.metrics.loc["eue", "high"] < np.inf
    assert (result.run["samples"], result.run["histories"]) == (2, 2)
    assert "2 samples of user-supplied histories" in repr(result)

    result.to_netcdf(tmp_path / "result.nc")
    saved = read_result(tmp_path / "result.nc")
    assert_identical(saved, result)
    outages = n.srpm.explain(saved, "bus").outages["Generator"].to_dict()
    assert outages == close_to({"plant": VOLL * (0.5 + 3) / 2, "engine": VOLL * 2 / 2})


def test_samples_may_be_fewer_than_the_histories_but_not_more():
    n = town()
    first = n.srpm.assess(samples=1, availability=records(n))
    assert first.metrics.loc["eue", "value"] == close_to(40)
    assert first.resources["ucap"].tolist() == close_to([5.5 / 6, 4 / 6])
    assert n.srpm.assess(tolerance=0.001, availability=records(n)).run["samples"] == 2
    for call in (n.srpm.assess, n.srpm.create_model, lambda **k: n.srpm.elcc("plant", **k)):
        with pytest.raises(InputError, match="samples = 1,000, but availability has only 2"):
            call(samples=1000, availability=records(n))


def test_a_history_replaces_every_cause_and_the_rest_keep_their_draws(caplog):
    n = one_bus([5000] * 3, 3000, hours=[1] * 3, forced_outage_rate=0.5, planned_outage_rate=0.1)
    n.add("Generator", "engine", bus="bus", p_nom=1000, forced_outage_rate=0.3, carrier="OCGT")
    n.generators.loc["plant", "carrier"] = "coal"
    n.srpm.add_common_outage("pipe", ["plant"], 0.5)
    engine = n.srpm.draw(30, seed=4)["Generator", "engine"]
    always_up = pd.DataFrame({"plant": True}, engine.index)

    result = n.srpm.assess(seed=4, availability=always_up)

    assert result.metrics.loc["eue", "value"] == close_to((2000 - 1000 * engine).sum() / 30)
    assert result.run["cautions"].endswith("keep their own draws and maintenance: 'engine'.")
    assert "plant" not in caplog.text
    assert list(n.srpm.explain(result, "bus").outages.index) == [("Generator", "engine")]
    n.srpm.use_typical_outages()
    both = always_up.assign(engine=engine)
    assert "cautions" not in n.srpm.assess(availability=both).run


def test_a_line_that_has_no_rate_can_have_a_history():
    n = triangle(hours=[1, 1])  # whole, it carries 45 of the 60 MW; without a-b, 30
    result = n.srpm.assess(availability=pd.DataFrame({"a-b": [1, 0], "a-c": [0, 1]}, n.snapshots))
    assert result.states.shed["town"].tolist() == close_to([30])
    assert n.srpm.explain(result, "c").outages.to_dict() == close_to({("Line", "a-b"): VOLL})


@pytest.mark.parametrize(
    "build",
    [
        lambda: random_grid(1),
        pytest.param(lambda: random_system(0, "storage", "links", "periods"), marks=slow),
        pytest.param(lambda: random_system(1, "storage", "stores", "flowgates"), marks=slow),
    ],
    ids=["scenarios", "periods", "stores"],
)
@pytest.mark.slow
def test_draws_that_are_given_back_change_nothing(build):
    n = with_every_cause(build())
    bus = n.buses.index.get_level_values(-1)[2]
    drawn = n.srpm.assess(samples=12, seed=3)
    expected = n.srpm.explain(drawn, bus)

    given = n.srpm.assess(availability=n.srpm.draw(12, seed=3))

    assert drawn.objective > 0
    assert_same_figures(given, drawn)
    assert given.run.get("cautions") == drawn.run.get("cautions")
    found = n.srpm.explain(given, bus)
    assert found.system == close_to(expected.system)
    assert found.flowgates.to_dict() == close_to(expected.flowgates.to_dict())
    own = expected.outages.drop(("CommonOutage", "pipe"), errors="ignore")
    assert found.outages.to_dict() == close_to(own.to_dict())


@slow
@pytest.mark.parametrize(
    ("call", "options"),
    [("auction", {"method": "decomposed"}), ("auction", {"method": "extensive"}), ("optimize", {})],
)
def test_capacities_are_chosen_as_on_the_same_draws(call, options):
    n, other = (with_every_cause(random_system(2, "storage", offers=True)) for _ in range(2))
    draws = n.srpm.draw(6, seed=3)
    drawn = getattr(other.srpm, call)(samples=6, seed=3, fresh_samples=0, **options)
    assert_same_figures(getattr(n.srpm, call)(availability=draws, **options), drawn)


def test_fresh_draws_are_the_histories_that_are_left_over(caplog):
    n = town()
    add_offer(n, "offer", 2 * VOLL, 100)  # worth its price for the 10 MW that are short for 3 h
    histories = records(n)
    histories.loc[2020, "plant"] = [0, 1, 1]  # 60 MW short for 1 h

    result = n.srpm.auction(samples=1, availability=histories, fresh_samples=5)

    assert result.resources.loc[("Generator", "offer"), "capacity"] == close_to(10)
    assert result.metrics.loc["eue", ["value", "fresh"]].tolist() == close_to([10, 50])
    assert result.run["fresh_samples"] == 1
    assert "only 1 are left over" in caplog.text
    assert "fresh" not in n.srpm.auction(availability=histories).metrics
    assert "no fresh draws" in caplog.text


def test_the_efc_of_records_is_that_worked_out_by_hand():
    n = town()
    # Without the engine, 60, 10, 20, 10 and 50 MW are short for 1, 2, 1, 2 and 3 h. With it, 70
    # MWh are: as with x firm MW, if (60 - x) + 3 (50 - x) = 70.
    found = n.srpm.elcc("engine", metric="eue", availability=records(n))
    assert found.loc["efc", "value"] == pytest.approx(35, abs=1e-3)
    # If the plant never fails, (20 - x) + 2 (10 - x) = 10 MWh a year.
    alone = n.srpm.elcc("engine", metric="eue", availability=records(n)[["engine"]])
    assert alone.loc["efc", "value"] == pytest.approx(10, abs=1e-3)


@slow
def test_the_one_model_has_the_histories():
    model = (n := town()).srpm.create_model(availability=records(n))
    model.solve(io_api="direct", output_flag=False)
    assert model.objective.value == close_to(35 * VOLL)


@slow
def test_with_storage_the_cost_is_pypsa_s_and_rcp_is_its_slope():
    n = random_system(0, "storage")
    names = [(c, name) for c in ("Generator", "StorageUnit") for name in n.c[c].static.index]
    shares = np.random.default_rng(0).uniform(0.3, 1, (len(n.snapshots), len(names)))
    history = pd.DataFrame(shares, n.snapshots, pd.MultiIndex.from_tuples(names))
    n.lines["forced_outage_rate"] = 0.0
    result = n.srpm.assess(availability=history)

    peer = n.copy()
    for component in ("Generator", "StorageUnit"):
        peer.c[component].static["forced_outage_rate"] = 0.0
        for bound in ("p_max_pu", "p_min_pu"):
            dense = peer.get_switchable_as_dense(component, bound)
            peer.c[component].dynamic[bound] = dense * history[component]
    assert result.objective == close_to(solve_with_pypsa(sample_as_network(peer)))

    for component, name in names:
        n.c[component].static.loc[name, "p_nom"] += 1e-3
        saved = result.objective - n.srpm.assess(availability=history).objective
        n.c[component].static.loc[name, "p_nom"] -= 1e-3
        assert result.rcp[component, name] == pytest.approx(saved / 1e-3, rel=1e-4, abs=0.1)


@slow
def test_a_cluster_gives_the_same_result():
    distributed = pytest.importorskip("distributed")
    n = with_every_cause(random_system(0, "storage"))
    draws = n.srpm.draw(8)
    serial = n.srpm.assess(availability=draws, workers=1)
    on_loopback = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=1, **on_loopback) as cluster,
        cluster.get_client() as client,
    ):
        assert_identical(n.srpm.assess(availability=draws, client=client), serial)


@pytest.mark.slow
def test_the_commands_take_a_file(tmp_path):
    n = town()
    n.generators.loc["plant", ["p_nom", "forced_outage_rate", "planned_outage_rate"]] = (
        8000,
        0.6,
        0.1,
    )
    n.export_to_netcdf(network := tmp_path / "town.nc")
    records(n).rename_axis(["year", "snapshot"]).to_csv(path := tmp_path / "records.csv")

    def run(command, *more):
        arguments = [command, network, "--availability", path, *more]
        return " ".join(CliRunner().invoke(main, list(map(str, arguments))).output.split())

    assert "2 samples of user-supplied histories" in run("assess")
    assert "could overwrite" in run("assess", "--out", tmp_path)
    report = run("check")
    assert "histories of 2 components, 2 samples" in report
    assert "2 with a history" in report
    for alarm in ("no outage data", "never fails", "single unit", "half of the time", "schedule"):
        assert alarm not in report
    path.write_text(path.read_text().replace("0.5", "50"))
    assert "Generator 'plant' has 50 in sample 2019" in run("check")
