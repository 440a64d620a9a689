"""Linear, quadratic and mixed-integer programs as sparse arrays. It knows nothing of power.

Read `program` and `mixed` first, which hold the arrays. `flattened` fills them from a linopy model,
once `model_parts` has restated what they cannot hold, and `solve` picks a solver. `growing` solves
again from the last basis, as a Benders master problem needs. `ties` and `least_norm` choose among
equal optima.
"""
