"""A compiled solver for programs with few rows. It knows nothing of power.

Read `tableau` and `simplex` (linear programs), then `least_norm` (the quadratic programs that break
ties). `linalg` has the factorisations of small matrices.
"""
