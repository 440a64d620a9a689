"""Imports the `.pras` files of NREL's Probabilistic Resource Adequacy Suite.

`file` reads and checks one. `network` is the entry, and turns its groups into components.
"""

from pypsa_srpm.io.pras.network import from_pras

__all__ = ["from_pras"]
