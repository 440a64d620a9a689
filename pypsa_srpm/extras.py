"""Imports optional libraries, and says how to install one that is missing."""

from importlib import import_module
from typing import Any

from pypsa_srpm.errors import InputError

# What to install, where that is not just the module's name. The hint names libraries and not our
# extras, since pip would look for this package on PyPI, where it is not.
_REQUIREMENTS = {
    "defusedxml": "defusedxml openpyxl",
    "openpyxl": "defusedxml openpyxl",
    # Naming PyPSA has pip choose a release that runs on the same pandas as pandapower.
    "pandapower": '"pandapower>=3.5" "pypsa>=1.2.4"',
}


class MissingExtraError(InputError, ImportError):
    """An `ImportError` to a program, and one plain message on the command line."""


def import_extra(module: str, purpose: str) -> Any:
    """Import and return an optional library.

    Args:
        module: Its name, such as "openpyxl".
        purpose: What needs it, to begin the message, such as "Reading xlsx".

    Raises:
        MissingExtraError: It is not installed, or does not import.
    """
    try:
        return import_module(module)
    except ImportError as error:
        fault = "is not installed" if error.name == module else f"does not import ({error})"
        raise MissingExtraError(
            f"{purpose} needs {module}, which {fault}. "
            f"Run: pip install {_REQUIREMENTS.get(module, module)}"
        ) from error
