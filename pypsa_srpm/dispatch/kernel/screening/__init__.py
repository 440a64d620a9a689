"""Clears the states that surely shed nothing, so that only the others need a program.

A state is cleared only by a proof: a dispatch that serves all load within every limit. Read
`proofs` first, which has the ways to find one. `scaling` extends a proof to other snapshots, and
`sample` goes through a sample and tries the cheapest way first.
"""
