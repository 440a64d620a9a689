"""A compiled solver for large sparse linear programs. It knows nothing of power."""
