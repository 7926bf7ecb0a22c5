"""From an Equation to a Program and its C source. Knows no data, and runs at build time without NumPy."""
