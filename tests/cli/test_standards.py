"""Standards and modules on the command line, in the summary, the report and the saved files."""

import pandas as pd
import pytest
from click.testing import CliRunner

from pypsa_srpm import read_result
from pypsa_srpm.cli.commands import main
from tests.checks import close_to
from tests.investment.test_lole_standard import staircase
from tests.investment.zonal import two_periods


def auction(n, folder, *options):
    n.export_to_netcdf(folder / "network.nc")
    run = CliRunner().invoke(main, ["auction", str(folder / "network.nc"), *map(str, options)])
    return run.exit_code, " ".join(run.output.split())


def test_a_standard_in_hours_and_the_shortfall_are_printed(tmp_path):
    """108 MW at 61,000 earn nothing, as no hour is short. They save 10 MWh for 12 x 61,000."""
    code, text = auction(staircase(p_nom_mod=12), tmp_path, "--lole-max", 3)

    assert code == 0
    assert "The standard of 3 h implies a value of lost load of 73,2" in text
    assert "Accepted offers short of their price: 1, by 6,588,000 in all." in text


@pytest.mark.slow
def test_standards_by_zone_and_period_are_printed_reported_and_saved(tmp_path):
    standards = ["--eue-max", "2040=4", "--eue-max", "south=1", "--eue-max", "south:2030=0.5"]
    files = ["--out", tmp_path / "result.nc", "--report", tmp_path / "report.html"]

    code, text = auction(two_periods(), tmp_path, "--samples", 10, *standards, *files)

    assert code == 0
    result = read_result(tmp_path / "result.nc")
    limits = {("all", 2040): 4, ("south", 2030): 0.5, ("south", 2040): 1}
    assert result.standards["limit"].to_dict() == limits
    for shown in (text, (tmp_path / "report.html").read_text(), repr(result)):
        assert "south 2030" in shown
    result.to_csv(tmp_path)
    saved = pd.read_csv(tmp_path / "standards.csv")["implied_voll"]
    assert saved.tolist() == close_to(result.standards["implied_voll"].tolist())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--lole-max", "DE"], "is not of the form 3 or DE=3"),
        (["--lole-max", "DE=3", "--lole-max", "DE=4"], "DE has more than one standard"),
    ],
)
def test_a_bad_standard_is_refused(options, message):
    run = CliRunner().invoke(main, ["auction", "ieee-rts-79", *options])

    assert run.exit_code == 2
    assert message in run.output
