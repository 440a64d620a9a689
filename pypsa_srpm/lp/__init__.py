"""Linear, quadratic and mixed-integer programs as sparse arrays. It knows nothing of power."""
