import pypsa
import pytest
from click.testing import CliRunner

from pypsa_srpm.cli import main


@pytest.mark.parametrize(("code_page", "shown"), [("cp1252", "?ódz"), ("cp1250", "Łódź")])
def test_any_name_is_printed_in_a_windows_code_page(code_page, shown, tmp_path):
    n = pypsa.Network()
    n.add("Bus", "Łódź")
    n.add("Load", "homes", bus="Łódź", p_set=60)
    n.add("Generator", "plant", bus="Łódź", p_nom=50)
    n.export_to_netcdf(tmp_path / "grid.nc")
    run = CliRunner(charset=code_page).invoke(main, ["assess", str(tmp_path / "grid.nc")])

    assert run.exit_code == 0
    assert shown in run.stdout
