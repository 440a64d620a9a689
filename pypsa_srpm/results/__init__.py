"""Prices, settlement and metrics as tables. `files` saves them, and `report` draws them."""
