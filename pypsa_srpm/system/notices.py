"""Tells the user what the model assumes or leaves out."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.system.horizon import Horizon
from pypsa_srpm.system.read.table import first_scenario

logger = logging.getLogger("pypsa_srpm")
_silent = ContextVar("silent", default=False)
_cautions: ContextVar[list[str] | None] = ContextVar("cautions", default=None)

_COSTS = ["marginal_cost", "marginal_cost_quadratic", "stand_by_cost", "start_up_cost"]
_COSTS += ["marginal_cost_storage", "spill_cost"]
_OPERATING = {
    "operating costs": _COSTS,
    "ramp limits": ["ramp_limit_up", "ramp_limit_down"],
    "unit commitment": ["committable"],
}


def notify(message: str) -> None:
    """Log a notice at a level that shows by default."""
    if not _silent.get():
        logger.warning(message)


def caution(message: str) -> None:
    """Give a notice that may change a result much, and so belongs in its report too."""
    notify(message)
    if (gathered := _cautions.get()) is not None:
        gathered.append(message)


@contextmanager
def gathered_cautions() -> Iterator[list[str]]:
    """List the cautions that are given within the block."""
    gathered: list[str] = []
    token = _cautions.set(gathered)
    try:
        yield gathered
    finally:
        _cautions.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """Hold back notices, for a call whose answer they do not bear on."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def listing(names: Iterable[object], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    shown = [repr(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def notify_ignored(n: pypsa.Network) -> None:
    """Say, in one notice, which of the network's inputs reliability dispatch leaves out."""
    ignored = [what for what, names in _OPERATING.items() if any(_is_used(n, a) for a in names)]
    if (pd.to_numeric(n.generators["e_sum_min"], errors="coerce") > 0).any():
        ignored.append("minimum energies (e_sum_min)")
    if (n.global_constraints["type"] != "flowgate").any():
        ignored.append("global constraints")
    if getattr(n, "has_risk_preference", False):
        ignored.append("the risk preference")
    if ignored:
        *first, last = ignored
        notify(f"Reliability dispatch ignores {', '.join(first)}{' and ' * bool(first)}{last}.")
    shunts = first_scenario(n.shunt_impedances)
    if len(shunts) and (lossy := shunts["g"] != 0).any():
        notify(
            "The grid is lossless, so the conductance (g) of these shunt impedances draws no "
            f"power; add it as a load if it matters: {listing(shunts.index[lossy])}."
        )


def notify_weightings(horizon: Horizon, *, has_storage: bool) -> None:
    """Say what weightings of 0 are taken to mean."""
    if not horizon.counted.all():
        notify(
            "Snapshots with an objective weighting of 0 count for nothing, so their demand may go "
            f"unserved at no cost: {listing(map(str, horizon.snapshots[~horizon.counted]), 3)}."
        )
    if has_storage and (timeless := horizon.counted & (horizon.stored == 0)).any():
        caution(
            "As in PyPSA, storage spends no energy on its output in snapshots with a stores "
            f"weighting of 0: {listing(map(str, horizon.snapshots[timeless]), 3)}."
        )


def _is_used(n: pypsa.Network, attribute: str) -> bool:
    components = [n.components[name] for name in ("Generator", "StorageUnit", "Store", "Link")]
    given = [t.get(attribute) for c in components if len(c.static) for t in (c.static, c.dynamic)]
    return any(np.nan_to_num(g.to_numpy(dtype=float)).any() for g in given if g is not None)
