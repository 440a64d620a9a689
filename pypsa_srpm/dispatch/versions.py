"""Checks that a cluster's workers run the same code as this process."""

import hashlib
import sys
from importlib import metadata
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from pypsa_srpm.errors import InputError

# Workers compute with these, or receive their objects.
_LIBRARIES = ("highspy", "linopy", "numba", "numpy", "pandas", "piqp", "scipy")
_REMEDY = "Install the same versions everywhere, and restart the workers."


def _source_hash() -> str:
    """A hash of the package, since one version number covers many commits."""
    package = Path(__file__).parents[1]
    digest = hashlib.blake2b(digest_size=4)
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("[!.]*.py")):
        if ".ipynb_checkpoints" not in name:
            # On Windows, git may change the line ends.
            digest.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _release(library: str) -> str:
    """A library's version without its patch number."""
    try:
        return ".".join(metadata.version(library).split(".")[:2])
    except metadata.PackageNotFoundError:
        return "unknown"


# Taken on import: a worker that outlives an upgrade still runs what it has loaded.
VERSIONS = {
    "pypsa_srpm": f"source {_source_hash()}",
    "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
    **{library: _release(library) for library in _LIBRARIES},
}


def check_workers(client: Any) -> None:
    """Raise an InputError if a worker of a `distributed.Client` has other versions."""
    # The function is the standard library's, so that even a worker without this package answers.
    answers = client.run(resolve_name, f"{__name__}:VERSIONS", on_error="return")
    for address, answer in answers.items():
        if isinstance(answer, ImportError | AttributeError):
            raise InputError(
                f"The worker {address} has an older pypsa_srpm, or cannot import it ({answer}). "
                f"{_REMEDY}"
            )
        if isinstance(answer, dict):  # or else the worker has just died, which a run survives
            require_same(f"The worker {address}", answer, VERSIONS)


def require_same(worker: str, found: dict[str, str], wanted: dict[str, str]) -> None:
    """Raise an InputError that names each version in which a worker differs from the client."""
    differences = [
        f"{name} {found.get(name)} where the client has {version}"
        for name, version in wanted.items()
        if found.get(name) != version
    ]
    if differences:
        raise InputError(f"{worker} has {', and '.join(differences)}. {_REMEDY}")
