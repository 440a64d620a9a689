"""Reads DC lines, which in pandapower carry power one way only."""

from typing import Any

import pandas as pd

from pypsa_srpm.io.components import notify_rows, require, with_source
from pypsa_srpm.io.cost_curves import mirrored
from pypsa_srpm.io.pandapower.costs import read_costs
from pypsa_srpm.io.pandapower.net import in_service, numbers
from pypsa_srpm.io.pandapower.rows import components_from


def read_dc_lines(net: Any, bus: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the links, and the loads that stand for their fixed losses."""
    table = net.dcline
    active = in_service(net, "dcline")
    start, end = table["from_bus"].map(bus), table["to_bus"].map(bus)
    backward = table["p_mw"] < 0
    limit = numbers(table, "max_p_mw")
    require(~(limit < 0), "dcline", "max_p_mw is negative")
    require(table["loss_percent"].between(0, 100), "dcline", "loss_percent must be from 0 to 100")
    notify_rows(active, "dcline", "A DC line carries power only in the direction of its set point")
    notify_rows(active & limit.isna(), "dcline", "Without max_p_mw the capacity is the set point")
    costs = read_costs(net, "dcline")
    costs.loc[backward] = mirrored(costs[backward])
    links = components_from(
        net,
        "dcline",
        bus0=start.mask(backward, end),
        bus1=end.mask(backward, start),
        active=active,
        carrier="DC",
        p_nom=limit.fillna(table["p_mw"].abs()),
        efficiency=1 - table["loss_percent"] / 100,
        p_set=table["p_mw"].abs(),
        redispatchable=True,
        **costs,
    )
    losses = with_source(
        "dcline",
        table.index,
        label=links["label"],
        part="loss",
        bus=end.where(table["p_mw"] > 0, start),
        active=active,
        p_set=table["loss_mw"],
    )
    return links, losses[table["loss_mw"] != 0]
