"""Studies that build on a run: ELCC, out-of-sample tests, and the explanation of a price."""
