"""Keeps a generator's reserve within its ramp limits, which all its products share."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.market.energy import EnergyMarket
from pypsa_srpm.market.offers import ReserveOffers
from pypsa_srpm.market.products import Reserve
from pypsa_srpm.market.program import MarketProgram
from pypsa_srpm.system.attributes import LIMIT, Attribute

_RAMP = Attribute(np.nan, LIMIT, varying=True)


def limit_by_ramps(energy: EnergyMarket, program: MarketProgram, offers: ReserveOffers) -> None:
    """Add the limits for upward and for downward reserve."""
    view = energy.view
    sign = view.of(view.generators["sign"])
    for direction, sense in (("up", 1), ("down", -1)):
        if offered := offers.offered(offers.generators, direction):
            step = sense / sign  # the change in p, per MW of reserve that is called
            _limit_by_response_time(energy, offers, offered, step)
            _share_scheduled_ramp(energy, program, offered, step)


def _limit_by_response_time(
    energy: EnergyMarket, offers: ReserveOffers, offered: list[tuple[Reserve, Ints]], step: Floats
) -> None:
    """Within each product's response time, a unit must ramp to it and to all that are quicker."""
    view = energy.view
    table = view.generators
    up, down, start = (
        view.of(table.read(f"ramp_limit_{name}", _RAMP)) / np.abs(step)
        for name in ("up", "down", "start_up")
    )
    per_snapshot = np.where(step > 0, up, down)
    capacity, extendable = energy.capacity(table)
    status = energy.columns(table, "status")
    lowest, highest = view.injection_range
    whole = np.maximum(highest, 0) - np.minimum(lowest, 0)
    starts = any(not product.spinning for product, _ in offered)
    times = [_in_snapshots(energy, product) for product, _ in offered]
    for i, time in enumerate(times):
        if any(np.array_equal(time, earlier) for earlier in times[:i]):
            continue
        while_on = np.fmin(per_snapshot * time, whole)
        while_off = np.where(status >= 0, np.fmin(start, whole) * starts, while_on)
        binds = (while_on < whole) | (starts & (while_off < whole))
        due = [
            (1, np.where(binds & (own <= time), columns, -1))
            for own, (_, columns) in zip(times, offered, strict=True)
        ]
        others = [((while_off - while_on) * capacity, status), (-while_on, extendable)]
        offers.add_limit(due, others, while_off * capacity)


def _share_scheduled_ramp(
    energy: EnergyMarket, program: MarketProgram, offered: list[tuple[Reserve, Ints]], step: Floats
) -> None:
    """Put reserve into PyPSA's ramp limits, so that it gets only what the schedule leaves.

    Reserve that may come from a start, or after the snapshot has ended, stays out.
    """
    table = energy.view.generators
    up, down = (energy.rows(table, f"p-ramp_limit_{way}") for way in ("up", "down"))
    rows = np.where(step > 0, up, down)
    is_always_on = energy.columns(table, "status") < 0
    matrix = program.linear.matrix
    for product, columns in offered:
        shares: Bools = (product.spinning | is_always_on) & (_in_snapshots(energy, product) <= 1)
        shares &= (rows >= 0) & (columns >= 0)
        if shares.any():
            on_output = matrix[rows[shares], energy.output[shares]]
            entries = on_output * step[shares], (rows[shares], columns[shares])
            matrix = sparse.csr_array(matrix + sparse.csr_array(entries, matrix.shape))
    program.linear = replace(program.linear, matrix=matrix)


def _in_snapshots(energy: EnergyMarket, product: Reserve) -> Floats:
    """States x 1: a product's response time, in snapshots."""
    hours = energy.view.horizon.elapsed[energy.view.snapshot, None]
    if product.response_time is None:
        return np.ones(hours.shape)
    return product.response_time / np.where(hours > 0, hours, product.response_time)
