"""Links each state's reservoirs to their earlier level, also across snapshots that are left out.

Across such a gap power is taken to be free, so a reservoir ends it with at most what it began
with plus all that it could charge. That relaxes the program, and is exact where the gap has no
price.
"""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.system import Outages
from pypsa_srpm.system.variables import Kind


@dataclass(frozen=True)
class Gaps:
    """States x reservoirs. After a gap: level <= decay x origin's + fixed + per_unit x capacity."""

    previous: Ints  # the snapshot before, or -1
    origin: Ints  # the state whose level comes before this one or its gap, or -1
    gap: Bools
    decay: Floats
    fixed: Floats
    per_unit: Floats


def find_gaps(sampling: Sampling, states: States, reservoirs: Ints) -> Gaps:
    """For sorted states, and some of the reservoirs."""
    system, numbers = sampling.system, sampling.numbers(states)
    previous = system.reservoirs.previous[:, reservoirs][states.snapshot]
    wanted = (numbers - states.snapshot)[:, None] + previous
    origin = np.searchsorted(numbers, wanted).clip(max=len(numbers) - 1)
    found = (previous >= 0) & (numbers[origin] == wanted)
    zero = np.zeros(previous.shape)
    gap = (previous >= 0) & ~found
    gaps = Gaps(previous, np.where(found, origin, -1), gap, zero + 1, zero.copy(), zero.copy())

    # Only the reservoirs' own outages are needed, in every snapshot of the samples with gaps.
    outages = system.outages
    own = np.isin(outages.asset, system.reservoirs.asset[reservoirs])
    theirs = Outages(
        outages.asset[own], *(p[..., own] for p in (outages.rate, outages.mttr, outages.units))
    )
    sampling = replace(sampling, system=replace(system, outages=theirs))
    block = sampling.block_numbers(states)
    for number in np.unique(block[gap.any(axis=1)]):
        rows = np.arange(*np.searchsorted(block, [number, number + 1]))
        whole = sampling.whole_blocks(states[rows[:1]])
        for column, reservoir in enumerate(reservoirs):
            _sum_gaps(sampling, whole, reservoir, states.snapshot[rows], rows, gaps, column)
    return gaps


def _most_gained(sampling: Sampling, whole: States, reservoir: int) -> tuple[Floats, Floats]:
    """What a reservoir can gain in each snapshot of a sample: in MWh, and per unit of capacity."""
    system = sampling.system
    asset = system.reservoirs.asset[reservoir]
    up = sampling.draws(whole)[:, system.outages.asset == asset].prod(axis=1)
    fixed = whole.of(system.reservoirs.supply[..., [reservoir]])[:, 0]
    per_unit = np.zeros(len(whole))
    for variable in system.variables:
        if variable.kind == Kind.OUTPUT and (own := variable.owner == asset).any():
            profiles = (
                variable.level_gain,
                variable.lower,
                variable.upper,
                variable.floor,
                variable.ceiling,
            )
            draw, lower, upper, floor, ceiling = (whole.of(p[..., own])[:, 0] for p in profiles)
            per_unit += up * draw * np.where(draw > 0, upper, lower)
            fixed += up * draw * np.where(draw > 0, ceiling, floor)
    return fixed, per_unit


def _sum_gaps(
    sampling: Sampling,
    whole: States,
    reservoir: int,
    snapshots: Ints,
    rows: Ints,
    gaps: Gaps,
    column: int,
) -> None:
    system = sampling.system
    previous = system.reservoirs.previous[:, reservoir]
    fixed, per_unit = _most_gained(sampling, whole, reservoir)
    decay = whole.of(system.reservoirs.decay[..., [reservoir]])[:, 0]
    row_at = dict(zip(snapshots.tolist(), rows.tolist(), strict=True))
    breaks = np.union1d(snapshots + 1, np.flatnonzero(system.horizon.opens_period))
    for row in rows[gaps.gap[rows, column]]:
        last, at = int(gaps.previous[row, column]), (row, column)
        while last >= 0 and last not in row_at:
            first = breaks[np.searchsorted(breaks, last, "right") - 1]
            kept = gaps.decay[at] * np.cumprod(np.r_[1, decay[first : last + 1][::-1]])[::-1]
            gaps.fixed[at] += kept[1:] @ fixed[first : last + 1]
            gaps.per_unit[at] += kept[1:] @ per_unit[first : last + 1]
            gaps.decay[at], last = kept[0], int(previous[first])
        gaps.origin[at] = row_at.get(last, -1)
