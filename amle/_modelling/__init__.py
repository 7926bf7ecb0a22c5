"""From formula text to a checked Model. Nothing here imports SymPy."""
