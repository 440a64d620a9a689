import logging
import re
import subprocess
import sys

import pandas as pd
import pypsa
import pytest
import xarray as xr
from click.testing import CliRunner

import pypsa_srpm
from pypsa_srpm.cli import main


def srpm(*arguments):
    return CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)


def assert_refused(run, *words):
    assert run.exit_code != 0
    assert run.stdout == ""
    assert run.stderr.count("Error:") == 1
    assert "Unexpected" not in run.stderr
    for word in words:
        assert word in run.stderr


def row(run, first_cell):
    """The cells of the first printed row that starts with `first_cell`."""
    rows = (re.split(r"\s{2,}", line.strip()) for line in run.stdout.splitlines())
    return next(cells for cells in rows if cells[0] == first_cell)


def notices(stderr):
    """The lines of `stderr`, but for the one that only the first run after installing prints."""
    return [line for line in stderr.splitlines() if not line.startswith("Note: Compiling")]


def replace_assess(monkeypatch, function):
    monkeypatch.setattr(type(pypsa.Network().srpm), "assess", function)


@pytest.fixture
def n():
    """Loads of 100, 90 and 80 MW for 2, 5 and 10 hours, for which an auction buys 90 MW."""
    n = pypsa.Network(name="town")
    n.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
    n.snapshot_weightings["objective"] = [2.0, 5.0, 10.0]
    n.add("Bus", "b")
    n.add("Load", "homes", bus="b", p_set=[100.0, 90.0, 80.0])
    n.add("Generator", "gas", bus="b", p_nom_extendable=True, p_nom_max=200, capital_cost=50_000)
    return n


@pytest.fixture
def saved(n, tmp_path):
    def save(name="town.nc"):
        path = tmp_path / name
        (n.export_to_netcdf if path.suffix else n.export_to_csv_folder)(path)
        return path

    return save


def test_assess_prints_the_three_bus_prices_and_settlement():
    run = srpm("assess", "three-bus")

    assert (run.exit_code, notices(run.stderr)) == (0, [])
    assert "exact" in run.stdout
    assert (row(run, "B")[1], row(run, "B")[-1]) == ("9,000", "7,851")
    assert row(run, "G2") == ["G2", "B", "220.0", "8,182", "1.13", "1,800,000"]
    assert row(run, "Load payments")[1] == "3,330,000"
    assert row(run, "Resource receipts")[1] == "2,490,000"
    assert row(run, "Congestion rent")[1] == "840,000"


@pytest.mark.slow
def test_a_report_is_written_into_a_new_folder(tmp_path):
    run = srpm("assess", "three-bus", "--report", tmp_path / "new" / "report.html")

    assert run.exit_code == 0
    assert "Loads pay 3,330,000" in (tmp_path / "new" / "report.html").read_text("utf-8")


def test_a_report_does_not_replace_the_network(saved):
    network = saved()

    assert_refused(srpm("assess", network, "--report", network), "--report", ".html")


def test_a_cap_on_eue_prints_the_voll_that_it_implies(saved):
    # From 90 MW on, a MW costs 50,000 and saves 2 MWh.
    run = srpm("auction", saved(), "--eue-max", 10)

    assert "implies a value of lost load of 25,000" in run.stdout


@pytest.mark.slow
def test_the_demo_has_prices_that_differ_by_bus(tmp_path):
    run = srpm("auction", "ieee-rts-79", "--samples", 20, "--out", tmp_path / "demo.nc")
    result = pypsa_srpm.read_result(tmp_path / "demo.nc")

    assert result.buses["mean_lsrp"].max() > 1.5 * result.buses["mean_lsrp"].min()
    assert {"accepted", "rejected"} <= set(result.resources["status"])
    for heading in ("95 %", "high", "Offers", "(LSRP)", "(RCP)", "(LCP)", "Settlement"):
        assert heading in run.stdout
    assert max(map(len, run.stdout.splitlines())) <= 80


def test_assess_runs_the_published_system_with_the_given_seed(tmp_path):
    srpm("assess", "ieee-rts-79", "--samples", 5, "--seed", 4, "--out", tmp_path / "r.nc")
    expected = pypsa_srpm.examples.ieee_rts_79().srpm.assess(samples=5, seed=4)

    result = pypsa_srpm.read_result(tmp_path / "r.nc")
    pd.testing.assert_frame_equal(result.metrics, expected.metrics)


@pytest.mark.parametrize("name", ["town.nc", "town"])
@pytest.mark.parametrize("method", ["extensive", "decomposed"])
@pytest.mark.slow
def test_auction_reads_netcdf_and_csv(saved, name, method):
    run = srpm("auction", saved(name), "--method", method)

    assert method in run.stdout
    assert row(run, "gas") == ["gas", "b", "marginal", "90.0", "50,000", "50,000"]


def test_voll_option_reaches_loads_without_one_and_the_notice_shows(saved):
    run = srpm("auction", saved(), "--voll", 30_000)

    assert row(run, "gas")[3] == "100.0"
    assert re.search(r"Note: .*voll", run.stderr, re.IGNORECASE)


def test_penalty_turns_an_infeasible_state_into_a_violation(n, saved):
    n.add("Generator", "must run", bus="b", p_nom=95, p_min_pu=1)

    assert_refused(srpm("assess", saved()), "must run")
    run = srpm("assess", saved(), "--penalty", 50_000)
    assert "must run" in run.stdout.partition("Limits broken")[2].partition("\n\n")[0]


def test_a_large_network_prints_a_few_screens(n, saved):
    names = [f"a long name, as large models have them: {'north ' * 5}{i}" for i in range(300)]
    n.add("Bus", names)
    n.add("Load", names, bus=names, p_set=2.0)
    n.add("Generator", names, bus=names, p_nom=1.0)

    lines = srpm("assess", saved()).stdout.splitlines()

    assert len(lines) < 100
    assert max(map(len, lines)) <= 80
    assert sum("of 301" in line for line in lines) == 3


@pytest.mark.parametrize("command", ["assess", "auction"])
@pytest.mark.slow
def test_names_too_long_for_their_column_are_printed_in_full(n, saved, command):
    bus = "DE0 0 residential urban decentral heat"
    names = [f"{bus} pump-{year}" for year in (2035, 2045)]
    n.add("Bus", bus)
    n.add("Load", "far", bus=bus, p_set=1e6)
    n.add("Generator", names, bus=bus, p_nom=[1e5, 2e5])

    lines = srpm(command, saved()).stdout.splitlines()

    at = lines.index(f"  {names[1]}")
    assert lines[at + 1].strip() == bus
    assert lines[at + 2].split()[:2] == ["200,000.0", "170,000"]
    assert not any(".." in line for line in lines)
    assert max(map(len, lines)) <= 80


def test_the_capacity_of_a_store_is_printed_in_mwh(n, saved):
    offer = {"e_nom_extendable": True, "e_nom_min": 7.0, "capital_cost": 1e9}
    n.add("Store", "cavern", bus="b", **offer)

    run = srpm("auction", saved())

    rows = [line.split() for line in run.stdout.splitlines()]
    headings = [rows[i - 1] for i, cells in enumerate(rows) if cells[:1] == ["cavern"]]
    assert [("MWh" in cells, "MW" in cells) for cells in headings] == [(True, False)] * 2
    assert "MW" in row(run, "resource")


@pytest.mark.slow
def test_python_m_is_silent_on_stderr_when_it_is_no_terminal(n, saved, monkeypatch):
    monkeypatch.delenv("PYTHONWARNDEFAULTENCODING", raising=False)  # matplotlib would set it off
    n.loads["voll"] = 10_000.0
    command = [sys.executable, "-m", "pypsa_srpm", "auction", saved("town")]

    process = subprocess.run(command, capture_output=True, text=True, check=False)

    assert (process.returncode, notices(process.stderr)) == (0, [])
    assert process.stdout.startswith("town\nAuction")


def test_opening_a_file_does_not_look_for_updates(saved, monkeypatch):
    allowed = []
    monkeypatch.setattr(
        "pypsa.network.io._check_for_update",
        lambda *_: allowed.append(pypsa.options.general.allow_network_requests),
    )
    path = saved()
    with pypsa.option_context("general.allow_network_requests", True):
        srpm("assess", path)

    assert allowed == [False]


def test_version_answers():
    assert srpm("--version").stdout.startswith("srpm ")


def test_logging_is_left_as_it_was():
    root = logging.getLogger()
    before = (root.level, list(root.handlers))

    srpm("assess", "three-bus")

    assert (root.level, root.handlers) == before


@pytest.mark.slow
def test_out_writes_a_folder_of_csv_files_and_can_be_repeated(saved, tmp_path):
    out = tmp_path / "new" / "prices"
    for voll, bought in [(10_000, 90), (30_000, 100)]:
        assert srpm("auction", saved(), "--voll", voll, "--out", out).exit_code == 0
        assert pd.read_csv(out / "resources.csv")["capacity"].tolist() == pytest.approx([bought])


@pytest.mark.parametrize(
    ("source", "out", "cause"),
    [
        ("town.nc", "town.nc", "overwrite the input"),
        ("town.nc", "link.nc", "overwrite the input"),
        ("town", "town/../town", "overwrite the input"),
        ("town.nc", "town", "holds a PyPSA network"),
        ("town", "town.nc/below/result.nc", "cannot write"),
        ("town", "town/meta.json", "give a .nc file"),
        ("town", "prices.csv", "give a .nc file"),
        ("town", "notes", "is a file"),
        ("town", "folder.nc", "is a folder"),
    ],
)
@pytest.mark.slow
def test_a_bad_out_is_refused_before_the_run(saved, tmp_path, monkeypatch, source, out, cause):
    saved("town")
    (tmp_path / "link.nc").symlink_to(saved("town.nc"))
    (tmp_path / "notes").touch()
    (tmp_path / "folder.nc").mkdir()
    replace_assess(monkeypatch, lambda *_, **__: pytest.fail("the run started"))

    assert_refused(srpm("assess", tmp_path / source, "--out", tmp_path / out), cause)


def test_the_summary_survives_a_failure_to_save(tmp_path, monkeypatch):
    def disk_full(_result, path):
        raise OSError(28, "No space left on device", str(path))

    monkeypatch.setattr(pypsa_srpm.Result, "to_netcdf", disk_full)

    run = srpm("assess", "three-bus", "--out", tmp_path / "r.nc")

    assert run.exit_code == 1
    assert "No space left" in run.stderr
    assert "3,330,000" in run.stdout


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("--samples", "0"),
        ("--samples", "many"),
        ("--seed", "-1"),
        ("--voll", "nan"),
        ("--voll", "0"),
        ("--penalty", "inf"),
        ("--workers", "0"),
        ("--method", "fast"),
        ("--solver", "abacus"),
    ],
)
def test_a_bad_option_is_named(option, value):
    assert_refused(srpm("auction", "three-bus", option, value), option, value)


def test_a_missing_path_lists_the_examples():
    assert_refused(srpm("assess", "rts79"), "rts79", "ieee-rts-79")


def test_an_empty_folder_is_refused(tmp_path):
    assert_refused(srpm("assess", tmp_path), "buses.csv")


@pytest.mark.parametrize(("kept", "cause"), [(0, "not a netCDF file"), (3_000, "damaged")])
def test_a_truncated_file_is_refused(saved, kept, cause):
    path = saved()
    path.write_bytes(path.read_bytes()[:kept])

    assert_refused(srpm("assess", path), "town.nc", cause)


@pytest.mark.slow
def test_other_netcdf_files_are_refused(tmp_path):
    xr.Dataset({"wind": ("hour", [1.0, 2.0])}).to_netcdf(tmp_path / "weather.nc")
    srpm("assess", "three-bus", "--out", tmp_path / "result.nc")

    for name in ("weather.nc", "result.nc"):
        assert_refused(srpm("assess", tmp_path / name), name, "not a PyPSA network")


def test_a_bad_value_is_named_with_its_component(n, saved):
    n.generators["forced_outage_rate"] = 5.0

    assert_refused(srpm("assess", saved()), "Generator 'gas'", "forced_outage_rate = 5")


def test_what_the_model_lacks_is_refused_by_name(n, saved):
    n.add("StorageUnit", "battery", bus="b", p_nom=10, p_set=5)

    assert_refused(srpm("assess", saved()), "StorageUnit", "battery")


@pytest.mark.parametrize(
    ("failure", "exit_code", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted"),
        (MemoryError(), 1, "--samples"),
        (ZeroDivisionError("a fault of ours"), 1, "--debug"),
    ],
)
@pytest.mark.slow
def test_a_stopped_run_ends_in_one_line(tmp_path, monkeypatch, failure, exit_code, message):
    def fail(*_, **__):
        raise failure

    replace_assess(monkeypatch, fail)

    run = srpm("assess", "three-bus", "--out", tmp_path / "prices")

    assert run.exit_code == exit_code
    assert message in run.stderr
    assert len(run.stderr.strip().splitlines()) == 1
    assert not any(tmp_path.iterdir())


def test_debug_lets_the_traceback_through(tmp_path):
    with pytest.raises(pypsa_srpm.errors.InputError, match=r"buses\.csv"):
        srpm("assess", tmp_path, "--debug")


@pytest.mark.slow
def test_maintenance_is_scheduled_on_request(tmp_path):
    n = pypsa_srpm.examples.ieee_rts_79(maintenance=True)
    n.srpm.schedule_maintenance()
    path = tmp_path / "result.nc"
    srpm("assess", "ieee-rts-79", "--schedule-maintenance", "--samples", 20, "--out", path)
    expected = n.srpm.assess(samples=20).objective
    assert pypsa_srpm.read_result(path).objective == pytest.approx(expected)
    assert "no schedule" not in srpm("check", "ieee-rts-79", "--schedule-maintenance").stdout


def test_zones_and_sharing_reach_the_call_and_the_maintenance(n, saved, monkeypatch):
    n.c.buses.static["area"] = "north"
    seen = {}

    def stop(_, **options):
        seen["assess"] = options["zones"], options["sharing"]
        raise pypsa_srpm.InputError("Far enough.")

    replace_assess(monkeypatch, stop)
    monkeypatch.setattr(type(n.srpm), "schedule_maintenance", lambda _, **given: seen.update(given))
    srpm("assess", saved(), "--zones", "area", "--sharing", "local", "--schedule-maintenance")

    assert (seen["assess"], seen["zones"]) == (("area", "local"), "area")


@pytest.mark.slow
def test_zones_that_cannot_be_used_are_refused(saved):
    assert_refused(srpm("assess", saved(), "--zones", "area"), "'area'", "column")
    assert_refused(srpm("market", saved(), "--zones", "carrier"), "--schedule-maintenance")
    checked = srpm("check", saved(), "--zones", "area")
    assert (checked.exit_code, "'area'" in checked.stdout) == (1, True)
