"""The forms that `eue_max` and `lole_max` take."""

import numpy as np
import pandas as pd
import pytest

from pypsa_srpm import InputError
from pypsa_srpm.calls.start import read_sampling
from pypsa_srpm.system.read.standards import read_standards
from tests.investment.zonal import two_periods
from tests.networks import VOLL, marginal_offer


@pytest.fixture(scope="module")
def system():
    n = two_periods()
    n.add("Bus", "offshore", zone="sea")
    return read_sampling(n, 1, 0, VOLL, "offered").system


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (3, {("all", 2030): 3, ("all", 2040): 3}),
        (pd.Series({2040: 3}), {("all", 2040): 3}),
        ({("2040", "north"): 1, "north": 2}, {("north", 2030): 2, ("north", 2040): 1}),
        ({("all", 2030): 4, ("south", 2030): 1}, {("all", 2030): 4, ("south", 2030): 1}),
        (pd.DataFrame({2030: {"north": 1, "south": 2}}), {("north", 2030): 1, ("south", 2030): 2}),
    ],
)
def test_each_form_gives_its_standards(system, given, expected):
    standards = read_standards(system, "lole", given)

    assert dict(zip(standards.labels, standards.limit, strict=True)) == expected


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"east": 3}, "'east', which is no zone and no investment period. The zones are 'north'"),
        ({2035: 3}, "The periods are 2030, 2040"),
        ({"sea": 3}, "no electric load: 'sea'"),
        ({("north", "south"): 3}, "one zone and one period"),
        ({2030: 3, "2030": 4}, "more than one standard"),
        ({"north": np.nan}, r"lole_max\['north'\] = nan"),
        ({}, "is empty"),
        (-1, "zero or more"),
        ([3], "must be a finite number"),
    ],
)
def test_a_bad_standard_is_refused(system, given, message):
    with pytest.raises(InputError, match=message):
        read_standards(system, "lole", given)


def test_a_network_without_zones_is_told_how_to_get_them():
    with pytest.raises(InputError, match="column zone or country"):
        marginal_offer().srpm.auction(eue_max={"DE": 3})


def test_both_kinds_together_are_refused():
    with pytest.raises(InputError, match="cannot be given together"):
        marginal_offer().srpm.auction(eue_max=3, lole_max=3)
