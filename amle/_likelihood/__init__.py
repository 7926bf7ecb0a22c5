"""What a likelihood is: a density, summed over the transitions of the data."""
