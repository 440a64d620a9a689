"""Chooses capacities: the auction and PyPSA's expansion, on one Benders decomposition.

The two differ in their first stage: `auction` has the offers alone, and `expansion` has PyPSA's
whole model. Read on in this order:

- `benders` iterates between `master` and `subproblem`, within a `trust_region`.
- `cuts` makes the Benders cuts, and `eue_cap` adds a cap on EUE.
- `kinks` prices an auction without a binding cap, and `prices` all else.
- `units` recounts the units in which accepted offers fail.
- `certain_shortage` and `margins` serve the expansion alone.
"""
