"""The laws of a model at given parameters: paths, the stationary law and the transition law."""
