"""Chronological Monte Carlo outages."""
