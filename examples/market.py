"""A generator contingency and a reserve requirement on two buses, and who is paid what."""

import pypsa

import pypsa_srpm  # noqa: F401  (attaches n.srpm)
from pypsa_srpm.market import LargestUnits, Reserve

n = pypsa.Network()
n.add("Bus", ["A", "B"])
n.add("Line", "tie", bus0="A", bus1="B", x=0.1, s_nom=500, s_emergency_pu=1.2)
n.add("Load", "city", bus="B", p_set=800, voll=10_000)
n.add(
    "Generator",
    ["G1", "G2", "G3"],
    bus=["A", "B", "B"],
    p_nom=[1000, 400, 500],
    marginal_cost=[20, 10, 50],
    spin_max=[300, 0, 400],
    spin_cost=[2, 0, 4],
)

for title, reserves in {"Alone": [], "With reserve": [Reserve("spin", LargestUnits(1))]}.items():
    m = n.srpm.clear_market(reserves, generator_contingencies=["G2"])
    print(f"\n{title}")
    print(m.participants.assign(MW=m.dispatch.iloc[0].array, price=m.generator_price.iloc[0].array))
    print(m.settlement.to_string())
    print(f"Paying G2 the bus price would leave {m.lmp_shortfall:,.0f} unfunded.")
