"""The auctioneer's problem of Rudkevich's paper, in linopy: the reference model.

Start with `equations.py`, which has equations 19 to 24 in the paper's order. The last section of
docs/formulation.md, "Index of the paper's equations", says where each of the others is.
"""
