import gc
import logging

import pypsa

import pypsa_srpm  # noqa: F401  (attaches n.srpm)

# Opening a network would otherwise ask GitHub for PyPSA's newest version.
pypsa.options.general.allow_network_requests = False

for library in ("pypsa", "linopy"):
    logging.getLogger(library).setLevel(logging.ERROR)
# Which test is the first to need some compiled code is a matter of chance.
logging.getLogger("pypsa_srpm").addFilter(
    lambda record: not str(record.msg).startswith("Compiling")
)


def pytest_collection_finish():
    # Going over the libraries' objects again and again would take a tenth of the time.
    gc.freeze()
    gc.set_threshold(50_000)
