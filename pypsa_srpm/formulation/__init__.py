"""Equations 19 to 24 in linopy: the reference model."""
