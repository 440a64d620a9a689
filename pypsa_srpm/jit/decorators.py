"""The decorators of compiled functions, and the notice that compiling has begun."""

import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from pypsa_srpm.jit.cache import cached_njit
from pypsa_srpm.jit.linking import INNER_PIPELINE

Function = TypeVar("Function", bound=Callable[..., Any])

# A hash of every file that has compiled code, or constants that are compiled in.
_PACKAGE = Path(__file__).parents[1]
_COMPILED: tuple[str, ...] = "jit/*.py", "system/variables.py", "dispatch/kernel/**/*.py"
_COMPILED += tuple(
    f"outages/{name}.py" for name in ("chains", "losses", "processes", "random_numbers")
)
_SOURCES = [path for pattern in _COMPILED for path in sorted(_PACKAGE.glob(pattern))]
_VERSION = hashlib.blake2b(b"".join(p.read_bytes() for p in _SOURCES), digest_size=4).hexdigest()
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": INNER_PIPELINE}

# numba compiles a function anew for each literal that it is called with, unless it is cast.
integer = cast("Callable[[int], int]", np.int64)
flag = cast("Callable[[bool], bool]", np.bool_)


def compiled(function: Function) -> Function:
    """Compile a function that makes no array, and so need not count references to them.

    Counting would cost more than the arithmetic. Such a function must not call one that
    returns a new array.
    """
    return cast("Function", numba.njit(_nrt=False, **_INNER)(function))


def allocating(function: Function) -> Function:
    """Compile a function that makes arrays or uses lists."""
    return cast("Function", numba.njit(_nrt=True, **_INNER)(function))


def inlined(function: Function) -> Function:
    """Compile a function into its callers, which lets even a `compiled` one get a view from it."""
    return cast("Function", numba.njit(inline="always")(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # numba only notices edits to the function's own file, so the cache's name covers the rest.
    function.__qualname__ += f"_{_VERSION}"
    return cast("Function", cached_njit(function, _nrt=True, **_OPTIONS))


class _Announcer(event.Listener):  # type: ignore[misc]
    """Logs a notice when numba starts to compile an entry point, whichever call has led to it."""

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if function.__qualname__.endswith(_VERSION):
            logging.getLogger("pypsa_srpm").warning(
                "Compiling the fast path (%s). This takes up to a minute, once for each "
                "installation.",
                function.__name__.replace("_", " "),
            )

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
