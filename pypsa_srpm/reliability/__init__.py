"""Reliability dispatch and the auction."""
