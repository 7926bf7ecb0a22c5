"""The entry points for fitting, and their results."""
