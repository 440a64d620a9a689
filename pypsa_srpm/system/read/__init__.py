"""Fills a System from a network."""
