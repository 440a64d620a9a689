"""Tests of the kernel's parts, which `conftest` runs as plain Python."""
