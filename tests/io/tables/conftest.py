"""A small network, and a way to read a text into it as a table."""

import pypsa
import pytest

FOR = "forced_outage_rate"
NEW = "name,new,bus,carrier,capital_cost,p_nom_max\npeaker,yes,b,oil,50,80"


@pytest.fixture(scope="module")
def original():
    n = pypsa.Network()
    n.set_snapshots(range(2))
    n.add("Bus", ["a", "b"])
    names = ["G1", "G2", "Łódź", "7"]
    n.add("Generator", names, bus="a", carrier=["gas", "gas", "", ""], p_nom=[100, 300, 0, 0])
    n.add("Line", "7", bus0="a", bus1="b", x=1, s_nom=1000)
    n.add("Load", ["town", "G1"], bus="b", p_set=[450, 0])
    return n


@pytest.fixture
def n(original):
    return original.copy()


@pytest.fixture
def read(tmp_path):
    def read(n, text, encoding="utf-8"):
        (tmp_path / "t.csv").write_text(text, encoding=encoding)
        n.srpm.read_table(tmp_path / "t.csv")

    return read
