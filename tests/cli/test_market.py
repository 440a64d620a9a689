import pandas as pd
import pytest
from click.testing import CliRunner

from pypsa_srpm.cli import main
from tests.market.cases import baldick, two_buses


def market(n, tmp_path, *arguments):
    n.export_to_netcdf(tmp_path / "n.nc")
    return CliRunner().invoke(main, ["market", str(tmp_path / "n.nc"), *arguments])


@pytest.mark.parametrize(
    ("rule", "payments"), [("250", "14,000"), ("50%", "16,750"), ("largest", "14,000")]
)
@pytest.mark.slow
def test_it_prints_the_settlement(tmp_path, rule, payments):
    done = market(baldick(500), tmp_path, "--reserve", f"spin={rule}")
    assert ["load", "payments", payments] in [line.split() for line in done.output.splitlines()]


@pytest.mark.slow
def test_it_writes_the_tables(tmp_path):
    done = market(
        two_buses(), tmp_path, "--generator-contingency", "G2", "--out", str(tmp_path / "m")
    )
    assert "8,000" in done.output
    prices = pd.read_csv(tmp_path / "m" / "generator_price.csv", index_col=0)
    assert prices.iloc[0].tolist() == pytest.approx([20, 30, 50])


@pytest.mark.parametrize(
    ("arguments", "cause"), [(["--reserve", "spin"], "spin=250"), (["--out", "m.nc"], "folder")]
)
def test_bad_options_get_one_message(tmp_path, arguments, cause):
    done = market(two_buses(), tmp_path, *arguments)
    assert done.exit_code != 0
    assert cause in done.output
