"""The index of the paper's equations in docs/formulation.md is complete, and its names exist."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/formulation.md").read_text("utf-8")
INDEX = PAGE.split("## Index of the paper's equations")[1]
ROWS = re.findall(r"^\| (\d+)(?: to (\d+))? \|.*\|(.*)\|$", INDEX, re.MULTILINE)
PLACES = sorted({place for *_, where in ROWS for place in re.findall(r"`(.*?)`", where)})


def test_every_equation_is_listed_once_and_in_order():
    listed = [eq for first, last, _ in ROWS for eq in range(int(first), int(last or first) + 1)]
    assert listed == list(range(1, 63))


def test_every_row_names_a_place_or_says_why_not():
    assert [
        eq for eq, _, where in ROWS if not re.search("`|derivation|not implemented", where)
    ] == []


@pytest.mark.parametrize("place", PLACES)
def test_the_name_exists(place):
    path, name = place.split(": ")
    node = ast.parse((ROOT / "pypsa_srpm" / path).read_bytes())
    for part in name.split("."):
        defined = {getattr(child, "name", None): child for child in node.body}
        assert part in defined
        node = defined[part]
