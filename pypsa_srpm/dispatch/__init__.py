"""Dispatches sampled states at given capacities, on threads or Dask."""
