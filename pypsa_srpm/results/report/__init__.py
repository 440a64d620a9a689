"""A result as pictures, and as one page to read."""
