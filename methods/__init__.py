"""Search methods, and the statistics under them."""
