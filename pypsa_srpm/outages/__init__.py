"""Sequential Monte Carlo sampling of outages.

Read `sampling` first: it numbers the states of a run, and says what is available in them. `chains`
draws a sample's events, from the two-state `processes` and the streams of `random_numbers`.
`from_system` builds their arrays.

For variance reduction, `copper_plate` has an area's `losses` both as drawn and by convolution, and
`calibration` turns the difference into weights on the samples.
"""
