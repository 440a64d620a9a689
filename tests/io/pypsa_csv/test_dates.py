from datetime import datetime

import pytest

from pypsa_srpm.io.pypsa_csv.dates import label_readings


@pytest.mark.parametrize(
    "label",
    [
        "14/02/2030 18:00",
        "2/14/30 6:00 PM",
        "14.02.2030 18:00:00",
        "2030/2/14 18:00",
        "14 Feb 2030 18:00",
        "February 14, 2030 18:00",
        "47528.75",
        "47528,75",
    ],
)
def test_a_date_with_one_reading(label):
    assert label_readings([label]) == [[datetime(2030, 2, 14, 18)]]


@pytest.mark.parametrize(
    ("labels", "first"),
    [
        (["01/02/2030", "13/02/2030"], [datetime(2030, 2, 1)]),
        (["01/02/2030", "01/13/2030"], [datetime(2030, 1, 2)]),
        (["01.02.2030"], [datetime(2030, 2, 1)]),
        (["01/02/2030 23:00", "02/02/2030 00:00"], [datetime(2030, 2, 1, 23)]),
        (["01/02/2030 23:00", "01/03/2030 12:00 AM"], [datetime(2030, 1, 2, 23)]),
        (["01/02/2030", "01/03/2030"], [datetime(2030, 2, 1), datetime(2030, 1, 2)]),
        (["13/02/2030", "02/13/2030"], []),
        (["2030", "2040"], [2030]),
        (["winter", "May"], []),
    ],
)
def test_the_other_labels_decide(labels, first):
    assert [reading[0] for reading in label_readings(labels)] == first
