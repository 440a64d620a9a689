"""Baldick's example of spinning reserve, and two buses for contingencies."""

from tests.networks import VOLL, empty, one_bus


def first_row(table):
    """A table's values in the first snapshot."""
    return table.iloc[0].tolist()


def baldick(demand):
    n = one_bus(demand)
    offers = {"p_nom": [250, 230, 240, 250], "marginal_cost": [2, 17, 20, 28]}
    n.add("Generator", ["G1", "G2", "G3", "G4"], bus="bus", spin_max=[0, 160, 190, 0], **offers)
    return n


def two_buses():
    n = empty()
    n.add("Bus", ["A", "B"])
    n.add("Line", "tie", bus0="A", bus1="B", x=0.1, s_nom=500, s_emergency_pu=1.2)
    offers = {"p_nom": [1000, 400, 500], "marginal_cost": [20, 10, 50]}
    n.add("Generator", ["G1", "G2", "G3"], bus=list("ABB"), **offers)
    n.add("Load", "city", bus="B", p_set=800, voll=VOLL)
    return n
