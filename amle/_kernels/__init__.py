"""From a Request to running code: built in, cached, freshly compiled, or on NumPy."""
