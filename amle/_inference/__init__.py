"""Information, tests, resampling and diagnostics."""
