"""Chooses capacities: the auction and PyPSA's expansion, on one Benders decomposition.

The two differ in their first stage: `auction` has the offers alone, and `expansion` has PyPSA's
whole model. Read on in this order:

- `benders` iterates between `master` and `subproblem`, within a `trust_region`.
- `evaluation` decides what a trial dispatches: the `working_set`, or all that `floors` leave.
- `cuts` makes the Benders cuts, `eue_cap` adds caps on EUE, and `integers` searches the modules
  and commitments.
- `prices_by_kinks` prices an auction without a binding cap, at the blocks that `kinks` finds, and
  `prices_by_cuts` all else.
- `choose` repeats a `choice` of capacities in three searches, one within the other: `unit_counts`
  recounts the units in which accepted offers fail, `lole_standard` raises VOLL by `brackets`, and
  `modules` tries the plans nearby where each module adds units.
- `certain_shortage` and `margins` serve the expansion alone.

Throughout, `chosen` is the offers' capacities, and `x` is all columns of the first stage. A *trial*
is one solve of the subproblem, and `missed` is the cost by which the master underestimated it. A
*block* has its own cuts: it is one state, or with storage one sample.

A cut goes this way: `Subproblem.solve` finds its cost and slope, `Cuts.add` makes it, and `Master`
puts it into the objective (`_move_anchors`) or into a row (`_define_cuts`).
"""
