"""However a CSV folder, its archive or a workbook is damaged, it gives a network or InputError."""

import io
import random
import re
import zipfile
from contextlib import suppress

import pytest

from pypsa_srpm import InputError, read_network
from pypsa_srpm.io.pypsa_csv import network

FILES = {
    "network.csv": "name,pypsa_version,srid,_multi_invest\ngrid,0.30.0,4326,0\n",
    "snapshots.csv": ",period,timestep,objective\n0,2030,14/02/2030 17:00,2\n"
    "1,2040,14/02/2030 18:00,3\n",
    "investment_periods.csv": "period,objective,years\n2030,1,10\n2040,1,10\n",
    "buses.csv": "name,v_nom,zone\n1,110,007\n2.10,380,2\nKöln,1,\n",
    "generators.csv": "name;bus;p_nom;active;build_year;mttr\nAsh;1;60,5;True;2020;\n"
    "Birch;2.10;1.200;no;2020;4\n",
    "links.csv": "name,bus0,bus1,bus2,efficiency2\nchp,1,2.10,Köln,0.4\nboiler,1,Köln,,\n",
    "stores.csv": "name,bus,e_cyclic\ntank,1,True\n",
    "loads.csv": "name,bus\nhomes,1\nworks,Köln\n",
    "loads-p_set.csv": ",homes,works\n0,70,1.5\n1,80,2\n",
    "loads-note.csv": ",homes\n0,True\n1,False\n",
}
EXTRA_FILES = {
    "meta.json": '{"a": [1]}',
    "crs.json": "{}",
    "generators-marginal_cost-pw.csv": "name,Ash,Ash\nattribute,p_pu,marginal_cost\n"
    "breakpoint,,\n0,0,0\n1,1,9\n",
}
WORDS = [
    *',;\t\n\r"\0-. ',
    *[
        "",
        "nan",
        "inf",
        "1e999",
        "9" * 30,
        "9" * 5000,
        "1,250",
        "²",
        "٣",
        "\uff11",
        "-0",
        "[]",
        "null",
    ],
    *["Total", "unit", "MW", "name", "bus", "bus7", "p", "p2", "t_x", "i", "snapshot", "period"],
    *["timestep", "weightings", "sep=;\n", "```", "True", "47528.75", "01/02/30", "now", "meta"],
    *["31 Feb 2030", "0001-01-01T00:00+14:00", "2030-02-14T17:00Z", "9999-12-31", "geometry"],
]


def mutate(data, rng, separators=rb"([,;\n])"):
    """Replace, repeat or drop a cell or a line, or change a byte."""
    parts = re.split(separators, data) if rng.random() < 0.8 else data.splitlines(True) or [b""]
    at = rng.randrange(len(parts))
    word = rng.choice(WORDS).encode()
    other = rng.choice(parts)
    choices = [word, word, word, other, b"", parts[at] + other, parts[at] + word, rng.randbytes(1)]
    parts[at] = rng.choice(choices)
    return b"".join(parts[: at + 1] if rng.random() < 0.05 else parts)


def damaged_files(rng):
    files = {name: text.encode() for name, text in FILES.items()}
    if rng.random() < 0.3:
        name = rng.choice(sorted(EXTRA_FILES))
        files[name] = mutate(EXTRA_FILES[name].encode(), rng)
    name = rng.choice(sorted(files))
    for _ in range(rng.randint(1, 3)):
        files[name] = mutate(files[name], rng)
    if rng.random() < 0.1:
        del files[rng.choice(sorted(files))]
    return files


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def damaged_archive(rng):
    """Either the files are damaged, or the archive around them."""
    if rng.random() < 0.8:
        return zipped(damaged_files(rng))
    data = bytearray(zipped(FILES))
    for _ in range(rng.randint(1, 4)):
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data)


def workbook_parts():
    book = pytest.importorskip("openpyxl").Workbook()
    for name, text in FILES.items():
        sheet = book.create_sheet(name.removesuffix(".csv"))
        for line in text.splitlines():
            cells = line.split(";" if ";" in line else ",")
            sheet.append([int(cell) if cell.isdecimal() else cell for cell in cells])
    book.active.title = "meta"
    book.active.append(["Key", "Value"])
    book.active.append(["a", "[1]"])
    book.save(data := io.BytesIO())
    with zipfile.ZipFile(data) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def damaged_workbook(rng, parts):
    name = rng.choice(sorted(name for name in parts if "sheet" in name or "workbook" in name))
    return zipped(parts | {name: mutate(parts[name], rng, rb'(?<=[>"])([^<>"=]+)(?=[<"])')})


def fuzz(folder, seeds):
    """Yield each seed after its input has been written, with the path of that input."""
    parts = workbook_parts()
    for seed in seeds:
        rng = random.Random(seed)
        if seed % 5:
            (path := folder / "grid.zip").write_bytes(damaged_archive(rng))
        else:
            (path := folder / "grid.xlsx").write_bytes(damaged_workbook(rng, parts))
        yield seed, path


def test_our_parsers_raise_only_input_errors(tmp_path, monkeypatch):
    class Parsed(Exception):  # noqa: N818
        """Ends a case before PyPSA's import, which takes most of the time."""

    def stop(*_):
        raise Parsed

    monkeypatch.setattr(network, "to_network", stop)
    outcomes = set()
    for _, path in fuzz(tmp_path, range(40)):
        with pytest.raises((InputError, Parsed)) as caught:
            read_network(path)
        outcomes.add(caught.type)

    assert outcomes == {InputError, Parsed}


@pytest.mark.slow
def test_pypsa_s_import_raises_only_input_errors(tmp_path):
    read = []
    for _, path in fuzz(tmp_path, range(100, 130)):
        with suppress(InputError):
            read.append(read_network(path))

    assert read
