"""A copy of a network that is safe to change and to solve."""

import pypsa


def copy_network(n: pypsa.Network) -> pypsa.Network:
    """Copy a network as `n.copy()` does, also one that has been solved."""
    # PyPSA cannot copy a network that holds a solver.
    model = n._model
    n._model = None
    try:
        copy = n.copy()
    finally:
        n._model = model
    return copy
