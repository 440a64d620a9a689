"""Links each state's reservoirs to their earlier level, also across snapshots that a model skips.

Power is taken to be free in skipped snapshots, so a reservoir ends a run of them with at most what
it began with plus all that it could charge. That relaxes the program, and is exact where those
snapshots have no price.
"""

from dataclasses import dataclass

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.variables import Kind


@dataclass(frozen=True)
class Predecessors:
    """States x reservoirs: what each level follows on.

    After skipped snapshots, a state starts from a level of at most
    decay x the level in `state` + gain + gain_per_unit x capacity.
    """

    snapshot: Ints  # the snapshot before, or -1
    is_skipped: Bools  # whether the model lacks that snapshot
    state: Ints  # the nearest earlier state that the model has, or -1
    decay: Floats
    gain: Floats  # MWh
    gain_per_unit: Floats


def find_predecessors(sampling: Sampling, states: States, reservoirs: Ints) -> Predecessors:
    """Find the predecessors of sorted states, for some of the reservoirs."""
    numbers = sampling.numbers(states)
    previous = sampling.system.reservoirs.previous[:, reservoirs][states.snapshot]
    previous_number = (numbers - states.snapshot)[:, None] + previous
    position = np.searchsorted(numbers, previous_number).clip(max=len(numbers) - 1)
    in_model = (previous >= 0) & (numbers[position] == previous_number)
    predecessors = Predecessors(
        snapshot=previous,
        is_skipped=(previous >= 0) & ~in_model,
        state=np.where(in_model, position, -1),
        decay=np.ones(previous.shape),
        gain=np.zeros(previous.shape),
        gain_per_unit=np.zeros(previous.shape),
    )

    # This saves drawing all other assets in every snapshot.
    sampling = sampling.with_outages_of(sampling.system.reservoirs.asset[reservoirs])
    block = sampling.block_numbers(states)
    for number in np.unique(block[predecessors.is_skipped.any(axis=1)]):
        rows = np.arange(*np.searchsorted(block, [number, number + 1]))
        for column, reservoir in enumerate(reservoirs):
            _accumulate_skipped(sampling, states, rows, reservoir, predecessors, column)
    return predecessors


def _accumulate_skipped(
    sampling: Sampling,
    states: States,
    rows: Ints,
    reservoir: int,
    predecessors: Predecessors,
    column: int,
) -> None:
    """Fill in one reservoir's `column` of `predecessors`, in the `rows` of one sample."""
    system = sampling.system
    sample = sampling.whole_blocks(states[rows[:1]])
    gain, gain_per_unit = _largest_gain(sampling, sample, reservoir)
    decay = sample.of(system.reservoirs.decay[..., [reservoir]])[:, 0]
    previous = system.reservoirs.previous[:, reservoir]
    snapshots = states.snapshot[rows]
    row_of = dict(zip(snapshots.tolist(), rows.tolist(), strict=True))
    run_starts = np.union1d(snapshots + 1, np.flatnonzero(system.horizon.opens_period))
    for row in rows[predecessors.is_skipped[rows, column]]:
        entry = row, column
        last = int(predecessors.snapshot[entry])
        # Go back one run of skipped snapshots at a time. With periods or a cycle there are several.
        while last >= 0 and last not in row_of:
            first = run_starts[np.searchsorted(run_starts, last, "right") - 1]
            run = slice(first, last + 1)
            retained = predecessors.decay[entry] * np.cumprod(np.r_[1, decay[run][::-1]])[::-1]
            predecessors.gain[entry] += retained[1:] @ gain[run]
            predecessors.gain_per_unit[entry] += retained[1:] @ gain_per_unit[run]
            predecessors.decay[entry] = retained[0]
            last = int(previous[first])
        predecessors.state[entry] = row_of.get(last, -1)


def _largest_gain(sampling: Sampling, sample: States, reservoir: int) -> tuple[Floats, Floats]:
    """The most that a reservoir can gain in each snapshot: in MWh, and per unit of capacity."""
    system = sampling.system
    asset = system.reservoirs.asset[reservoir]
    available = sampling.draws(sample)[:, system.outages.asset == asset].prod(axis=1)
    gain = sample.of(system.reservoirs.supply[..., [reservoir]])[:, 0]
    gain_per_unit = np.zeros(len(sample))
    for v in system.variables:
        if v.kind == Kind.OUTPUT and (own := v.owner == asset).any():
            profiles = v.level_gain, v.lower, v.upper, v.floor, v.ceiling
            per_mw, lower, upper, floor, ceiling = (sample.of(p[..., own])[:, 0] for p in profiles)
            gain_per_unit += available * per_mw * np.where(per_mw > 0, upper, lower)
            gain += available * per_mw * np.where(per_mw > 0, ceiling, floor)
    return gain, gain_per_unit
