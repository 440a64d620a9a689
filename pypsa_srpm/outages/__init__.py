"""Sequential Monte Carlo sampling of outages.

Read `sampling` first: it numbers the states of a run, and says what is available in them. `chains`
draws a sample's events, from the two-state `processes` and the streams of `random_numbers`.
`from_system` builds their arrays.
"""
