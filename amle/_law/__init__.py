"""One account of a model's law at given parameters: its walls, its boundaries and its stationary density."""
