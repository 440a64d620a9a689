"""A table is applied completely, or is refused with its cause and changes nothing."""

import zipfile

import pytest

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.tables import apply, limits
from tests.io.tables.conftest import NEW

REFUSED = {
    "name,FOR\nG2,0.1\nG1,5": "row 3: '5' in column 'FOR' has no unit",
    "name,FOR\nG1,1": "row 2: .* has no unit",
    "name,FOR\nG1,5%\nG2,0.5": "row 3: .* has no unit",
    "name,FOR (%)\nG1,105": "row 2: .* between 0 and 1",
    'name,voll\ntown,"10,000"': "row 2: .* could be 10000 or 10",
    "name;voll\ntown;10.000": "row 2: .* could be 10000 or 10",
    "name,voll\ntown,10.000": "row 2: .* could be 10000 or 10",
    "name,mttf,mttr\nG1,1.100,50": "row 2: .* could be 1100 or 1.1",
    "name,voll\ntown,10,000": "row 2: the row has 3 cells",
    "name,voll,shed_max\ntown,10,000": "row 2: .* split at its comma",
    "name,FOR,mttr\nG1,0.1": "row 2: the row has 2 cells",
    "name,mttr (h)\nG1,2 days": "row 2: .* another unit",
    "name,mttr\nG1,#REF!": "row 2: .* not a number",
    "name,mttr\nG1,5\nG22,5": "row 3: .* no component 'G22'. Did you mean 'G2'",
    "carrier,mttr\ncoal,5": "row 2: .* no carrier 'coal'",
    "name,mttr\nG1,5\ng1,5": "row 3: 'g1' is repeated from row 2",
    "carrier,mttr\ngas,5\ngas,6": "row 3: 'gas' is repeated",
    "name,mttr\n7,5": "row 2: '7' names a Generator and a Line",
    "name,voll\nG2,5": "row 2: .* no Load 'G2'",
    "name,mttr,FRO\nG1,5,0.1": "row 1: the column 'FRO' is unknown",
    "name,mttr,season\nG1,5,winter": "row 1: the column 'season' is unknown",
    "name,VOLL (k€/MWh)\ntown,5": "row 1: .* or its unit",
    "name,FOR,EFORd\nG1,0.1,0.1": "row 1: .* both give",
    "name,outage rate,duration\nG1,0.24,16": "row 1: .* share of the time or a count",
    "name,failure rate,mttr\nG1,0.01,16": "row 1: .* needs a unit",
    "name,mttf\nG1,950": "row 2: .* only with an MTTR",
    "name,FOR,mttf,mttr\nG1,0.1,950,50": "row 2: .* give 0.05",
    "name,units,unit size\nG1,3,50": "row 2: 3 units of 50 MW",
    "name,capacity,price\nG1,60,5": "row 2: the capacity is 60 MW",
    "name,price ($/MW-yr)\nG1,5": "row 2: .* 2 hours, not a year",
    "name,price\nG1,$5\nG2,€5": "row 1: .* mixes the currencies",
    "name,bus,price,p_nom_max\nG9,a,5,5": "row 2: .* write yes in a column 'new'",
    "name,bus,mttr\nG1,b,5": "row 2: .* is at bus 'a'",
    "name,new,bus,price,p_nom_max\ng1,yes,a,5,5": "row 2: .* marked as new",
    NEW + "\nG9,no,a,,5,5": "row 3: .* 'G9'",
    "G1,0.05\nG2,0.05": "no header was found",
    "name,mttr\n": "no values",
}


def test_refusals_give_file_row_and_cause_and_change_nothing(n, original, read):
    for text, message in REFUSED.items():
        with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
            read(n, text)
    assert n.equals(original)


def test_the_names_decide_the_code_page_or_the_file_is_refused(n, read):
    read(n, "name,mttr\nŁódź,5", "cp1250")
    assert n.generators.loc["Łódź", "mttr"] == 5
    with pytest.raises(InputError, match="code page"):
        read(n, NEW.replace("peaker", "Płock"), "cp1250")


def test_an_interruption_leaves_the_network_as_it_was(n, original, read, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(apply, "_drop_series", interrupt)
    with pytest.raises(KeyboardInterrupt):
        read(n, NEW)
    assert n.equals(original)


def test_oversized_and_damaged_files_are_refused(n, read, tmp_path):
    for text, unit in (
        (" " * (limits.MAX_BYTES + 1), "bytes"),
        ("name,mttr\n" + "G1,5\n" * limits.MAX_ROWS, "rows"),
        ("," * (limits.MAX_CELLS + 1), "cells"),
    ):
        with pytest.raises(InputError, match=f"too large: .* {unit}"):
            read(n, text)
    path = tmp_path / "t.xlsx"
    archive = zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive, archive.open("xl/sharedStrings.xml", "w") as part:
        for _ in range(101):
            part.write(bytes(limits.MAX_UNPACKED_BYTES // 100))
    with pytest.raises(InputError, match="once unpacked"):
        n.srpm.read_table(path)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match="damaged"):
        n.srpm.read_table(path)
