"""Takes the capacity that is in maintenance out of PyPSA's model, as sampled states do."""

from contextlib import ExitStack

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats
from pypsa_srpm.market.preparation import is_named, set_column
from pypsa_srpm.market.view import NetworkView
from pypsa_srpm.system.attributes import ANY, ATTRIBUTES, Attribute
from pypsa_srpm.system.read.maintenance import MAINTAINED, is_maintainable
from pypsa_srpm.system.read.table import Table

_SCALED = ("p_max_pu", "p_min_pu", "p_set", "p_dispatch_set", "p_store_set")
_RAMP_LIMIT = Attribute(np.nan, ANY, varying=True)


def take_out_maintenance(view: NetworkView, undo: ExitStack) -> None:
    """Scale the limits and the fixed outputs, and keep PyPSA from scheduling what has a schedule.

    It leaves on `undo` what restores the network.
    """
    for table in (view.tables[component] for component in MAINTAINED):
        share = view.not_in_maintenance(table)
        if is_maintainable(table).any():
            optimised = table.names[view.optimises_maintenance(table)]
            set_column(table.static, "maintainable", is_named(table.static.index, optimised), undo)
        affected = (share < 1).any(axis=0)
        if not affected.any():
            continue
        series = {a: view.of(table[a]) * share for a in _SCALED if a in ATTRIBUTES[table.component]}
        if table.component != "StorageUnit":
            series |= _ramp_limits(view, table, share)
        for attribute, values in series.items():
            changed = affected & ~np.isnan(values).all(axis=0)
            if changed.any():
                frame = view.frame(values[:, changed], table.names[changed])
                _set_series(table, attribute, frame, undo)


def _ramp_limits(view: NetworkView, table: Table, share: Floats) -> dict[str, Floats]:
    """Ramp limits that let a unit which must run stop for its maintenance, and start again."""
    least = np.maximum(table["p_min_pu"], -table["p_max_pu"]).clip(min=0)
    fixed = np.abs(table["p_set"]) / np.where(table["p_nom"] > 0, table["p_nom"], np.nan)
    must_run = view.of(np.where(np.isnan(fixed), least * (1 - table["committable"]), fixed))

    def step(values: Floats) -> Floats:
        by_scenario = values.reshape(*view.shape, -1)
        return np.abs(np.diff(by_scenario, axis=1, prepend=by_scenario[:, :1])).reshape(share.shape)

    needed = step(must_run * share) * (step(share) > 0)
    return {
        attribute: np.maximum(view.of(table.read(attribute, _RAMP_LIMIT)), needed)
        for attribute in ("ramp_limit_up", "ramp_limit_down")
    }


def _set_series(table: Table, attribute: str, frame: pd.DataFrame, undo: ExitStack) -> None:
    before = table.dynamic[attribute]
    undo.callback(table.dynamic.__setitem__, attribute, before)
    others = before.loc[:, ~is_named(before.columns, frame.columns.get_level_values(-1))]
    joined = pd.concat([others, frame], axis=1) if len(others.columns) else frame
    table.dynamic[attribute] = joined.set_axis(table.n.snapshots).rename_axis(
        columns=frame.columns.names
    )
