"""Surveys a network without solving it."""
