import sys

import pytest

from pypsa_srpm import from_pandapower
from pypsa_srpm.io.pandapower import read_pandapower_json


@pytest.mark.parametrize("read", [from_pandapower, read_pandapower_json])
def test_the_message_says_how_to_install_it(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(ImportError, match=r"pip install .pandapower>="):
        read("grid.json")
