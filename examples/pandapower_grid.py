"""From a pandapower grid and an outage table to prices. Needs the `pandapower` extra."""

from pathlib import Path

import pandapower.networks

import pypsa_srpm

net = pandapower.networks.case24_ieee_rts()
net.line["max_loading_percent"] = 60  # so that the grid matters

n = pypsa_srpm.from_pandapower(net)
n.srpm.read_table(Path(__file__).parent / "pandapower_outages.csv")
n.snapshot_weightings.loc[:, :] = 100  # the one snapshot stands for the 100 highest hours

result = n.srpm.assess(samples=20_000, seed=0, voll=10_000)
print(result.metrics.loc[["lole", "eue"]])

# Back to pandapower's own index.
ours = {int(index): name for index, name in n.meta["pandapower_buses"].items()}
net.bus["mean_lsrp"] = net.bus.index.map(ours).map(result.buses["mean_lsrp"])
print(net.bus[["name", "vn_kv", "mean_lsrp"]].nlargest(5, "mean_lsrp"))
