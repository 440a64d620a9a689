"""Array types, and the shape convention for inputs that may vary.

A *profile* has the axes scenario x snapshot x component. An axis along which nothing
varies has length one, so static inputs take no room.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Profile = NDArray[np.float64]


def constant(values: Floats | Sequence[float]) -> Profile:
    """One value per component, the same in every scenario and snapshot."""
    return np.asarray(values, dtype=float).reshape(1, 1, -1)


def side_by_side(profiles: Sequence[Profile]) -> Profile:
    """Join profiles of different components."""
    filled = [p for p in profiles if p.shape[2]] or [constant([])]
    shape = np.broadcast_shapes(*(p.shape[:2] for p in filled))
    return np.concatenate([np.broadcast_to(p, (*shape, p.shape[2])) for p in filled], axis=2)


def anywhere(profile: Profile | Bools) -> Bools:
    """For each component, whether it has a value other than zero in any scenario or snapshot."""
    return np.asarray(profile.any(axis=(0, 1)))


def compact(profile: Profile) -> Profile:
    """Drop the axes along which nothing varies."""
    if len(profile) > 1 and np.array_equal(profile[1:], profile[:-1], equal_nan=True):
        profile = profile[:1]
    if profile.shape[1] > 1 and (profile == profile[:, :1]).all():
        profile = profile[:, :1]
    return np.ascontiguousarray(profile)


def in_scenario(values: Floats, scenario: int) -> Floats:
    """The part of an array, scenarios first, that holds for one scenario."""
    part: Floats = np.require(values[min(scenario, len(values) - 1)], float, ["C", "W"])
    return part


def in_states(profile: Profile, scenario: Ints, snapshot: Ints) -> Floats:
    """A profile's values in the given states: states x components."""
    scenarios, snapshots, _ = profile.shape
    if scenarios == 1:
        return np.asarray(profile[0].take(snapshot, axis=0, mode="clip"))  # much the quicker
    return np.asarray(profile[scenario.clip(max=scenarios - 1), snapshot.clip(max=snapshots - 1)])


def as_slice(positions: Ints) -> Ints | slice:
    """The positions as a slice if they are consecutive. A slice of columns copies nothing."""
    if len(positions) and (np.diff(positions) == 1).all():
        return slice(positions[0], positions[-1] + 1)
    return positions
