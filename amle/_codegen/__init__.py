"""From lists of operations to their derivatives, and to code that runs them. Knows no diffusions."""
