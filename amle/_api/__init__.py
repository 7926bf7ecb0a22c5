"""What users call to evaluate and fit a model, and the results that they get."""
