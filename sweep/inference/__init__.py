"""What a problem's simulations say: its closest matches, its posterior, and how well its model fits."""
