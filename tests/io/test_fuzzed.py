"""A file that is damaged at random gives a network or an InputError, and nothing else."""

import functools
import io
import itertools
import random
import re
import warnings
from contextlib import suppress

import numpy as np
import pypsa
import pytest
import scipy.io

from pypsa_srpm import InputError, from_matpower
from pypsa_srpm.io.matpower.mat_file import read_mat
from tests.io.test_matpower import MATRICES, TEXT
from tests.io.test_matpower_statements import FEEDER, RESULTS, START

WORDS = [
    *[
        "0",
        "-1",
        "1e308",
        "1e-320",
        "1e999",
        "NaN",
        "Inf",
        "-Inf",
        "0.5",
        "1,5",
        "1.000",
        "99999999999999999999",
        "%",
        "#",
        "'",
        '"',
        ";",
        ",",
        ":",
    ],
    *[
        "(",
        ")",
        "[",
        "]",
        "[]",
        "{",
        "}",
        "=",
        ".",
        "...",
        "end",
        "if",
        "else",
        "*",
        "/",
        "^",
        "-",
        "~",
        "yes",
        "n/a",
        "Total",
        "name",
        "FOR",
        "mttr",
        "mttf",
        "tech",
    ],
    *[
        "unit size",
        "(%)",
        "days",
        "$",
        "\n",
        "\r",
        "\t",
        " ",
        "",
        "\0",
        "é",
        "²",
        "\uff11",
        "\u0663",
    ],
]
TABLES = [
    "name,carrier,FOR (%),MTTF (h),MTTR (h),staff\nG1,,5,950,50,3\n,gas,2,,60,\nTotal,,,,,3",
    "Offers\nname;new;bus;price ($/kW);p_nom_max;unit size\nX;yes;a;4,5;40;10\nG2;no;a;8;20;",
    "name,component,failures a year,duration,units,voll\n,,1/yr,h,,\nG1,Generator,2,16,3,\nD,,,,,9",
    "G1,0.1\nG2,0.2",
]
COLUMNS = [None, None, None, {1: "name", 2: "FOR"}, {"name": "carrier"}, {2: None}]


def mutated_text(rng, text):
    """Replace, insert, copy or drop a few words."""
    words = re.findall(r"[\w.]+|\W", text)
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        at = rng.randrange(len(words) + 1)
        if rng.random() < 0.5:  # a value, so that the file stays well formed
            at = rng.choice([i for i, word in enumerate(words) if word[:1].isalnum()] or [0])
        start = rng.randrange(len(words) + 1)
        new = rng.choice(
            [[rng.choice(WORDS)]] * 3 + [words[start : start + rng.choice([1, 9])], []]
        )
        words[at : at + rng.choice([0, 1, 1, 1, 4])] = new
    return "".join(words).encode(rng.choice(["utf-8"] * 8 + ["utf-16", "cp1252"]), "replace")


def mutated_bytes(rng, content):
    changed = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(len(changed))
        changed[rng.choice([at, at - at % 4])] = rng.choice([0, 255, *rng.sample(range(19), 2)])
    return changed[: rng.choice([None] * 9 + [at])]


def fuzz_m(rng, folder):
    text = rng.choice([TEXT, TEXT, FEEDER, START + rng.choice(list(RESULTS))])
    (folder / "case.m").write_bytes(mutated_text(rng, text))
    from_matpower(folder / "case.m")


def fuzz_mat(rng, folder):
    case = {"baseMVA": 50, "genfuel": np.array(["ng", "coal", "oil"], dtype=object), **MATRICES}
    file = io.BytesIO()
    scipy.io.savemat(file, rng.choice([case, {"mpc": case}]), do_compression=rng.random() < 0.1)
    (folder / "case.mat").write_bytes(mutated_bytes(rng, file.getvalue()))
    from_matpower(folder / "case.mat")


@functools.cache
def network():
    n = pypsa.Network()
    n.add("Bus", "a")
    n.add("Generator", ["G1", "G2"], bus="a", carrier="gas", p_nom=[100, 300])
    n.add("Load", "D", bus="a")
    return n


def fuzz_table(rng, folder):
    n = network()
    generators = n.generators.copy()
    (folder / "t.csv").write_bytes(mutated_text(rng, rng.choice(TABLES)))
    try:
        n.srpm.read_table(folder / "t.csv", rng.choice(COLUMNS))
    finally:
        n.components["Generator"].static = generators


def run(fuzz, seed, folder):
    with suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        fuzz(random.Random(seed), folder)


@pytest.mark.parametrize("fuzz", [fuzz_m, fuzz_mat, fuzz_table])
@pytest.mark.parametrize("count", [5, pytest.param(30, marks=pytest.mark.slow)])
def test_damage_is_read_or_refused(fuzz, count, tmp_path):
    for seed in range(count):
        run(fuzz, seed, tmp_path)


def test_a_mat_file_with_any_one_type_or_size_wrong_is_read_or_refused():
    file = io.BytesIO()
    scipy.io.savemat(file, {"mpc": {"bus": [[1.0]], "branch": np.array(["a"], dtype=object)}})
    content = file.getvalue()
    assert read_mat(content)["branch"] == ["a"]
    for at, value in itertools.product(range(128, len(content)), [0, 8, 14, 127, 255]):
        with suppress(InputError):
            read_mat(content[:at] + bytes([value]) + content[at + 1 :])
