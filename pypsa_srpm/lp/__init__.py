"""Sparse programs, HiGHS and least-norm points. It knows nothing of power."""
