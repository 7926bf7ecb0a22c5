"""The mathematics: from an Equation to the Program of a density. Knows no data, and needs no NumPy."""
