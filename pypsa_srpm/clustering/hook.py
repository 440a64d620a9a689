"""The one function of PyPSA that we wrap.

PyPSA merges a column that it does not know only if all values agree, and then keeps that value.
So it raises on our columns, or turns two units into one that fails as a whole. It has tables of
default strategies, but a strategy sees one column alone: it can neither count units nor keep two
components apart. Every method of spatial clustering ends in `get_clustering_from_busmap`.
"""

import inspect
from functools import wraps
from typing import Any

from pypsa.clustering.spatial import SpatialClusteringMixin

from pypsa_srpm.clustering.columns import has_inputs, has_results


def attach() -> None:
    """Wrap `get_clustering_from_busmap`. A network without our columns passes straight through."""
    original = SpatialClusteringMixin.get_clustering_from_busmap
    if hasattr(original, "srpm_wrapped"):  # the package has been reloaded
        return

    @wraps(original)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        n = self._n
        # PyPSA itself refuses a network with scenarios.
        if n.has_scenarios or not (has_inputs(n) or has_results(n)):
            return original(self, *args, **kwargs)
        from pypsa_srpm.clustering.spatial import cluster

        _, *given = inspect.signature(original).bind(self, *args, **kwargs).arguments.items()
        return cluster(n, lambda m, options: original(m.cluster.spatial, **options), dict(given))

    wrapper.srpm_wrapped = True  # type: ignore[attr-defined]
    SpatialClusteringMixin.get_clustering_from_busmap = wrapper
