"""The tolerances that the dense and the sparse solver share."""

PRIMAL_TOL = 1e-8  # MW by which a bound may be violated
BINDING_TOL = 5e-7  # MW within which a bound counts as binding
DUAL_TOL = 1e-9  # a reduced cost, in units of the highest VOLL, that counts as zero
PIVOT_TOL = 1e-9  # an entry of the simplex tableau that is too small to pivot on
