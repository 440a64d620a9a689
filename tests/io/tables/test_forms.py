"""The sample tables give the published figures, in every form that a spreadsheet saves."""

import csv
import io
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from pypsa_srpm.examples import ieee_rts_79

SAMPLES = sorted((Path(__file__).parents[3] / "examples/tables").glob("*.csv"))
OUTAGES = ["forced_outage_rate", "mttr"]
NUMBER = re.compile(r"\d+(\.\d+)?")


def as_csv(rows, separator=",", encoding="utf-8"):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    return text.getvalue().encode(encoding)


def each_cell(rows, change):
    return [[change(cell) for cell in row] for row in rows]


def decimal_commas(rows):
    return each_cell(rows, lambda c: c.replace(".", ",") if NUMBER.fullmatch(c) else c)


def percent_signs(rows):
    factor = {"FOR (%)": 1, "forced_outage_rate": 100}
    return [[heading.removesuffix(" (%)") for heading in rows[0]]] + [
        [
            f"{float(cell) * factor[heading]:g} %" if cell and heading in factor else cell
            for heading, cell in zip(rows[0], row, strict=True)
        ]
        for row in rows[1:]
    ]


def untidy(rows):
    return [["Planning data, 1979"], [], rows[0], [""] * len(rows[0]), *rows[1:], [], []]


def as_xlsx(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in each_cell(rows, lambda c: float(c) if NUMBER.fullmatch(c) else c or None):
        book.active.append(row)
    book.save(file)
    return file.getvalue()


FORMS = {
    "byte-order mark": lambda rows: as_csv(rows, encoding="utf-8-sig"),
    "UTF-16 with tabs": lambda rows: as_csv(rows, "\t", "utf-16"),
    "Windows code page": lambda rows: as_csv(rows, encoding="cp1252"),
    "semicolons": lambda rows: as_csv(rows, ";"),
    "decimal commas": lambda rows: as_csv(decimal_commas(rows), ";"),
    "quoted decimal commas": lambda rows: as_csv(decimal_commas(rows)),
    "per cent signs": lambda rows: as_csv(percent_signs(rows)),
    "letter case": lambda rows: as_csv(
        rows if "new" in rows[0] else each_cell(rows, str.swapcase)  # a new name keeps its case
    ),
    "spaces": lambda rows: as_csv(each_cell(rows, lambda cell: f" {cell}\N{NO-BREAK SPACE}")),
    "title and empty rows": lambda rows: as_csv(untidy(rows)),
    "all at once": lambda rows: as_csv(untidy(decimal_commas(percent_signs(rows))), ";", "cp1252"),
    "xlsx": lambda rows: as_xlsx(untidy(rows)),
}


@pytest.fixture(scope="module")
def published():
    n = ieee_rts_79()
    n.set_snapshots(n.snapshots[:1])
    n.snapshot_weightings.loc[:, :] = 8736.0
    return n


def read_all(published, paths):
    n = published.copy()
    for table in (n.generators, n.lines, n.transformers):
        table.drop(columns=OUTAGES, inplace=True)
    for path in paths:
        n.srpm.read_table(path)
    return n


@pytest.fixture(scope="module")
def clean(published):
    return read_all(published, SAMPLES)


def test_the_samples_hold_the_published_outage_data(published, clean):
    units = published.generators.index
    pd.testing.assert_frame_equal(
        clean.generators.loc[units, OUTAGES], published.generators[OUTAGES], check_index_type=False
    )
    for kind, names in {"lines": ["L1", "L2", "L10", "L11"], "transformers": ["L7"]}.items():
        read, expected = (getattr(n, kind).loc[names, OUTAGES] for n in (clean, published))
        pd.testing.assert_frame_equal(read, expected, rtol=1e-12)


def test_the_samples_set_voll_and_offers(clean):
    assert clean.loads["voll"][["D1", "D2", "D7"]].tolist() == [7500, 10_000, 4250.5]
    offers = clean.generators.query("p_nom_extendable")
    assert offers["capital_cost"].tolist() == [80_000, 80_000, 45_500, 60_000, 90_000]
    assert offers["p_nom_max"].tolist() == [20, 20, 40, 100, 200]
    assert offers["bus"].tolist() == ["1", "1", "6", "8", "10"]
    assert offers["unit_size"].tolist()[2:] == [10, 50, 200]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_every_form_reads_the_same(form, published, clean, tmp_path):
    paths = [tmp_path / f"{s.stem}.{'xlsx' if form == 'xlsx' else 'csv'}" for s in SAMPLES]
    for sample, path in zip(SAMPLES, paths, strict=True):
        path.write_bytes(FORMS[form](list(csv.reader(sample.read_text("utf-8").splitlines()))))
    n = read_all(published, paths)
    for kind in ("generators", "loads", "lines", "transformers"):
        pd.testing.assert_frame_equal(getattr(n, kind), getattr(clean, kind), check_exact=True)
