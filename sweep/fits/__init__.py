"""A single search as a fit: what it asks of the workers, how well the model fits, and what its box shows."""
