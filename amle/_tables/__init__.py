"""What the columns of a table mean, in a file or in memory. This is the one place that decides what is time."""
