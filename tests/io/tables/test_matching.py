"""Which components a row is for."""

import pytest

from pypsa_srpm.errors import InputError
from tests.io.tables.conftest import FOR


def test_a_name_beats_a_carrier_cell_by_cell(n, read):
    read(n, "name,carrier,FOR,mttr,units,unit size\nG1,,0.1,,2,\n,gas,0.05,40,,100")
    columns = n.generators.loc[["G1", "G2"], [FOR, "mttr", "num_units"]]
    assert columns.to_numpy().tolist() == [[0.1, 40, 2], [0.05, 40, 3]]


def test_a_component_column_tells_apart_a_shared_name(n, read):
    read(n, "component,name,mttr\nlines,7.0,5\nGenerator,7,6")
    assert (n.lines.loc["7", "mttr"], n.generators.loc["7", "mttr"]) == (5, 6)


def test_a_general_table_may_have_carriers_that_the_network_lacks(n, read, caplog):
    n.generators.loc[["G1", "7"], "carrier"] = ["CCGT", "waste"]
    read(n, "tech,mttr\nOCGT,10\nCCGT,20\ntidal,30\ngas,40")
    assert n.generators["mttr"].dropna().to_dict() == {"G1": 20, "G2": 40}
    assert "their rows are not read: 'OCGT', 'tidal'" in caplog.text
    assert "have no row: 'waste'" in caplog.text


def test_a_misspelt_carrier_is_not_taken_for_an_absent_one(n, read):
    n.generators.loc["G1", "carrier"] = "nuclear"
    with pytest.raises(InputError, match=r"row 3: .* 'nuclaer'. Did you mean 'nuclear'"):
        read(n, "carrier,mttr\ngas,40\nnuclaer,150")


def test_an_exact_name_beats_one_in_another_case(n, read):
    n.add("Generator", ["Mill", "mill"], bus="a")
    read(n, "name,mttr\nmill,5")
    assert n.generators["mttr"].dropna().to_dict() == {"mill": 5}
    with pytest.raises(InputError, match="could be any of 'Mill', 'mill'"):
        read(n, "name,mttr\nMILL,5")
