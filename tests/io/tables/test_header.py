"""Which columns are read, which are left out, and where their units come from."""

import pytest

from pypsa_srpm.errors import InputError
from tests.io.tables.conftest import FOR


def test_columns_that_are_left_out_are_named(n, read, caplog):
    read(n, "name,mttr,operator,# built\nG1,5,Acme,1979")
    assert "not read: 'operator', '# built'" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,voll,note\ntown,10,000", "row 2: '10,000' may be one number"),
        ("generator,FOR,comment\nG1,0,05", "row 2: '0,05' may be one number"),
        ("name,FOR,staff\nG1,0,05", "row 2: '0,05' may be one number"),
        ("carrier,Kraftwerk,FOR\ngas,G1,0.1", "row 2: .* 'G1' seems to narrow it"),
        ("name,price,currency\nG1,5,EUR", "'currency' .* seems to hold units"),
        ("generator,mttr,mttr unit\nG1,2,days", "'mttr unit' is unknown"),
        ("carrier,zone,FOR\ngas,north,0.1", "row 2: .* 'north' seems to narrow it"),
    ],
)
def test_a_column_that_matters_is_not_left_out(n, read, text, message):
    with pytest.raises(InputError, match=message):
        read(n, text)


@pytest.mark.parametrize(
    "text",
    [
        ",%,days\nname,FOR,MTTR\nG1,0.8,3",
        "Fleet data\nunit,(%),[d]\nname,FOR,MTTR\nG1,0.8,3",
        "name,FOR,MTTR\n-,%,days\nG1,0.8,3",
        "name,FOR (%),MTTR\n,%,days\nG1,0.8,3",
    ],
)
def test_a_row_of_units_beside_the_header_counts(n, read, caplog, text):
    read(n, text)
    assert n.generators.loc["G1", [FOR, "mttr"]].tolist() == pytest.approx([0.008, 72])
    assert "is read as the units" in caplog.text


def test_a_title_or_a_value_is_not_taken_for_a_unit(n, read):
    read(n, "Planning,Year\nname,MTTR\nG1,3")
    assert n.generators.loc["G1", "mttr"] == 3
    with pytest.raises(InputError, match="row 2: the row has neither a name"):
        read(n, "name,FOR\n,0.1\nG1,0.2")


def test_tech_is_left_out_beside_another_column_of_carriers(n, read, caplog):
    read(n, "name,fuel,tech,mttr\nG1,gas,steam turbine,5")
    assert n.generators.loc["G1", "mttr"] == 5
    assert "not read: 'tech'" in caplog.text
