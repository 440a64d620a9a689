"""Reproduce the prices and the settlement of Rudkevich's three-bus example."""

import pypsa_srpm

n = pypsa_srpm.examples.three_bus()
result = n.srpm.assess()

print("LSRP in each shortage, per MWh")
print(result.states.lsrp.droplevel(["sample", "snapshot"]).round(), end="\n\n")

print("Mean LSRP and load capacity price, per MW")
print(result.buses[["mean_lsrp", "lcp", "payments"]].round(), end="\n\n")

# G3 must run in example 4, when power at its bus does harm, so its price is negative.
print("Resource capacity price, per MW")
print(result.resources[["bus", "capacity", "rcp", "receipts"]].round(2), end="\n\n")

print(result.settlement.round().to_string())
