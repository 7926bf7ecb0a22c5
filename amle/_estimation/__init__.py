"""Likelihoods, and the one estimator that serves a single series and a batch alike."""
