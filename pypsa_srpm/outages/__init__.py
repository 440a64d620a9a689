"""Sequential Monte Carlo sampling of outages.

Read `sampling` first: it numbers the states of a run, and says what is available in them. `chains`
draws each unit's failures and repairs as a Markov chain, from the streams of `random_numbers`.
"""
