"""The auction and PyPSA's expansion, on one Benders decomposition."""
