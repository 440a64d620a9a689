"""Counter-based random numbers: any value of any stream can be had without those before it.

So a unit's draws depend on its key alone, and not on what else is drawn, or in which order.
"""

import numpy as np

from pypsa_srpm.jit.decorators import compiled

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)


@compiled
def substream(key: np.uint64, number: int) -> np.uint64:
    """The key of an independent stream: an output of SplitMix64 (Steele, Lea and Flood, 2014)."""
    state = key + np.uint64(number + 1) * _GOLDEN_GAMMA
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@compiled
def uniform(key: np.uint64, number: int) -> float:
    """A stream's `number`-th value, strictly between 0 and 1."""
    return (float(np.int64(substream(key, number) >> np.uint64(12))) + 0.5) * 2.0**-52
