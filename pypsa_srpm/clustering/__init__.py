"""Carries our columns through PyPSA's spatial clustering. Read `hook`, and then `spatial`."""
