import logging

import pypsa

import pypsa_srpm  # noqa: F401  (attaches n.srpm)

# Opening a network would otherwise ask GitHub for PyPSA's newest version.
pypsa.options.general.allow_network_requests = False

for library in ("pypsa", "linopy"):
    logging.getLogger(library).setLevel(logging.ERROR)
