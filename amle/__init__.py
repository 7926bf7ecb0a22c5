"""Approximate maximum likelihood for discretely observed diffusions."""
