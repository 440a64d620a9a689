"""Dispatches the samples of a system whose storage ties snapshots together."""
