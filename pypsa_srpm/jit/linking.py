"""Spares numba most of its work on functions that only compiled code calls.

numba optimises every function together with all that it calls, and makes machine code of it. Down
a deep chain of calls it does that again at each level. Here only the entry point is treated so.

That is worth a dependence on numba's private compiler, because every new installation waits for
it: the storage kernel compiles in 45 s with this module, and in 110 s without. Versions of numba
that were not tried use the usual compiler, so a new release costs time but breaks nothing.
"""

# numba's compiler is untyped.
# mypy: disable-error-code="misc"

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TRIED_VERSIONS = [(0, 68)]


class _WithoutEnvironments:
    """A code generator that skips the one step which needs machine code."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        pass


class _ForLinking(JITCodeLibrary):
    """A library that stays LLVM code, to be linked into its callers."""

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, _: str) -> int:
        self._ensure_finalized()
        return 0


class _LinkOnly(Compiler):
    """numba's compiler, writing into such a library."""

    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
        super().__init__(typing, target, _ForLinking(target.codegen(), "inner"), *rest)


INNER_PIPELINE = _LinkOnly if numba.version_info.short in _TRIED_VERSIONS else Compiler
