"""Clear a capacity auction on a congested IEEE RTS-79, and see what it does for adequacy."""

import pypsa_srpm

SAMPLES = 50  # years; the errors fall with the square root of this

n = pypsa_srpm.examples.ieee_rts_79(rating_scale=0.5, candidates=True)

# An offer is an extendable generator. Add one of our own to the example's.
n.add(
    "Generator",
    "our peaker",
    bus="4",
    p_nom_extendable=True,
    p_nom_max=30,  # MW
    capital_cost=50_000,  # per MW a year
    forced_outage_rate=0.04,
    mttr=24,  # hours
)

# One seed draws the same outages for both calls, so the difference is due to the new units.
before = n.srpm.assess(samples=SAMPLES, seed=0)
after = n.srpm.auction(samples=SAMPLES, seed=0)

for label, result in {"before": before, "after": after}.items():
    lole = result.metrics.loc["lole"]
    interval = f"{lole['low']:.1f} to {lole['high']:.1f}"
    print(f"LOLE {label} the auction: {lole['value']:.1f} h ({interval})")

print("\nAn offer is accepted where its RCP covers its price")
offers = after.resources.query("status != 'existing'")
print(offers[["bus", "capacity", "offer", "rcp", "status"]].round(1).to_string(), end="\n\n")

print(after.settlement.round().to_string())
