"""Runs as Dask futures: the driver hands them out, and workers advance them in runner processes."""
