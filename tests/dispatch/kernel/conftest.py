"""Runs the kernel uncompiled.

Python cannot call its inner functions once they are compiled, and wrappers would take minutes to
compile. Uncompiled, every index is checked too. `test_compiled` shows that both ways agree.
"""

import sys

import numpy as np
import pytest
from numba.extending import is_jitted

from pypsa_srpm.dispatch.kernel.sparse import lu


@pytest.fixture(autouse=True)
def uncompiled(monkeypatch):
    for module_name, module in list(sys.modules.items()):
        if module_name.startswith(("pypsa_srpm.", __package__)):
            for name, value in list(vars(module).items()):
                if is_jitted(value):
                    monkeypatch.setattr(module, name, value.py_func)
    monkeypatch.setattr(
        lu, "trailing_zeros", lambda bits: (int(bits) & -int(bits)).bit_length() - 1
    )
    monkeypatch.setattr(lu, "leading_zeros", lambda bits: 64 - int(bits).bit_length())
    # Compiled code wraps integers around and divides by zero without a warning.
    with np.errstate(all="ignore"):
        yield
