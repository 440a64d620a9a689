"""PyPSA's CSV folders, checked before PyPSA reads them."""
