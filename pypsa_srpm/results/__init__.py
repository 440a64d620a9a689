"""Prices, settlement and metrics, and their files."""
