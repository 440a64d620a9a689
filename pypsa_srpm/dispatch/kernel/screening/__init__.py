"""Clears the states that surely shed nothing, so that only the others need a program.

A state is cleared only by a proof: a dispatch that serves all load within every limit.

    margins    clears many snapshots at once, from tables that hold for all samples
    planning   fills those tables
    proofs     looks for a dispatch of one state
    sample     goes through a sample, and tries the cheapest way first
"""
