"""Reads the grids and tables that users bring."""
