import pandas as pd
import pytest
from click.testing import CliRunner

from pypsa_srpm.cli import main
from tests.networks import VOLL, one_bus
from tests.studies.firm import two_zones


def run(command, n, tmp_path, *arguments):
    n.export_to_netcdf(tmp_path / "n.nc")
    return CliRunner().invoke(main, [command, str(tmp_path / "n.nc"), *map(str, arguments)])


@pytest.fixture
def short():
    return one_bus([130, 110, 80], 100, hours=[2, 5, 10])


@pytest.mark.slow
def test_firm_capacity_is_printed_and_written(short, tmp_path):
    done = run("firm-capacity", short, tmp_path, "--lole", 7, "--out", tmp_path / "mw.csv")

    assert "a LOLE of 7 h" in done.output
    assert ["system", "-20", "MW"] in [line.split() for line in done.output.splitlines()]
    assert pd.read_csv(tmp_path / "mw.csv")["value"].tolist() == [-20]


@pytest.mark.slow
def test_the_options_reach_the_call(tmp_path):
    n = two_zones()
    arguments = "--eue", 3, "--zone", "all", "--sharing", "local", "--samples", 30, "--seed", 2

    run("firm-capacity", n, tmp_path, *arguments, "--out", tmp_path / "mw.xlsx")

    expected = n.srpm.firm_capacity(eue=3, zone="all", sharing="local", samples=30, seed=2)
    written = pd.read_excel(tmp_path / "mw.xlsx", index_col="zone")
    assert written["value"].to_dict() == pytest.approx(expected["value"].to_dict())


@pytest.mark.slow
def test_the_curve_is_printed_written_and_drawn(short, tmp_path):
    files = "--out", tmp_path / "curve.csv", "--plot", tmp_path / "curve.svg"

    done = run("demand-curve", short, tmp_path, "--mw", "-25,20", *files)

    assert ["-25", "170,000", "17.0", "335"] in [line.split() for line in done.output.splitlines()]
    written = pd.read_csv(tmp_path / "curve.csv", index_col="mw")
    assert written["rcp"].to_dict() == pytest.approx({-25: 17 * VOLL, 20: 2 * VOLL})
    assert "Firm capacity added" in (tmp_path / "curve.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("firm-capacity three-bus", "either --lole or --eue"),
        ("firm-capacity three-bus --eue 1 --out mw.nc", "ends in .csv or .xlsx"),
        ("firm-capacity three-bus --eue 1 --table own.csv --out own.csv", "overwrite an input"),
        ("demand-curve three-bus --plot curve.txt", "ends in .png, .svg or .pdf"),
        ("demand-curve three-bus --zone all --zone DE", "no other beside it"),
        ("demand-curve three-bus --mw 1,x", "not a list of numbers"),
    ],
)
def test_mistakes_are_refused_before_the_run(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.csv").write_text("name,voll\n", "utf-8")

    done = CliRunner().invoke(main, arguments.split())

    assert done.exit_code
    assert message in done.output
