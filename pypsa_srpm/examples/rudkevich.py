"""The worked example in Rudkevich's formulation of the stochastic reliability pricing model."""

import math

import pypsa

PROBABILITY = {
    "example 1": 0.1,
    "example 2": 0.1,
    "example 3": 0.1,
    "example 4": 0.1,
    "no shortage": 0.6,
}
CAPACITY = {"G1": 240.0, "G2": 220.0, "G3": 130.0}  # MW
AVAILABLE = {"G1": 200.0, "G2": 200.0, "G3": 120.0}  # MW, in the four examples
LIMIT = {"example 1": 80.0, "example 2": 80.0, "example 3": 40.0, "example 4": 40.0}  # MW on C-B
RATING = 200.0  # MW on C-B otherwise: any figure that never binds would do
VOLL = 10_000.0


def three_bus() -> pypsa.Network:
    """Rudkevich's triangle, with his four shortages and the hour without one as scenarios.

    `n.srpm.assess()` gives the published prices and settlement exactly, since nothing is sampled.

    | Scenario    | Probability | C-B limit | Also                                  |
    |-------------|-------------|-----------|---------------------------------------|
    | example 1   | 0.1         | 80 MW     |                                       |
    | example 2   | 0.1         | 80 MW     | B sheds at most 30 MW                 |
    | example 3   | 0.1         | 40 MW     | B beyond 30 MW costs three times VOLL |
    | example 4   | 0.1         | 40 MW     | as example 3, and G3 must make 10 MW  |
    | no shortage | 0.6         | 200 MW    | all capacity is available             |

    A step of VOLL is a load of its own, so the 370 MW at B are the two loads "B first 30 MW" and
    "B rest". The published LCP of B is that of both together, in `result.buses`.
    """
    n = _triangle()
    n.set_scenarios(PROBABILITY)

    for scenario, limit in LIMIT.items():
        n.c.lines.static.loc[(scenario, "C-B"), "s_max_pu"] = limit / RATING
        for name, available in AVAILABLE.items():
            n.c.generators.static.loc[(scenario, name), "p_max_pu"] = available / CAPACITY[name]

    n.c.loads.static.loc[("example 2", "B rest"), "shed_max"] = 0.0
    n.c.loads.static.loc[("example 3", "B rest"), "voll"] = 3 * VOLL
    n.c.loads.static.loc[("example 4", "B rest"), "voll"] = 3 * VOLL
    n.c.generators.static.loc[("example 4", "G3"), "p_min_pu"] = 10 / CAPACITY["G3"]
    return n


def _triangle() -> pypsa.Network:
    n = pypsa.Network(name="Rudkevich's three buses")
    n.add("Carrier", "AC")
    n.add("Bus", ["A", "B", "C"])
    n.add("Line", "A-B", bus0="A", bus1="B", x=0.1, s_nom=math.inf)
    n.add("Line", "A-C", bus0="A", bus1="C", x=0.1, s_nom=math.inf)
    n.add("Line", "C-B", bus0="C", bus1="B", x=0.1, s_nom=RATING)
    n.add("Generator", list(CAPACITY), bus=["A", "B", "C"], p_nom=list(CAPACITY.values()))
    n.add(
        "Load",
        ["A", "B first 30 MW", "B rest"],
        bus=["A", "B", "B"],
        p_set=[170.0, 30.0, 340.0],
        voll=VOLL,
        shed_max=math.nan,
    )
    return n
