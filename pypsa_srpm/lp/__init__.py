"""Linear, quadratic and mixed-integer programs as sparse arrays. It knows nothing of power.

Read `program` and `mixed` first, which hold the arrays. `flattened` fills them from a linopy model,
and `solve` picks a solver. `growing` solves again from the last basis, as a Benders master problem
needs. `ties` and `least_norm` choose among equal optima.
"""
