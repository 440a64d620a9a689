import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_srpm.io.availability.read import read_availability
from pypsa_srpm.system.check.network import check_network
from tests.cli.test_commands import replace_assess, srpm


@pytest.fixture
def n():
    """A network with nothing wrong."""
    n = pypsa.Network(name="valley")
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="h"))
    n.snapshot_weightings["objective"] = 4380.0
    n.add("Bus", ["a", "b"])
    n.add("Line", ["l1", "l2"], bus0="a", bus1="b", x=0.1, s_nom=100)
    n.add("Load", "town", bus="b", p_set=[80.0, 60.0])
    n.add("Generator", ["coal", "gas"], bus="a", p_nom=70, forced_outage_rate=0.05, mttr=40)
    return n


def check(n, folder, *options):
    """The exit code, and the report on one line."""
    n.export_to_netcdf(folder / "n.nc")
    run = srpm("check", folder / "n.nc", *options)
    assert run.stderr == ""
    return run.exit_code, " ".join(run.stdout.split())


def test_it_reports_contents_and_defaults_without_solving(n, tmp_path, monkeypatch):
    replace_assess(monkeypatch, lambda *_, **__: pytest.fail("a run started"))
    n.generators["marginal_cost"] = 20.0

    code, report = check(n, tmp_path, "--voll", 7000)

    assert code == 0
    for words in (
        "PyPSA netCDF file",
        "joint peak of 80.0 MW",
        "Generator: 2, of 140.0 MW, 2 can fail",
        "no voll, so 7,000 per MWh",
        "Line, 2 of 2: no forced_outage_rate",
        "ignores operating costs",
        "0 errors, 0 warnings",
    ):
        assert words in report
    assert report.count("voll") == 1


def test_it_reports_every_error_and_the_warnings_too(n, tmp_path):
    n.generators["forced_outage_rate"] = 5.0
    n.generators.loc["gas", ["p_nom", "p_min_pu"]] = 9000, 2
    n.lines.loc["l1", "x"] = 0
    n.lines.loc["l2", "bus1"] = "nowhere"
    n.loads["voll"] = -1.0
    (tmp_path / "t.csv").write_text("name,mttr\nunheard of,5\n")

    code, report = check(n, tmp_path, "--table", tmp_path / "t.csv")

    warnings, _, errors = report.partition("Warnings")[2].partition("Errors")
    assert code == 1
    assert "'gas': a single unit" in warnings
    for words in ("rate = 5", "p_min_pu = 2", "x = 0", "'nowhere'", "voll = -1", "unheard of"):
        assert words in errors
    assert "6 errors" in errors


@pytest.mark.parametrize(
    ("table", "attribute", "value", "words"),
    [
        ("generators", "forced_outage_rate", np.nan, "no outage data"),
        ("generators", "forced_outage_rate", 1.0, "half of the time"),
        ("generators", "p_nom", 5000.0, "a single unit"),
        ("generators", "p_nom", np.inf, "unlimited capacity"),
        ("generators", "p_nom", 30.0, "by up to 20.0 MW"),
        ("generators", "p_min_pu", 0.5, "exceed demand by up to 10.0 MW"),
        ("generators", "p_nom_extendable", True, "no capital_cost"),
        ("lines", "s_nom", 0.0, "'l1', 'l2': a rating of zero"),
        ("lines", "active", False, "without supply: 1, each named by one of its buses: 'b'"),
        ("snapshot_weightings", "objective", 12.0, "24 h, not a year"),
    ],
)
@pytest.mark.slow
def test_each_suspicious_input_gives_one_warning(n, table, attribute, value, words):
    getattr(n, table)[attribute] = value

    findings = check_network(n, 10_000)

    assert (len(findings.warnings), findings.errors) == (1, [])
    assert words in findings.warnings[0]


def test_links_split_units_and_scenarios_give_no_warning(n):
    n.add("Bus", "isle")
    n.add("Load", "isle", bus="isle", p_set=5.0)
    n.add("Link", "cable", bus0="a", bus1="isle", p_nom=10)
    n.generators[["p_nom", "num_units"]] = 5000.0, 10
    n.set_scenarios({"dry": 0.5, "wet": 0.5})

    findings = check_network(n, 10_000)

    assert (findings.warnings, findings.errors) == ([], [])
    assert "Scenarios: 2" in findings.contents


@pytest.mark.parametrize(
    ("inputs", "warnings"),
    [({"p_nom": 4000}, 0), ({"p_nom": 9000}, 1), ({"p_nom": 9000, "unit_size": 1000}, 0)],
)
@pytest.mark.slow
def test_a_plant_that_is_a_link_is_sized_by_its_output(n, inputs, warnings):
    n.add("Bus", "fuel", carrier="uranium")
    n.add("Generator", "mine", bus="fuel", p_nom=np.inf)
    n.add("Link", "plant", bus0="fuel", bus1="a", efficiency=0.33, forced_outage_rate=0.1, **inputs)

    found = check_network(n, 10_000).warnings

    assert ["Link 'plant': a single unit" in doubt for doubt in found] == [True] * warnings


def test_what_only_an_auction_refuses_is_marked(n):
    n.add("Generator", "new", bus="b", p_nom_extendable=True, capital_cost=-1)

    (error,) = check_network(n, 10_000).errors

    assert error.startswith("In an auction: Generator 'new' has capital_cost = -1")


def test_reactances_that_cancel_are_an_error(n):
    n.lines["x"] = [0.1, -0.1]

    (error,) = check_network(n, 10_000).errors

    assert "add up to zero" in error


def test_it_shows_every_kind_of_outage(n, tmp_path):
    n.generators.loc["coal", ["derated_rate", "derated_pu"]] = 0.1, 0.5
    n.generators["planned_outage_rate"] = 0.1
    n.generators_t["planned_outage"] = pd.DataFrame({"gas": [0, 0.2]}, n.snapshots)
    n.generators_t["forced_outage_rate"] = pd.DataFrame({"gas": [0.1, 0.2]}, n.snapshots)
    n.srpm.add_common_outage("tower", ["l1", "l2"], [0.01, 0.02])

    code, report = check(n, tmp_path)

    assert code == 0
    for words in (
        "1 with a rate that varies, 1 with a derated state, 1 with scheduled maintenance, 1 with "
        "maintenance still to be scheduled",
        "Line: 2, 2 can fail, 2 in a common outage",
        "Common outages: 1, 1 with a rate that varies ('tower')",
        "drawn on its own ('tower')",
        "0 warnings",
    ):
        assert words in report
    assert "never fails" not in report


@pytest.mark.parametrize("kind", ["derated", "common"])
def test_other_kinds_of_outage_are_outage_data(n, kind):
    del n.generators["forced_outage_rate"]
    if kind == "common":
        n.srpm.add_common_outage("yard", ["a"], 0.01)
    else:
        n.generators[["derated_rate", "derated_pu"]] = 0.1, 0.5
    assert check_network(n, 1).warnings == []


def test_histories_are_outage_data(n):
    history = n.srpm.draw(2)
    del n.generators["forced_outage_rate"]
    assert check_network(n, 1, read_availability(n, history)).warnings == []


def test_it_lists_what_is_wrong_with_the_other_kinds_of_outage(n):
    n.generators["derated_rate"] = [0.1, 0.99]
    n.generators["derated_pu"] = [np.nan, 1]
    n.generators["planned_outage_rate"] = [0.6, 2]
    for name, member in {"pipe": "gas", "tower": "l1", "mast": "l1"}.items():
        n.srpm.add_common_outage(name, [member], 0.7 if name == "pipe" else 0)
    warnings = " ".join(check_network(n, 1).warnings)
    n.remove("Line", "l1")
    n.global_constraints.loc["pipe", "mttr"] = -1
    errors = check_network(n, 1).errors

    for words in ("'gas': derated half", "'coal': in maintenance half", "a derated_pu of 1"):
        assert words in warnings
    for words in ("'pipe': it holds half", "'mast': a forced_outage_rate of 0", "same members"):
        assert words in warnings
    expected = ["give derated_pu", "exceed 1", "rate = 2", "'tower' lists", "'mast' lists", "= -1"]
    assert [sum(words in error for error in errors) for words in expected] == [1] * len(errors)
