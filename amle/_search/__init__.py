"""How the maximum of a likelihood is found and judged, always for a batch of series."""
