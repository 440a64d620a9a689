"""The random numbers, on which a released seed's draws rest."""

import numpy as np

from pypsa_srpm.outages.random_numbers import substream


def test_substreams_are_the_outputs_of_splitmix64():
    with np.errstate(over="ignore"):
        found = [substream.py_func(np.uint64(0), number) for number in range(3)]
    assert found == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
