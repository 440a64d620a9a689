"""Reads and checks a network into frozen arrays."""
