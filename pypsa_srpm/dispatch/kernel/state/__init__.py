"""The reliability dispatch of a single state, on the dense solver.

Read `program` first, which builds, solves and records it. `price_ties` and `dispatch_ties` then
choose among its optima, by the rules in docs/formulation.md.
"""
