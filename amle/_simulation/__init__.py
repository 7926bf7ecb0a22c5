"""Sample paths, and integrals over the transition law."""
