"""Headings, units and numbers give the value that they mean."""

import pytest

from tests.io.tables.conftest import FOR


@pytest.mark.parametrize(
    ("text", "attribute", "value"),
    [
        ("Generator,EFORd [%]\nG1,5", FOR, 0.05),
        ("name;FOR %\nG1;2,125", FOR, 0.02125),
        ("name,forced_outage_rate\nG1,1", FOR, 1),
        ("name,MTTF Hr,MTTR Hr\nG1,950,50", FOR, 0.05),
        ("name,FOR,MTTF,MTTR\nG1,0,0,0", FOR, 0),
        ("name,outage rate (1/yr),duration\nG1,2,20", FOR, 40 / 8800),
        ("name,failures/year,MTTR [days]\nG1,2,1", FOR, 48 / 8808),
        ("name,mttr\nG1,2 d", "mttr", 48),
        ("name,FOR,mttr\nG1,0.050,50.000", "mttr", 50),
        ("name,mttr\nG1,1.125", "mttr", 1.125),
        ("name;mttr\nG1;1,125\nG2;0,5", "mttr", 1.125),
        ("sep=;\nname;mttr\nG1;1 200,5\n# checked", "mttr", 1200.5),
        ('name,price\nG1,"$45,000.00"', "capital_cost", 45_000),
        ("name,price_eur_per_kw\nG1,45", "capital_cost", 45_000),
        ("name,capacity (MW),unit size (GW)\nG1,100,0.025", "num_units", 4),
        ("name,offer (MW),offer ($/MW)\nG1,60,9", "p_nom_extendable", True),
        ("name,p_nom_max,price,extendable\nG1,60,9,no", "p_nom_extendable", False),
        ("name,price\nG1,9", "p_nom_extendable", False),
    ],
)
def test_headings_units_and_numbers(n, read, text, attribute, value):
    read(n, text)
    assert n.generators.loc["G1", attribute] == pytest.approx(value)
