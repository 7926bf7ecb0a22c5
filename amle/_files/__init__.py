"""From a file as people save it to a series of floats."""
